"""Limits on channel files, well above real use."""

SNAPSHOTS = 500_000
RAYS = 10_000  # in one snapshot
TRACE_NUMBERS = 20_000_000  # in a ray trace
TRACE_LINKS = 100_000
MATRIX_ENTRIES = 1 << 24  # over all snapshots, once unpacked
HDF5_CHUNKS = 1 << 16
GAIN_DB = 300  # the most for a path, an element's error or a matrix's entry
