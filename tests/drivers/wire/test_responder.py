"""The device's side against the rules of docs/reference/wire.md, in bytes packed here from that page."""

from struct import pack, unpack
from zlib import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamrig_drivers.transports.frames import Frame, Parser
from beamrig_drivers.wire.messages import DeviceLimits
from beamrig_drivers.wire.responder import Responder
from beamrig_profiles import DeviceError
from rigs.links import BS, MS, simulated

HELLO, OPEN, CLOSE, STATUS, SET_RF, STAGE, STORE, RECALL, LOAD, ARM, CAPTURE, READ, TURN = range(1, 14)
UNKNOWN, LENGTH, BUSY, NO_LEASE, STALE, MISMATCH, RANGE, STAGING, CHECKSUM, EMPTY = range(1, 11)
NOT_READY, UNSUPPORTED, HARDWARE = 11, 12, 13
TAKE = pack("<IIH", 2**32 - 1, 2**32 - 1, 65535)
SLOT = pack("<Hh", 0, 20)


def record(entry=0, state=1, weight=100, states=8):
    return pack("<H", entry) + bytes([state] * states) + pack("<4h", weight, 0, 0, 0)


def store(data):
    return STORE, pack("<II", 0, crc32(data)) + data


def commit(kind, data, slots=1, beams=0, drive=0):
    return kind, pack("<IIHHB", 0, crc32(data), slots, beams, drive) + data


class Device:
    """A responder on a clock that the test moves; session 7 is the usual controller."""

    def __init__(self, direction="rx"):
        self.now, self.sequence, self.receives = 0.0, 0, direction == "rx"
        self.front, self.profile = simulated()[self.receives], MS if self.receives else BS
        limits = DeviceLimits(256, 3000, 300, 40)
        self.responder = Responder(self.front, self.profile, direction, limits, lambda: self.now)
        self.responder.boot()

    def ask(self, kind, body=b"", session=7, sequence=None):
        if sequence is None:
            self.sequence = sequence = (self.sequence + 1) % 2**32
        replies = Parser(256).feed(self.responder.answer(Frame(kind, 0, session, sequence, body)))
        assert all(
            reply[::2][:2] == (kind | 128, session) and reply.sequence == sequence for reply in replies
        )
        return (replies[0].status, replies[0].body) if replies else None

    def hello(self):
        """The state, and the boot id with the ticket."""
        body = self.ask(HELLO, session=99, sequence=0)[1]
        return body[2], body[4:12]

    def opening(self):
        return pack("<H", 1) + self.hello()[1] + bytes([1 + self.receives]) + self.profile.digest

    def ready(self):
        beam = record(states=2 * self.profile.array.elements)
        for request in ((OPEN, self.opening()), store(beam), (SET_RF, b"\1")):
            assert self.ask(*request) == (0, b"")
        return self

    def slots(self):
        return unpack("<QQB", self.ask(STATUS)[1])[0]

    def wait(self, seconds):
        self.now += seconds
        self.responder.watch()


def test_a_resent_request_gets_the_cached_reply_and_a_stale_one_none():
    device = Device("tx").ready()
    device.ask(RECALL, SLOT)
    last = device.sequence
    assert device.ask(RECALL, SLOT, sequence=last) == (0, b"")
    assert device.ask(RECALL, SLOT, sequence=last - 1) is None
    assert device.ask(RECALL | 128, SLOT) is None
    assert device.ask(STAGE, bytes(243)) is None
    assert device.slots() == 1


def test_sequence_numbers_wrap():
    device = Device("tx")
    device.sequence = 2**32 - 5
    device.ready()
    assert [device.ask(RECALL, SLOT)[0] for _ in range(4)] == [0] * 4
    assert device.ask(RECALL, SLOT, sequence=2**32 - 1) is None
    assert device.slots() == 4


