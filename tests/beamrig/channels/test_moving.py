"""The random channel in motion, and files played as a whole."""

import numpy as np
import pytest

from beamrig import InputError, load_experiment
from beamrig.experiment import end_profile
from beamrig.simulation.moving import MovingScenario
from beamrig.simulation.scenario import load_scenario
from support import shared

PANELS = {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8"}


def moving(keys):
    experiment = load_experiment(None, keys)
    return MovingScenario(
        load_scenario(experiment, end_profile(experiment, "bs"), end_profile(experiment, "ms"))
    )


def angles(channel, frames):
    """[frame, angle, path] in degrees, of the first three paths: azimuth and elevation at the BS, then at the MS."""
    ends = np.array([[t.paths.departures[:3], t.paths.arrivals[:3]] for t in map(channel.truth, frames)])
    both = np.stack([np.arctan2(ends[..., 1], ends[..., 0]), np.arcsin(ends[..., 2])], axis=2)
    return np.degrees(both).reshape(len(ends), 4, 3)


@pytest.mark.parametrize("boards", [{}, PANELS], ids=["lines", "panels"])
def test_angles_move_steadily_and_stay_in_their_sector(boards):
    channel = moving(boards | {"tracking.drift_deg": 2, "channel.azimuth_deg": [-20, 35], "seed": 4})
    assert np.array_equal(channel.truth(0).channel, channel.scenario.truth().channel)
    seen = angles(channel, range(150))
    steps = np.abs(np.diff(seen, axis=0))
    assert 1 < steps.max() <= 2 and np.median(steps, axis=0) == pytest.approx(steps.max(axis=0), abs=1e-6)
    assert -20 <= seen[:, ::2].min() < -18 and 33 < seen[:, ::2].max() <= 35
    assert (25 < np.abs(seen[:, 1::2]).max() <= 30) if boards else not seen[:, 1::2].any()


def test_the_strongest_path_is_blocked_and_a_new_one_appears_meanwhile():
    channel = moving({})
    gains = [channel.truth(frame).paths.gain for frame in range(205)]
    first = np.abs(gains[0])
    drops = np.array([20 * np.log10(first / np.abs(gain[:3])) for gain in gains]).round(6)
    assert np.flatnonzero(drops[:, first.argmax()] == 30).tolist() == [*range(40, 60), *range(140, 160)]
    assert np.count_nonzero(drops) == 40
    assert [n for n, gain in enumerate(gains) if len(gain) == 4] == [*range(50, 100), *range(150, 200)]
    assert abs(gains[50][3]) == pytest.approx(abs(gains[99][3])) != pytest.approx(abs(gains[150][3]))
    between = np.exp(1j * np.angle([gain[0] / gain[1] for gain in gains]))
    assert abs(np.mean(between[1:] / between[:-1])) < 0.25  # each path's phase is fresh


def test_a_frame_does_not_depend_on_those_before_it():
    stepped = moving({})
    for frame in range(40, 170):
        last = stepped.truth(frame)
    assert np.array_equal(last.channel, moving({}).truth(169).channel)


def test_a_file_is_played_from_its_index_with_no_phase_kept():
    stored = np.random.default_rng(0).normal(size=(40, 32, 64)) * np.logspace(0, -2, 40)[:, None, None]
    channel = moving({"channel.file": stored, "channel.index": 5})
    turns = np.array([channel.truth(frame).channel / stored[5 + frame] for frame in range(35)])
    assert channel.frames == 35 and np.allclose(turns, turns[:, :1, :1]) and np.allclose(abs(turns), 1)
    assert abs(turns[:, 0, 0].mean()) < 0.5


def test_a_ray_trace_is_scaled_as_a_whole_so_that_its_shadow_stays():
    file = shared("data/qd-text/L-Room")
    lines, traced = iter((file / "Tx0Rx1.txt").read_text().split()), []
    for count in lines:
        block = [next(lines) for _ in range(7 if int(count) else 0)]
        traced.append(sum(10 ** (float(db) / 10) for db in block[1].split(",")) if block else 0)
    channel = moving({"channel.file": str(file)})
    played = [np.sum(np.abs(channel.truth(frame).paths.gain) ** 2) for frame in range(channel.frames)]
    assert played == pytest.approx(np.array(traced) / np.mean(traced), rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"channel.file": np.ones((32, 64)), "tracking.drift_deg": 1}, "drift_deg .* ignored by a file"),
        ({"tracking.blockage_frames": 101}, "longer than tracking.blockage_period"),
    ],
)
def test_keys_that_cannot_apply_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        moving(keys)
