"""How long a training takes on two boards, and whether that fits a standard, a channel and a recording."""
