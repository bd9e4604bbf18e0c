"""Radiation patterns: the table that a profile keeps, and the readers of the files that labs have."""
