"""The simulated device refuses what hardware would, and a refusal changes nothing."""

import random

import numpy as np
import pytest

from beamrig_drivers.frontend import Pacing, Schedule
from beamrig_drivers.simulator import Interferers, Scene, simulated_link
from beamrig_profiles import Beams, DeviceError, InputError
from rigs.random_links import board, opened, random_beams, random_matrix

BOARD = board(4, chains=2, connection="subarrays", gain_bits=2, baseband={"weight_bits": 8})
BEAMS = random_beams(random.Random(0), BOARD, 2)
SCENE = Scene(random_matrix(random.Random(0), 4, 4))


def slots(entries=(0,), levels=(0,), **more):
    return Schedule(np.array(entries, dtype=np.int64), np.array(levels, dtype=np.int64), **more)


def spoiled(part, place, value):
    codes = {name: getattr(BEAMS, name).copy() for name in ("phase", "gain", "baseband")}
    codes[part][place] = value
    return Beams(**codes)


def ready():
    ends = opened(BOARD, BOARD, SCENE)
    for end in ends:
        end.store(np.arange(2), BEAMS)
    return ends


def one_slot(bs, ms):
    bs.load(slots([1], [3000]))
    ms.load(slots([1], [16]))
    capture = ms.capture(Pacing())
    return capture.first, capture.words.tolist(), capture.ticks.tolist()


REFUSALS = [
    ("holds its lease", lambda bs, ms: bs.open(BOARD, "tx")),
    ("do not fit its table of 8", lambda bs, ms: bs.store(np.array([1, 8]), BEAMS)),
    ("do not fit its table", lambda bs, ms: ms.store(np.array([-1, 1]), BEAMS)),
    ("different entries", lambda bs, ms: bs.store(np.array([1, 1]), BEAMS)),
    ("different entries", lambda bs, ms: bs.store(np.array([1]), BEAMS)),
    ("phase code is not", lambda bs, ms: bs.store(np.array([1, 0]), spoiled("phase", (1, 0, 0), 64))),
    ("gain code is not", lambda bs, ms: ms.store(np.array([1, 0]), spoiled("gain", (1, 0, 0), 4))),
    ("does not reach", lambda bs, ms: ms.store(np.array([1, 0]), spoiled("phase", (1, 0, 1), 1))),
    ("-128 to 127", lambda bs, ms: bs.store(np.array([1, 0]), spoiled("baseband", (1, 0), 128j))),
    ("-128 to 127", lambda bs, ms: bs.load(slots(direct=spoiled("baseband", (1, 0), np.nan)))),
    (
        "not for 4 elements",
        lambda bs, ms: bs.store(np.arange(2), random_beams(random.Random(0), board(3), 2)),
    ),
    ("entry 5 holds no beam", lambda bs, ms: bs.load(slots([5]))),
    ("outside the 2", lambda bs, ms: ms.load(slots([2], direct=BEAMS))),
    ("outside the 2", lambda bs, ms: ms.load(slots([-1], direct=BEAMS))),
    ("from 0 to 31", lambda bs, ms: ms.load(slots(levels=[32]))),
    ("from -30000 to 30000", lambda bs, ms: bs.load(slots(levels=[30001]))),
    ("every slot needs a level", lambda bs, ms: bs.arm(slots([0, 1], [0]))),
    ("a load is one slot", lambda bs, ms: bs.load(slots([0, 1], [0, 0]))),
    ("a burst has 1 to", lambda bs, ms: bs.arm(slots([], []))),
    ("a burst has 1 to", lambda bs, ms: bs.arm(slots(*[[0] * (bs.capacity(False, False) + 1)] * 2))),
    ("only a transmitter takes a drive", lambda bs, ms: ms.load(slots(drive=np.ones((1, 2), complex)))),
    ("each slot and chain", lambda bs, ms: bs.load(slots(drive=np.ones((1, 3), complex)))),
    ("whole number", lambda bs, ms: bs.load(slots(drive=np.full((1, 2), 0.5 + 0j)))),
    ("transmitter cannot capture", lambda bs, ms: bs.capture(Pacing())),
    ("a slot loaded or armed", lambda bs, ms: ms.capture(Pacing())),
    ("only a receiver turns", lambda bs, ms: bs.turn_round(1)),
    ("0 bits or more", lambda bs, ms: ms.turn_round(-1)),
]


@pytest.mark.parametrize(("cause", "request_"), REFUSALS)
def test_a_refusal_changes_nothing(cause, request_):
    ends = ready()
    with pytest.raises(DeviceError, match=cause):
        request_(*ends)
    assert one_slot(*ends) == one_slot(*ready())


def test_a_slot_is_taken_once_and_only_with_rf_on():
    bs, ms = ready()
    one_slot(bs, ms)
    with pytest.raises(DeviceError, match="since the last capture"):
        ms.capture(Pacing())
    ms.set_rf(False)
    with pytest.raises(DeviceError, match="RF on"):
        one_slot(bs, ms)


def test_opening_checks_the_end_and_the_profile():
    bs, _ = simulated_link(BOARD, BOARD, SCENE)
    for cause, request in (
        ("not open", bs.status),
        ("not open", lambda: bs.set_rf(True)),
        ("not open", lambda: bs.load(slots(direct=BEAMS))),
        ("swap the BS and the MS", lambda: bs.open(BOARD, "rx")),
        ("profile differs", lambda: bs.open(board(4, chains=2), "tx")),
    ):
        with pytest.raises(DeviceError, match=cause):
            request()


def test_a_new_lease_starts_afresh():
    ends = ready()
    first = one_slot(*ends)
    for end, direction in zip(ends, ("tx", "rx"), strict=True):
        end.close()
        end.open(BOARD, direction)
        assert (end.status().slots, end.status().ticks, end.status().rf_on) == (0, 0, False)
        with pytest.raises(DeviceError, match="holds no beam"):
            end.load(slots())
    for end in ends:
        end.set_rf(True)
        end.store(np.arange(2), BEAMS)
    assert one_slot(*ends) == first


def test_overwriting_an_entry_leaves_other_devices_alone():
    wanted, (bs, ms), others = one_slot(*ready()), ready(), ready()
    bs.store(np.array([1, 0]), BEAMS)
    assert one_slot(bs, ms)[1] != wanted[1]
    assert one_slot(*others) == wanted


@pytest.mark.parametrize("channel", [np.ones((4, 3), complex), np.full((4, 4), np.nan + 0j)])
def test_a_bad_channel_is_refused(channel):
    with pytest.raises(InputError, match=r"finite matrix of shape \[4, 4\]"):
        simulated_link(BOARD, BOARD, Scene(channel))


def test_more_interferers_than_the_sums_can_hold_are_refused():
    scene = Scene(SCENE.channel, interferers=Interferers(np.ones((4, 1025), complex)))
    with pytest.raises(InputError, match="1 to 1,024 interferers"):
        simulated_link(BOARD, BOARD, scene)
