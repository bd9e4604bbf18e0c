"""Random streams, conversions and tie-breaking, with the same results on every computer."""