def test_a_second_controller_changes_nothing():
    device = Device().ready()
    device.ask(RECALL, SLOT)
    captured, last = device.ask(CAPTURE, TAKE), device.sequence
    assert device.ask(OPEN, device.opening(), session=8)[0] == BUSY
    for kind in range(CLOSE, 20):
        assert device.ask(kind, b"\0", session=8) == (NO_LEASE, device.hello()[1][:4])
    assert device.ask(HELLO, sequence=last + 1000)[0] == 0
    assert device.ask(CAPTURE, TAKE, sequence=last) == captured
    assert (captured[0], device.hello()[0], device.slots()) == (0, 3, 1)


def test_only_the_owner_keeps_the_lease_and_its_lapse_turns_rf_off():
    device = Device("tx").ready()
    device.wait(2.9)
    device.ask(SET_RF, b"\1", sequence=device.sequence)
    device.wait(2.9)
    assert device.front.status().rf_on
    device.ask(STATUS, sequence=device.sequence - 1)
    device.ask(STATUS, session=8)
    device.hello()
    device.wait(0.2)
    assert (device.hello()[0], device.ask(STATUS)[0]) == (0, NO_LEASE)
    with pytest.raises(DeviceError, match="not open"):
        device.front.status()


def test_no_late_open_takes_or_resets_the_lease():
    device = Device("tx")
    first = device.opening()
    device.ready().ask(RECALL, SLOT)
    assert device.ask(OPEN, first, sequence=1) is None
    refused = device.opening()
    assert (device.ask(OPEN, refused, session=8)[0], device.slots()) == (BUSY, 1)
    assert [device.ask(CLOSE, sequence=50)[0] for _ in range(2)] == [0, NO_LEASE]
    assert device.ask(OPEN, first, sequence=1)[0] == device.ask(OPEN, refused, session=8)[0] == STALE
    assert device.ask(OPEN, device.opening(), session=9)[0] == 0
    assert device.ask(RECALL, SLOT, session=9)[0] == EMPTY
    device.responder.boot()
    assert (device.ask(OPEN, first, sequence=1)[0], device.hello()[0]) == (STALE, 0)


@pytest.mark.parametrize("place", [0, 10, 18])
def test_open_checks_version_direction_and_digest(place):
    device = Device()
    body = bytearray(device.opening())
    body[place] ^= 3
    assert (device.ask(OPEN, bytes(body))[0], device.hello()[0]) == (MISMATCH, 0)


REFUSED = [
    ((0, b""), UNKNOWN),
    ((14, b""), UNKNOWN),
    ((STATUS, b"x"), LENGTH),
    ((CLOSE, b"x"), LENGTH),
    ((STAGE, b"abc"), LENGTH),
    ((SET_RF, b"\2"), RANGE),
    ((STAGE, pack("<I", 1) + b"x"), STAGING),
    ((STORE, pack("<II", 0, 1) + record(1)), CHECKSUM),
    (store(b""), LENGTH),
    (store(record(1) + b"x"), LENGTH),
    (store(record(1) + record(16)), RANGE),
    (store(record(1) + record(2, state=32)), RANGE),
    (store(record(1) + record(2, weight=2048)), RANGE),
    ((RECALL, pack("<Hh", 16, 0)), RANGE),
    ((RECALL, pack("<Hh", 0, 32)), RANGE),
    (commit(LOAD, SLOT * 2, slots=2), RANGE),
    (commit(LOAD, SLOT + b"x"), LENGTH),
    (commit(LOAD, SLOT, drive=2), RANGE),
    (commit(LOAD, SLOT + bytes(8), drive=1), UNSUPPORTED),
    (commit(LOAD, record()[2:] + pack("<Hh", 1, 0), beams=1), RANGE),
    (commit(ARM, b"", slots=0), RANGE),
    (commit(ARM, SLOT * 41, slots=41), RANGE),
    (commit(ARM, SLOT + pack("<Hh", 0, -1), slots=2), RANGE),
    (commit(ARM, SLOT + pack("<Hh", 0, 32), slots=2), RANGE),
    (commit(ARM, SLOT + pack("<Hh", 5, 0), slots=2), EMPTY),
    ((CAPTURE, TAKE), NOT_READY),
    ((READ, pack("<IH", 0, 1)), NOT_READY),
]


