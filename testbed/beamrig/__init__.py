"""A hardware-in-the-loop testbed controller for millimetre-wave phased arrays."""
