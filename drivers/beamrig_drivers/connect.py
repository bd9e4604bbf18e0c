"""Turns a device's URI into its driver."""

from collections.abc import Callable

from beamrig_drivers.frontend import FrontEnd
from beamrig_profiles import InputError


def _wire(uri: str, end: str) -> FrontEnd:
    from beamrig_drivers.transports import link_for
    from beamrig_drivers.wire.client import WireFrontEnd

    return WireFrontEnd(link_for(uri), end)


_DRIVERS: dict[str, tuple[Callable[[str, str], FrontEnd], str]] = {
    "serial": (_wire, "serial:/dev/ttyUSB0?baud=921600, serial:COM3, serial:socket://HOST:PORT"),
    "zmq": (_wire, "zmq:tcp://127.0.0.1:5555"),
}
"""For each scheme: what makes its driver, importing it only then, and examples for messages."""


def front_end(uri: str, end: str) -> FrontEnd:
    """The driver for `uri`, not yet open. `end` is "bs" or "ms", for messages."""
    scheme = uri.partition(":")[0]
    if scheme not in _DRIVERS:
        examples = ", ".join(example for _, example in _DRIVERS.values())
        raise InputError(f"--{end} {uri} is not a device; use sim: for both ends, or one like {examples}")
    try:
        return _DRIVERS[scheme][0](uri, end)
    except InputError as error:
        raise InputError(f"--{end} {error}") from None
