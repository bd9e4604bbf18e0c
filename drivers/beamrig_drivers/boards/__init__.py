"""Vendors' boards and sample sources, which do not speak the wire protocol, and an emulator of each."""