def test_each_fault_gets_its_refusal_and_changes_nothing():
    device = Device().ready()
    before = device.ask(STATUS)
    for request, status in REFUSED:
        assert device.ask(*request)[0] == status, request
        assert device.ask(RECALL, pack("<Hh", 1, 0))[0] == EMPTY
        assert device.ask(STATUS) == before


def test_a_transmitter_does_not_capture():
    device = Device("tx").ready()
    for request in ((CAPTURE, TAKE), (READ, bytes(6)), (TURN, bytes(4))):
        assert device.ask(*request)[0] == UNSUPPORTED
    assert [device.ask(RECALL, pack("<Hh", 0, level))[0] for level in (-30000, 30001)] == [0, RANGE]


def test_staging_is_in_order_bounded_and_used_once():
    device, data = Device().ready(), record(1) + record(1, state=2)
    assert device.ask(STAGE, pack("<I", 0) + bytes(200))[0] == 0
    assert device.ask(STAGE, pack("<I", 200) + bytes(101))[0] == STAGING
    assert device.ask(STAGE, pack("<I", 200) + b"x")[0] == STAGING
    for start in (b"thrown away", data[:7]):
        assert device.ask(STAGE, pack("<I", 0) + start)[0] == 0
    assert device.ask(RECALL, SLOT)[0] == 0
    assert [device.ask(STORE, pack("<II", 7, crc32(data)) + data[7:])[0] for _ in range(2)] == [0, STAGING]
    assert device.ask(RECALL, pack("<Hh", 1, 0))[0] == 0


def test_a_result_is_read_back_as_often_as_asked():
    device = Device().ready()
    device.ask(*commit(ARM, SLOT * 40, slots=40))
    reply = device.ask(CAPTURE, TAKE)[1]
    # Storing 88 bits took 880 ticks; a slot is 300 to settle and 900 to capture.
    assert (unpack("<QQIHB", reply[:23]), len(reply)) == ((0, 880 + 300, 1200, 40, 0), 242)
    assert [device.ask(READ, pack("<IH", 5, 100)) for _ in range(2)] == [(0, reply[28:128])] * 2
    spans = (359, 1), (359, 2), (0, 242), (0, 243)
    assert [device.ask(READ, pack("<IH", *span))[0] for span in spans] == [0, RANGE, 0, RANGE]
    assert (device.ask(CAPTURE, TAKE)[0], device.slots()) == (NOT_READY, 40)


def test_a_failing_board_is_reported_within_one_frame():
    device = Device().ready()

    def fail(bits):
        raise DeviceError("the PLL is unlocked" + "!" * 500)

    device.front.turn_round = fail
    status, body = device.ask(TURN, bytes(4))
    assert (status, body[4:23]) == (HARDWARE, b"the PLL is unlocked")


SMALL = st.integers(0, 2)
DATA = st.lists(st.sampled_from([SLOT, record(), record()[2:], bytes(8), b"\xff" * 4]), max_size=4).map(
    b"".join
)
REQUESTS = (
    st.tuples(st.integers(STATUS, 15), st.binary(max_size=14))
    | st.builds(store, DATA)
    | st.builds(commit, st.sampled_from([LOAD, ARM]), DATA, SMALL, SMALL, SMALL)
    | st.tuples(st.just(CAPTURE), st.binary(min_size=10, max_size=10))
)


@given(st.sampled_from(["tx", "rx"]), st.lists(REQUESTS, max_size=20))
def test_any_request_gets_an_answer_and_none_fails_the_board(direction, requests):
    device = Device(direction).ready()
    assert all(device.ask(*request)[0] < HARDWARE for request in requests)
    assert device.ask(CLOSE) == (0, b"")
