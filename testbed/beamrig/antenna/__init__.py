"""The array model, directions, propagation paths and calibration files."""
