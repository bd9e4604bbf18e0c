"""What a URI is made of: something that steers, and perhaps a radio that samples."""

from typing import NamedTuple

from beamrig_drivers.boards.adar1000 import Adar1000s
from beamrig_drivers.boards.cn0566 import Phaser
from beamrig_drivers.boards.eder import Eder
from beamrig_drivers.boards.free_running import FreeRunningSource
from beamrig_drivers.boards.steered import Steered
from beamrig_drivers.frontend import FREE_RUNNING, FrontEnd
from beamrig_drivers.receivers.gnuradio import GnuRadioStream
from beamrig_drivers.receivers.sampled import Sampled
from beamrig_drivers.transports import Link, link_for
from beamrig_drivers.transports.spi import bus_for
from beamrig_drivers.uri import Uri
from beamrig_drivers.wire.client import WireFrontEnd
from beamrig_profiles.errors import InputError

Board = Phaser | Adar1000s | Eder | FreeRunningSource


class Parts(NamedTuple):
    """`beams` is a vendor's board, or the link to a board that speaks the wire protocol."""

    uri: str
    beams: Board | Link
    stream: GnuRadioStream | None

    def front_end(self, end: str) -> FrontEnd:
        beams = self.beams
        radio = self.stream or (beams.pluto if isinstance(beams, Phaser) else None)
        if radio is not None and end == "bs":
            raise InputError(f"{self.uri} takes samples, so it is a receiver; give it as --ms")
        if isinstance(beams, FreeRunningSource):
            if end == "ms":
                raise InputError(f"{self.uri} only transmits; give it as --bs")
            return Steered(beams, FREE_RUNNING)
        if radio is None and end == "ms" and isinstance(beams, Board):
            raise InputError(
                f"{self.uri} steers beams but takes no samples; to receive, pair it with a radio, as by "
                "?samples=pub:tcp://127.0.0.1:5556&rate=1e6"
            )
        front = Steered(beams) if isinstance(beams, Board) else WireFrontEnd(beams, end)
        return front if radio is None else Sampled(front, radio)


def parse(uri: str, end: str | None) -> Parts:
    address = Uri(uri)
    label = f"{end} on {address.bare}" if end else address.bare
    if address.scheme == "source":
        if address.place:
            raise address.wrong("a free-running source has no address; write source: alone")
        address.finish()
        return Parts(uri, FreeRunningSource(), None)
    samples = address.text("samples")
    stream = GnuRadioStream(address, samples) if samples else None
    board: Board
    if address.scheme == "cn0566":
        board = Phaser(address, label, own_radio=stream is None)
    elif address.scheme == "adar1000":
        board = Adar1000s(bus_for(address, label), label, address.switch("readback", True))
    elif address.scheme == "eder":
        board = Eder(bus_for(address, label), label)
    else:
        return Parts(uri, link_for(address.rest() if stream else uri), stream)
    address.finish()
    return Parts(uri, board, stream)
