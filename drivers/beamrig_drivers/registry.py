"""Turns a device's URI into its driver."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from beamrig_drivers.frontend import FrontEnd
from beamrig_profiles import InputError

if TYPE_CHECKING:
    from beamrig_drivers.boards.uris import Parts

_EXAMPLES = {
    "serial": "serial:/dev/ttyUSB0?baud=921600, serial:COM3, serial:socket://HOST:PORT",
    "zmq": "zmq:tcp://127.0.0.1:5555",
    "cn0566": "cn0566:ip:HOST",
    "adar1000": "adar1000:/dev/spidev0.0",
    "eder": "eder:/dev/spidev0.0",
    "source": "source:",
}


@contextmanager
def _blaming(option: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{option} {error}".lstrip()) from None


def parts(uri: str, end: str | None = None) -> "Parts":
    """What the URI names, with nothing opened. `end` is "bs" or "ms", for messages."""
    from beamrig_drivers.boards.uris import parse

    with _blaming(f"--{end}" if end else ""):
        if uri.partition(":")[0] not in _EXAMPLES:
            raise InputError(
                f"{uri} is not a device; use {'sim: for both ends, or ' * bool(end)}one like "
                f"{', '.join(_EXAMPLES.values())}"
            )
        return parse(uri, end)


def front_end(uri: str, end: str) -> FrontEnd:
    """The driver for `uri`, not yet open. `end` is "bs" or "ms"."""
    found = parts(uri, end)
    with _blaming(f"--{end}"):
        return found.front_end(end)
