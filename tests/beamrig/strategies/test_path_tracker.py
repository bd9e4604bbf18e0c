"""The tracker for steerable arrays, on channels that the tests make themselves."""

import numpy as np
import pytest

import beamrig
from beamrig.antenna.paths import Paths
from beamrig.estimation.grid import angle_grids
from beamrig.estimation.path_filter import found_at
from beamrig.link.plan import end_array
from beamrig.protocol.feedback import FeedbackLink
from beamrig.strategies.trackers.paths.tracks import Tracks
from rigs.sketch import Panel, profile_file
from support import shared

REFERENCE = {"training.strategy": "compressive", "training.snr_db": 6.5}
NO_PHASE = {"training.coherent": False, "emulator.phase_jumps": True}
ONE_CHAIN = {"bs.profile": "adar1000-16", "ms.profile": "adar1000-16", "training.snr_db": 12}
START = np.array([[10.0, -35, 50, -10], [-20, 30, 5, 55]])  # [end, path], in degrees
STEP = np.array([[0.3, -0.2, 0.1, 0.2], [-0.3, 0.25, -0.1, 0.2]])
ABSENT = -300


def scene(frames, gains_db):
    """Four drifting paths with fresh phases, whose gains in a frame are `gains_db(frame)`."""
    random = np.random.default_rng(16)
    phasors = np.exp(2j * np.pi * random.random((frames, 4)))
    return [
        Paths.from_angles(*(START + frame * STEP), phasors[frame] * 10 ** (np.array(gains_db(frame)) / 20))
        for frame in range(frames)
    ]


def blockage(frame):
    return [-28 if 25 <= frame < 40 else 2, -3, -6, -4 if frame >= 30 else ABSENT]


def track(keys, channel=None, **options):
    seen = []
    experiment = beamrig.load_experiment(None, REFERENCE | keys)
    result = beamrig.track(experiment, channel=channel, on_frame=seen.append, **options)
    events = [(frame.number, frame.event) for frame in seen if frame.event]
    return result, [frame.result for frame in seen], events


def shares(result):
    return result.table["rate_true"] / result.table["rate_ideal"].clip(1e-9)


def within_budget(result, slots):
    return (np.cumsum(result.table["slots"][1:]) <= slots * np.arange(1, result.frames)).all()


@pytest.mark.parametrize(("slots", "least"), [(6, 0.97), (4, 0.92)])
def test_it_follows_each_path_through_a_blockage_and_finds_the_new_one(slots, least):
    result, frames, events = track({"tracking.slots": slots}, scene(50, blockage))
    assert events == [(25, "blocked"), (40, "recovered")]
    assert result.share > least
    assert result.feedback_bits <= 160
    assert within_budget(result, slots)
    found = np.array([(path.aod_deg, path.aoa_deg) for path in frames[-1].paths[:4]])
    assert found == pytest.approx((START + 49 * STEP).T[[0, 1, 3, 2]], abs=0.6)


