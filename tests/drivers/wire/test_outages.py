"""A line that goes dead for less than the lease costs nothing, whenever it does. Time here is virtual."""

import numpy as np
import pytest

from beamrig_drivers import Pacing, Schedule
from beamrig_drivers.transports.frames import Parser
from beamrig_drivers.wire import session
from beamrig_drivers.wire.client import WireFrontEnd
from beamrig_drivers.wire.responder import Responder
from beamrig_profiles import DeviceError
from rigs.links import BS, board, random_beams, simulated

MS = board("deep-ms", 16, {"words_per_slot": 4}, table_depth=256)


class PacedLine:
    """A serial line to a device. Bytes take their time, and those under way during the outage are lost."""

    uri, timeout_s, advice = "a line", 4, "check it"

    def __init__(self, baud, declared, outage=(-1, -1), ways="out in"):
        self.byte_s, self.real_byte_s, self.outage, self.ways = 10 / baud * declared, 10 / baud, outage, ways
        self.now, self.free, self.flying = 0.0, {"out": 0.0, "in": 0.0}, []
        self.device = Responder(simulated(BS, MS)[1], MS, "rx", clock=lambda: self.now)
        self.device.boot()

    def open(self):
        pass

    close = open

    def send(self, data, way="out"):
        start = max(self.now, self.free[way])
        end = self.free[way] = start + len(data) * self.real_byte_s
        if way not in self.ways or end < self.outage[0] or start > self.outage[1]:
            self.flying.append((end, way, data))

    def receive(self, timeout_s):
        until = self.now + max(timeout_s, 1e-4)
        while self.flying and (first := min(self.flying))[0] <= until:
            self.flying.remove(first)
            self.now = max(self.now, first[0])
            if first[1] == "in":
                return first[2]
            self.device.watch()
            if reply := self.device.answer(*Parser().feed(first[2])):
                self.send(reply, "in")
        self.now = until
        return b""


def upload_and_capture(line, monkeypatch, beams=128):
    """The words of a burst that is planned to last longer than the lease, after an upload and a pause."""
    monkeypatch.setattr(session, "monotonic", lambda: line.now)
    monkeypatch.setattr(session.Session, "_keep_alive", lambda self: None)
    front = WireFrontEnd(line, "ms")
    front.open(MS, "rx")
    try:
        line.now += 3 / 16  # the longest that a lease goes unrenewed
        front.store(np.arange(beams), random_beams(MS, beams, np.random.default_rng(0)))
        front.set_rf(True)
        front.arm(Schedule(np.arange(beams), np.full(beams, 20)))
        return front.capture(Pacing(period_ticks=5_000_000_000 // beams)).words
    finally:
        front.close()


@pytest.mark.parametrize("ways", ["out in", "out", "in"])
@pytest.mark.parametrize(
    ("baud", "declared", "seconds"),
    [(9600, True, 2), (115200, True, 2.25), (115200, False, 2), (3e6, True, 2.5)],
)
def test_an_outage_at_any_moment_leaves_the_words_as_they_were(baud, declared, seconds, ways, monkeypatch):
    beams = 16 if baud == 9600 else 128
    line = PacedLine(baud, declared)
    clean = upload_and_capture(line, monkeypatch, beams)
    for start in np.linspace(0, line.now, 25):
        broken = PacedLine(baud, declared, (start, start + seconds), ways)
        assert np.array_equal(upload_and_capture(broken, monkeypatch, beams), clean), start


def test_an_outage_longer_than_the_lease_repeats_the_first_upload_and_ends_a_burst(monkeypatch):
    line = PacedLine(115200, True)
    clean = upload_and_capture(line, monkeypatch)
    assert np.array_equal(upload_and_capture(PacedLine(115200, True, (0.4, 3.9)), monkeypatch), clean)
    with pytest.raises(DeviceError, match=r"let its lease lapse.*capture.*RF is off.*--lease-ms"):
        upload_and_capture(PacedLine(115200, True, (line.now - 0.1, line.now + 3.4)), monkeypatch)
