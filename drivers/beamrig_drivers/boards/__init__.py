"""Vendors' boards and sample sources, which do not speak the wire protocol, and a twin of each."""