@pytest.mark.parametrize(
    "keys",
    [
        NO_PHASE,
        {"emulator.phase_jumps": True},
        ONE_CHAIN,
        ONE_CHAIN | NO_PHASE,
        {"ms.profile": "horn"},
        {"bs.profile": "horn"},
        pytest.param({"bs.profile": "planar-8x8", "ms.profile": "planar-4x8"}, marks=pytest.mark.slow),
        pytest.param({"emulator.carrier_offset_hz": 3000}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_other_boards_fall_back_on_a_reflection_and_return(keys):
    result, frames, events = track(keys, scene(46, lambda frame: [*blockage(frame)[:2], ABSENT, ABSENT]))
    assert events == [(25, "blocked"), (40, "recovered")]
    assert shares(result)[27:40].mean() > 0.9
    assert shares(result)[41:].mean() > 0.9
    assert within_budget(result, 6)
    end, name = (1, "aoa_deg") if keys.get("bs.profile") == "horn" else (0, "aod_deg")
    for frame, path in ((39, 1), (45, 0)):
        assert getattr(frames[frame].paths[0], name) == pytest.approx(
            (START + frame * STEP)[end, path], abs=1.5
        )


def test_it_says_when_all_is_lost_and_trains_afresh():
    def gains_db(frame):
        return [0 if frame < 10 else ABSENT, ABSENT, 0 if frame >= 30 else ABSENT, ABSENT]

    result, frames, events = track({}, scene(45, gains_db))
    assert [event for _, event in events] == ["lost", "recovered"]
    assert events[0][0] == 10
    assert 30 <= events[1][0] <= 36
    assert not any(frame.detected or frame.paths for frame in frames[10:30])
    assert shares(result)[-5:].min() > 0.95
    assert within_budget(result, 6)


def test_noise_alone_gives_no_path_and_no_recovery():
    _, frames, events = track({"training.snr_db": -60}, frames=40)
    assert events == [(0, "lost")]
    assert not any(frame.detected for frame in frames)


@pytest.mark.parametrize("flips", ["one in each feedback", "all of one frame's"])
def test_flipped_bits_cost_a_frame_or_two_at_most(monkeypatch, flips):
    carried, random = [], np.random.default_rng(2)

    def carry(self, bits):
        carried.append(bits)
        if flips == "one in each feedback" and len(carried) > 1:
            place = random.integers(len(bits))
            return tuple(bit ^ (index == place) for index, bit in enumerate(bits))
        garbled = flips == "all of one frame's" and len(carried) in (21, 22)
        return tuple(random.integers(2, size=len(bits)).tolist()) if garbled else bits

    monkeypatch.setattr(FeedbackLink, "carry", carry)
    result, _, _ = track({}, scene(24, blockage))
    assert len(carried) > 22
    assert np.count_nonzero(shares(result)[1:] < 0.9) <= (0 if flips == "one in each feedback" else 2)
    assert shares(result)[-5:].min() > 0.95


def test_a_power_detector_keeps_a_panel_on_a_moving_source(tmp_path):
    panel, random, losses = Panel(), np.random.default_rng(0), []

    def move(frame):
        direct = Panel(-30 + 0.7 * frame, -15 + 0.3 * frame).fields * (0.03 if 40 <= frame < 55 else 1)
        panel.fields = direct + Panel(50, 20, -59).fields * np.exp(2j * np.pi * random.random())

    def watch(frame):
        losses.append(panel.loss_db())
        move(frame.number + 1)

    move(0)
    keys = {
        "ms.profile": profile_file(tmp_path),
        "training.strategy": "compressive",
        "tracking.interval_ms": 0.01,
    }
    result = beamrig.track(beamrig.load_experiment(None, keys), ms=panel, frames=62, on_frame=watch)
    assert result.events == {"blocked": 1, "recovered": 1, "lost": 0}
    assert np.percentile(losses, 90) < 1


@pytest.mark.parametrize("slots", [6, 4])
def test_a_power_detector_does_not_take_the_strong_paths_leak_for_a_move_of_a_reflection(tmp_path, slots):
    panel, frames = Panel(floor_dbm=-65, seed=1), []

    def move(number):
        direct = Panel(-20 + 0.4 * number, 10).fields * (0.056 if 33 <= number < 47 else 1)
        panel.fields = direct + 1j * Panel(-40, 5, -60).fields

    def watch(frame):
        frames.append(frame.result)
        move(frame.number + 1)

    move(0)
    keys = {"ms.profile": profile_file(tmp_path), "tracking.slots": slots, "tracking.interval_ms": 0.01}
    result = beamrig.track(beamrig.load_experiment(None, keys), ms=panel, frames=62, on_frame=watch)
    assert result.events == {"blocked": 1, "recovered": 1, "lost": 0}
    for direct, reflection in (frame.paths for frame in frames[50:]):
        assert (reflection.aoa_deg, reflection.aoa_el_deg) == pytest.approx((-40, 5), abs=4)
        assert direct.gain_db - reflection.gain_db == pytest.approx(10, abs=2.5)


def test_a_blocked_track_that_slides_onto_a_reflection_still_watches_its_own_course():
    line = end_array(beamrig.load_experiment(None, ONE_CHAIN), "ms")
    tracks = Tracks(angle_grids(line, line), 4)
    (track,) = tracks.add(np.zeros((1, 2)), [0.1], [])
    track.announced = True
    for place in (0, 0.3, 0.8):
        track.motion = found_at(np.array([0, place]))
        tracks.split_strays()
    assert [each.motion.place[1] for each in tracks.all] == pytest.approx([0, 0.8])
    assert [each.announced for each in tracks.all] == [True, False]


def test_one_slot_a_frame_is_saved_up_for_pairs():
    result, _, _ = track({"tracking.slots": 1}, scene(20, blockage))
    assert within_budget(result, 1)
    assert shares(result)[-5:].mean() > 0.9


def test_fixed_beams_are_refused_with_the_tracker_that_suits_them():
    keys = {"ms.fixed_beams": 8, "tracking.tracker": "paths"}
    with pytest.raises(beamrig.InputError, match='set it to "beams"'):
        beamrig.track(beamrig.load_experiment(None, keys), frames=2)


@pytest.mark.slow
def test_it_keeps_the_link_through_a_ray_traced_room():
    experiment = beamrig.load_experiment(None, {"channel.file": str(shared("data/qd-text/L-Room"))})
    assert beamrig.track(experiment).share > 0.95
