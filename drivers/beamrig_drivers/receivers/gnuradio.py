"""Samples from a GNU Radio ZMQ sink, PUB, PUSH or REP, all of which hand out old samples first."""

import time
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from beamrig_drivers.receivers import gnuradio_messages as messages
from beamrig_drivers.receivers import tone
from beamrig_drivers.receivers.pmt import Malformed
from beamrig_drivers.receivers.sample_clock import SampleClock
from beamrig_drivers.receivers.sampled import Scan, length_in
from beamrig_drivers.uri import Uri
from beamrig_profiles.arrays import Complex
from beamrig_profiles.errors import DeviceError
from beamrig_profiles.schema import Profile

if TYPE_CHECKING:
    import zmq

MODES = ("pub", "push", "rep")
MOST_BYTES = 64 << 20
_SILENT_S, _CATCH_UP_S = 3, 6
_PACE_TOLERANCE = 0.25  # the pace is measured over a tenth of a second, so only roughly
_OTHER_TYPES: dict[float, str] = {
    2: "of 2 bytes, like int16 samples",
    4: "of 4 bytes, like real (float32) or complex int16 samples",
}


def sink_of(address: Uri, samples: str, listening: bool = False) -> tuple[str, str, int]:
    """The mode, host and port in MODE:tcp://HOST:PORT."""
    mode, _, place = samples.partition(":")
    if mode not in MODES:
        raise address.wrong(f"samples = {samples} is not a stream; write pub:, push: or rep:tcp://HOST:PORT")
    return mode, *address.endpoint(place, "tcp://", listening=listening)


