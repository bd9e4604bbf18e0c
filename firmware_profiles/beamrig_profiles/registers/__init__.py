"""Vendors' registers as pure functions, from codes to bytes and back, for exporters, drivers and emulators."""
