"""Turns a device's URI into its driver. `DRIVERS` is the one table of schemes.

A driver's module is imported only when its scheme is used, and making a driver opens nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from beamrig_drivers.boards.fixed_antennas import FreeRunningSource, ReceivingAntenna
from beamrig_drivers.boards.steered import Beamformer, Steered
from beamrig_drivers.frontend import FrontEnd
from beamrig_drivers.positioners.base import Positioner
from beamrig_drivers.receivers.metered import Meter, Metered
from beamrig_drivers.receivers.sampled import Radio, Sampled
from beamrig_drivers.uri import Uri
from beamrig_profiles.errors import InputError

ENTRY_POINTS = "beamrig.drivers"
"""The group in which a package names a driver of its own. The name is its URI's scheme."""


class Parts(NamedTuple):
    """What a URI names: something that steers, something that listens, both, or something that turns."""

    beams: Beamformer | FrontEnd | None = None
    receiver: Radio | Meter | None = None
    positioner: Positioner | None = None


class Driver(NamedTuple):
    """`make` takes the URI, whose options it consumes, and "bs", "ms", "receiver" or "" for messages."""

    example: str
    make: Callable[[Uri, str], Parts]


def _stream(address: Uri) -> Radio | None:
    if not (samples := address.text("samples")):
        return None
    from beamrig_drivers.receivers.gnuradio import GnuRadioStream

    return GnuRadioStream(address, samples)


def _wire(address: Uri, end: str) -> Parts:
    from beamrig_drivers.transports import transport_at
    from beamrig_drivers.wire.client import WireFrontEnd

    return Parts(WireFrontEnd(transport_at(address), end), _stream(address))


def _cn0566(address: Uri, end: str) -> Parts:
    from beamrig_drivers.boards.cn0566 import Phaser

    stream = _stream(address)
    board = Phaser(address, address.label(end), own_radio=stream is None)
    return Parts(board, stream or board.pluto)


def _adar1000(address: Uri, end: str) -> Parts:
    from beamrig_drivers.boards.adar1000 import Adar1000s
    from beamrig_drivers.transports.spi import bus_for

    stream, label = _stream(address), address.label(end)
    return Parts(Adar1000s(bus_for(address, label), label, address.switch("readback", True)), stream)


def _eder(address: Uri, end: str) -> Parts:
    from beamrig_drivers.boards.eder import Eder
    from beamrig_drivers.transports.spi import bus_for

    stream, label = _stream(address), address.label(end)
    return Parts(Eder(bus_for(address, label), label), stream)


def _source(address: Uri, end: str) -> Parts:
    if address.place:
        raise address.wrong("a free-running source has no address; write source: alone")
    if end == "ms":
        raise InputError(f"{address.uri} only transmits; give it as --bs")
    return Parts(FreeRunningSource())


def _tmytek(address: Uri, end: str) -> Parts:
    from beamrig_drivers.boards.bbox import BBox

    return Parts(BBox(address, address.label(end)), _stream(address))


def _visa(address: Uri, end: str) -> Parts:
    from beamrig_drivers.receivers.instrument import Instrument

    return Parts(receiver=Instrument(address, address.label(end)))


def _grbl(address: Uri, end: str) -> Parts:
    from beamrig_drivers.positioners.grbl import Grbl

    return Parts(positioner=Grbl(address, address.label(end)))


def _text(address: Uri, end: str) -> Parts:
    from beamrig_drivers.boards.text import TextBoard

    if not address.place:
        raise address.wrong(
            "no port is searched for; write text:/dev/ttyACM0, text:COM3 or text:socket://HOST:PORT"
        )
    stream, board = _stream(address), TextBoard(address, address.label(end))
    return Parts(board, stream or board.detector)


def _python(address: Uri, end: str) -> Parts:
    from beamrig_drivers.boards.python_driver import load_driver

    return _users(partial(load_driver, address.place, address.label(end)), [], address, end)


def _users(source: Callable[[], object], arguments: list[str], address: Uri, end: str) -> Parts:
    from beamrig_drivers.boards.python_driver import adapt, make_driver

    label = address.label(end)
    driver = make_driver(source, label, arguments, address.take_all())
    return (
        Parts(positioner=driver)
        if end == "positioner" and hasattr(driver, "move_to")
        else Parts(*adapt(driver, label))
    )


def _installed(scheme: str) -> Driver | None:
    """The driver that a package offers under that name; it is given the URI's place, if there is one."""
    from importlib.metadata import entry_points

    point = next(iter(entry_points(group=ENTRY_POINTS, name=scheme)), None)
    if point is None:
        return None
    return Driver(
        f"{scheme}:",
        lambda address, end: _users(point.load, [address.place] * bool(address.place), address, end),
    )


