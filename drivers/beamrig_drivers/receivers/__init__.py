"""What takes samples for a board that only steers: software-defined radios and their streams."""
