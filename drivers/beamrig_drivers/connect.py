"""Turns a device's URI into its driver."""

from beamrig_drivers.frontend import FrontEnd
from beamrig_profiles import InputError


def front_end(uri: str, end: str) -> FrontEnd:
    """The driver for `uri`, not yet open. `end` is "bs" or "ms", for messages."""
    raise InputError(f"--{end} {uri} is not a device; use sim:")