class GnuRadioStream:
    def __init__(self, address: Uri, samples: str) -> None:
        self._mode, self._host, self._port = sink_of(address, samples)
        rate = address.optional("rate", 1e3, 1e10)
        if rate is None:
            raise address.wrong("the samples' age is told from their rate; add it, as by &rate=1e6")
        self._rate, self._tagged = rate, address.switch("tags", False)
        self._latency_s = address.number("latency", 0.1, 0.001, 60)
        self._tone_hz = address.optional("tone", -rate / 2, rate / 2)
        self._mirrored = address.switch("mirrored", False)
        self._full_scale = address.number("full_scale", 1, 1e-9, 1e12)
        self.label, self.length, self.dropped = f"the stream {samples}", length_in(address), False
        self.on_clipping = (
            f"lower the radio's gain, or if its full scale is not {self._full_scale:g}, give full_scale"
        )
        self._socket: zmq.Socket[bytes] | None = None

    def open(self, profile: Profile) -> None:
        self._connect(profile.rf.chains)

    def _connect(self, chains: int) -> None:
        """Reads until the old samples are gone and new ones come in real time."""
        import zmq

        kind = {"pub": zmq.SUB, "push": zmq.PULL, "rep": zmq.REQ}[self._mode]
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        self._socket = socket
        socket.linger, socket.maxmsgsize, socket.ipv6 = 0, MOST_BYTES, ":" in self._host
        socket.rcvtimeo = socket.sndtimeo = 1000 * _SILENT_S
        if self._mode == "pub":
            socket.subscribe(b"")
        socket.connect(f"tcp://{self._host}:{self._port}")
        self._chains, self._clock = chains, SampleClock(self._rate, self._latency_s)
        self._count: int | None = None
        self._previous: messages.Message | None = None
        self._item_bytes: list[float] = []
        deadline = time.perf_counter() + _CATCH_UP_S
        while not self._clock.settled:
            self._receive(deadline)
        self.dropped = False

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.close()

    def _wrong_pace(self) -> DeviceError:
        pace = self._clock.pace
        cause = (
            f"{self.label} brings about {pace * self._rate:.3g} samples a second, not rate = {self._rate:g}, "
            "so their age cannot be told"
        )
        if any(abs(pace * shorter - 1) < _PACE_TOLERANCE for shorter in (2, 4)):
            return DeviceError(
                f"{cause}. Real (float32) or int16 samples would do just that: "
                f"{messages.wanted_type(self._chains)}. If it is, correct rate"
            )
        return DeviceError(
            f"{cause}; correct rate, give a flowgraph without a radio a Throttle, or decimate if this computer "
            f"cannot keep up. Also, {messages.wanted_type(self._chains)}"
        )

    def _check_item_size(self, message: messages.Message) -> None:
        """Tag headers count the items, so they tell their size. A drop cannot give the same size thrice."""
        before, self._previous = self._previous, message
        if before is None or before.first is None or message.first is None or message.first <= before.first:
            return
        self._item_bytes.append(before.samples.nbytes / (message.first - before.first))
        size = self._item_bytes[-1] / self._chains
        if self._item_bytes[-3:] == self._item_bytes[-1:] * 3 and size in _OTHER_TYPES:
            raise Malformed(f"its items are {_OTHER_TYPES[size]}; {messages.wanted_type(self._chains)}")

    def _receive(self, deadline: float) -> tuple[messages.Message, int, bool]:
        """The next message, its first sample's index, and whether samples were lost before it."""
        import zmq

        assert self._socket is not None
        if time.perf_counter() > deadline:
            raise self._wrong_pace()
        try:
            if self._mode == "rep":
                self._socket.send((1 << 20).to_bytes(4, "little"))
            message = messages.decode(self._socket.recv_multipart()[-1], self._tagged, self._chains)
            if not self._clock.settled:
                messages.check_floats(message.samples)
                self._check_item_size(message)
        except zmq.ZMQError:
            raise DeviceError(
                f"{self.label} has sent no samples for {_SILENT_S} s; check that the flowgraph is running, and "
                f"that it has a ZMQ {self._mode.upper()} Sink bound to that address"
            ) from None
        except Malformed as error:
            raise DeviceError(f"{self.label}: {error}") from None
        due = self._count
        first = (due or 0) if message.first is None else message.first
        if due is not None and first < due:
            raise DeviceError(f"{self.label} has started again from sample {first}; run again")
        self._count = first + len(message.samples)
        lost = self._clock.arrived(time.perf_counter(), self._count) or due not in (None, first)
        self.dropped |= lost
        return message, first, lost

    def fresh(self) -> Complex:
        changed = time.perf_counter()
        deadline = changed + self._latency_s + self.length / self._rate + _CATCH_UP_S
        parts: list[NDArray[np.complex64]] = []
        start = have = 0
        while True:
            message, first, lost = self._receive(deadline)
            wanted = self._clock.first_after(changed)
            if lost or first + len(message.samples) <= wanted:
                parts, have = [], 0
            if not parts:
                start = first
            parts.append(message.samples)
            have += len(message.samples)
            if (skip := max(wanted - start, 0)) + self.length <= have:
                break
        if not self._clock.use():
            raise DeviceError(
                f"{self.label} was further behind than it seemed, so recent slots may hold samples from before "
                f"their beams; check rate = {self._rate:g}, or raise latency = {self._latency_s:g}"
            )
        samples = np.concatenate(parts)[skip : skip + self.length]
        if not np.isfinite(samples).all():
            place = start + skip + int(np.isfinite(samples).all(axis=1).argmin())
            raise DeviceError(f"{self.label}: sample {place} is NaN or infinite; check the flowgraph")
        return (samples.conj() if self._mirrored else samples).astype(np.complex128) / self._full_scale

    def _cycles(self, hz: float) -> float:
        return hz / self._rate * (-1 if self._mirrored else 1)

    def find(self, scan: Scan) -> tuple[float, list[Complex]] | None:
        captures = scan()
        if self._tone_hz is not None:
            return (self._cycles(self._tone_hz), captures) if any(map(np.any, captures)) else None
        cycles, height = tone.peak(tone.prominence(captures), tone.off_centre(self.length))
        return (cycles, captures) if height > tone.DETECTION_THRESHOLD else None

    def no_signal(self, scan: Scan) -> Exception:
        return DeviceError(
            f"{self.label} has no signal: no tone stands above its noise; check the transmitter, the cables "
            "and the radio's frequency. A tone at 0 Hz, or a very weak one, is used only if tone=HZ is given"
        )

    def describe(self, chains: int, rf_on: bool = True) -> dict[str, str]:
        """`rf_on`: whether the board before the radio lets a tone through."""
        try:
            self._connect(chains)
            samples = self.fresh()
        finally:
            self.close()
        cycles, height = tone.peak(tone.prominence([samples]), tone.off_centre(self.length))
        heard = "none" if rf_on else "none, with the board's RF off; a run turns it on"
        if height > tone.DETECTION_THRESHOLD:
            heard = f"at {cycles / self._cycles(1):+,.0f} Hz, {10 * np.log10(height):.0f} dB above the noise"
        tags, peak = "with" if self._tagged else "without", abs(samples.view(np.float64)).max()
        return {
            "samples": f"{self._mode.upper()} {tags} tags, {self._rate:,.0f} a second, peak {peak:.1%} of full scale",
            "tone": heard,
        }
