"""Across the wire, a front end gives what it gives in process, and refuses what it refuses."""

import gc
from dataclasses import replace

import numpy as np
import pytest

from beamrig_drivers import Pacing, Schedule
from beamrig_drivers.registry import front_end
from beamrig_drivers.wire.messages import DeviceLimits
from beamrig_drivers.wire.responder import Responder
from beamrig_drivers.wire.server import Server
from beamrig_profiles import DeviceError, load_profile
from beamrig_profiles.codes import Beams
from rigs.links import (
    BS,
    MS,
    ROUTES,
    SOCKET,
    board,
    hello,
    one_slot,
    random_beams,
    ready,
    served,
    simulated,
    workout,
)


def fronts(servers):
    return front_end(servers[0].uri, "bs"), front_end(servers[1].uri, "ms")


@pytest.mark.parametrize("uri", ROUTES)
def test_every_route_gives_the_same_words_run_after_run(uri):
    expected = workout(*simulated())
    assert len({flags for slot in expected if type(slot) is tuple for flags in slot[2:3]}) > 3
    with served(uri) as servers:
        ends = fronts(servers)
        assert workout(*ends) == expected
        assert workout(*ends) == expected
        assert workout(*fronts(servers)) == expected


@pytest.mark.parametrize(
    ("bs", "ms", "stage_bytes"),
    [
        (board("wide", 80, chains=3, phase_bits=8, gain_bits=8), MS, 1100),
        (BS, board("deep", 4, {"words_per_slot": 128}), 64),
        (
            board("split", 6, connection="subarrays", chain_of_element=(1, 0, 0, 1, 1, 0), gain_bits=3),
            board("one", 1, chains=1, phase_bits=1),
            30,
        ),
    ],
    ids=["a beam exceeds a frame", "a slot exceeds a frame", "subarrays"],
)
def test_a_small_device_is_fed_in_pieces(bs, ms, stage_bytes):
    with served(SOCKET, bs, ms, DeviceLimits(256, 3000, stage_bytes, 4)) as servers:
        assert workout(*fronts(servers), bs, ms) == workout(*simulated(bs, ms), bs, ms)


def test_every_length_of_schedule_meets_the_frame_boundary():
    def captures(front):
        with ready(front):
            for slots in range(56, 124):
                front.arm(Schedule(np.arange(slots) % 16, np.full(slots, 20)))
                yield front.capture(Pacing()).words.tolist()

    with served(SOCKET, limits=DeviceLimits(frame_bytes=256)) as servers:
        assert list(captures(fronts(servers)[1])) == list(captures(simulated()[1]))


def test_identity_and_capacity_follow_from_the_hello():
    with served(SOCKET, limits=DeviceLimits(stage_bytes=320, burst_slots=50)) as servers:
        front = fronts(servers)[0]
        assert front.open(BS, "tx") == simulated()[0].open(BS, "tx")
        # A beam has 12 + 8 bytes, a slot 4, and its drive 8.
        assert [front.capacity(a, b) for a in (False, True) for b in (False, True)] == [50, 26, 13, 10]
        front.close()


def test_a_device_without_bursts_says_so():
    with served(SOCKET, limits=DeviceLimits(burst_slots=0)) as servers, ready(fronts(servers)[1]) as front:
        with pytest.raises(DeviceError, match="cannot burst"):
            front.arm(one_slot())
        front.close()
        assert not front.open(MS, "rx").bursts


def test_uneven_timestamps_and_real_air_come_through():
    class Board:
        def __init__(self):
            self.inner = simulated()[1]

        def __getattr__(self, name):
            return getattr(self.inner, name)

        def open(self, *arguments):
            return replace(self.inner.open(*arguments), scene=b"")

        def capture(self, pacing):
            return self.inner.capture(pacing)._replace(ticks=np.array([5, 2**40, 3]))

    with Server(Responder(Board(), MS, "rx"), SOCKET) as server, ready(front_end(server.uri, "ms")) as front:
        front.arm(Schedule(np.arange(3), np.arange(3)))
        assert front.capture(Pacing()).ticks.tolist() == [5, 2**40, 3]
        assert hello(server.uri).scene == b""


BEAMS = random_beams(MS, 2, np.random.default_rng(0))
MISUSES = {
    "capture of nothing": lambda front: front.capture(Pacing()),
    "capture with RF off": lambda front: [
        front.load(one_slot()),
        front.set_rf(False),
        front.capture(Pacing()),
    ],
    "capture twice": lambda front: [front.load(one_slot()), front.capture(Pacing()), front.capture(Pacing())],
    "entry past the table": lambda front: front.load(one_slot(16)),
    "entry that would wrap": lambda front: front.load(one_slot(65536)),
    "armed entry that would wrap": lambda front: front.arm(one_slot(65536)),
    "negative entry": lambda front: front.arm(one_slot(-1)),
    "gain out of range": lambda front: front.load(one_slot(0, 32)),
    "gain that would wrap": lambda front: front.arm(one_slot(0, 65536)),
    "load of two": lambda front: front.load(Schedule(np.arange(2), np.arange(2))),
    "empty burst": lambda front: front.arm(Schedule(np.arange(0), np.arange(0))),
    "long burst": lambda front: front.arm(Schedule(np.zeros(4097, int), np.zeros(4097, int))),
    "drive on a receiver": lambda front: front.load(replace(one_slot(), drive=np.ones((1, 2), complex))),
    "row past the direct beams": lambda front: front.load(replace(one_slot(2), direct=BEAMS)),
    "same entry twice": lambda front: front.store(np.array([1, 1]), BEAMS),
    "store past the table": lambda front: front.store(np.array([1, 16]), BEAMS),
    "phase that would wrap": lambda front: front.store(np.arange(2), replace(BEAMS, phase=BEAMS.phase + 256)),
    "fractional weight": lambda front: front.store(
        np.arange(2), Beams(BEAMS.phase, BEAMS.gain, BEAMS.baseband + 0.5)
    ),
    "negative bits": lambda front: front.turn_round(-1),
    "second open": lambda front: front.open(MS, "rx"),
}


def test_misuse_is_refused_as_in_process_and_the_session_goes_on():
    with served(SOCKET) as servers:
        for name, misuse in MISUSES.items():
            for front in (simulated()[1], fronts(servers)[1]):
                with ready(front):
                    with pytest.raises(DeviceError):
                        misuse(front)
                    assert front.status().slots == (name == "capture twice")
                with pytest.raises(DeviceError, match="not open"):
                    front.status()


@pytest.mark.parametrize(
    ("profile", "direction", "message"),
    [
        (BS, "tx", r"ms on serial:socket.*cannot transmit.*swap --bs and --ms"),
        (MS, "rx", r"elements 32, not 4; .*phase_bits 7, not 5.*--set ms.profile=paper-ms"),
        (load_profile("paper-ms").model_copy(update={"carrier_hz": 60e9}), "rx", "same sizes.*carrier"),
    ],
)
def test_a_wrong_device_is_named_before_its_lease_is_taken(profile, direction, message):
    with served(SOCKET, ms=load_profile("paper-ms")) as (_, server):
        with pytest.raises(DeviceError, match=message):
            front_end(server.uri, "ms").open(profile, direction)
        assert hello(server.uri).ticket == 0


def test_a_forgotten_front_end_turns_rf_off():
    with served(SOCKET) as servers:
        front = fronts(servers)[0]
        front.open(BS, "tx")
        front.set_rf(True)
        assert hello(servers[0].uri).rf_on
        del front
        gc.collect()
        assert not hello(servers[0].uri).rf_on
