"""What turns an array: the `Positioner` interface, and a driver for GRBL."""