DRIVERS = {
    "text": Driver("text:/dev/ttyACM0?baud=115200", _text),
    "python": Driver("python:FILE.py:NAME", _python),
    "serial": Driver("serial:/dev/ttyUSB0?baud=921600, serial:COM3, serial:socket://HOST:PORT", _wire),
    "zmq": Driver("zmq:tcp://127.0.0.1:5555", _wire),
    "cn0566": Driver("cn0566:ip:HOST", _cn0566),
    "adar1000": Driver("adar1000:/dev/spidev0.0", _adar1000),
    "eder": Driver("eder:/dev/spidev0.0", _eder),
    "tmytek": Driver("tmytek:SERIAL@HOST", _tmytek),
    "source": Driver("source:", _source),
    "visa": Driver("visa:TCPIP::HOST::5025::SOCKET", _visa),
    "grbl": Driver("grbl:/dev/ttyUSB0", _grbl),
}


@contextmanager
def _naming_flag(end: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"--{end} {error}" if end else str(error)) from None


def parts(uri: str | object, end: str = "") -> Parts:
    """What a URI names, or what a user's driver has, with nothing opened. `end` is the flag that gave it."""
    if not isinstance(uri, str):
        from beamrig_drivers.boards.python_driver import adapt

        return Parts(*adapt(uri, f"the {end} driver {type(uri).__name__}"))
    with _naming_flag(end):
        scheme = uri.partition(":")[0]
        driver = DRIVERS.get(scheme) or _installed(scheme)
        if driver is None:
            raise InputError(
                f"{uri} is not a device; use {'sim: for both ends, or ' * (end in ('bs', 'ms'))}one like "
                f"{', '.join(known.example for known in DRIVERS.values())}"
            )
        address = Uri(uri)
        found = driver.make(address, end)
        address.finish()
        return found


def meter(uri: str | object) -> Meter:
    """The instrument that `--receiver` names."""
    found = parts(uri, "receiver").receiver
    if not isinstance(found, Meter):
        raise InputError(f"--receiver {uri} takes no readings; give an instrument, or give this as --ms")
    return found


def positioner(uri: str) -> Positioner:
    """The turntable that `--positioner` names."""
    found = parts(uri, "positioner").positioner
    if found is None:
        raise InputError(f"--positioner {uri} turns nothing; give a turntable, such as grbl:/dev/ttyUSB0")
    return found


def front_end(uri: str | None, end: str, receiver: Meter | None = None) -> FrontEnd:
    """The driver for `uri`, not yet open.

    Parameters
    ----------
    uri
        None is a single antenna at the MS, which needs a `receiver`.
    end
        "bs" or "ms".
    receiver
        Takes the MS's readings, in place of any receiver of its own.

    Examples
    --------
    >>> type(front_end("source:", "bs")).__name__
    'Steered'
    """
    return _joined(Parts(ReceivingAntenna()) if uri is None else parts(uri, end), uri, end, receiver)


def front_ends(bs: object, ms: object, receiver: object = None) -> tuple[FrontEnd, FrontEnd]:
    """Both ends, from URIs or users' drivers. A BS of None is a free-running source, and an MS of None one antenna.

    That antenna's readings come from `receiver`, or else from a detector on the BS's own board.
    """
    sender = parts("source:" if bs is None else bs, "bs")
    listener = None if receiver in (None, bs, ms) else meter(receiver)
    if (
        listener is None
        and isinstance(sender.receiver, Meter)
        and (ms is None or (receiver and receiver == bs))
    ):
        listener = sender.receiver
    if ms is None and listener is None:
        raise InputError(
            f"nothing takes readings for --bs {bs}; give an instrument as --receiver, or give --ms"
        )
    taker = Parts(ReceivingAntenna()) if ms is None else parts(ms, "ms")
    return _joined(sender, bs, "bs", None), _joined(taker, ms, "ms", listener)


def _joined(found: Parts, uri: object, end: str, receiver: Meter | None) -> FrontEnd:
    beams, own, turns = found
    if beams is None:
        raise InputError(
            f"--{end} {uri} steers no beams; give it as --{'positioner' if turns else 'receiver'}"
        )
    front = Steered(beams) if isinstance(beams, Beamformer) else beams
    if end == "bs":
        if own is not None and not isinstance(own, Meter):
            raise InputError(f"--bs {uri} takes samples, so it is a receiver; give it as --ms")
        return front
    listener = receiver or own
    if listener is None and isinstance(beams, Beamformer):
        raise InputError(
            f"--ms {uri} steers beams but takes no samples; to receive, add an instrument with --receiver, or "
            "pair it with a radio, as by ?samples=pub:tcp://127.0.0.1:5556&rate=1e6"
        )
    if listener is None:
        return front
    return Metered(front, listener) if isinstance(listener, Meter) else Sampled(front, listener)
