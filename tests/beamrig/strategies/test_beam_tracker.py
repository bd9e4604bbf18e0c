"""The tracker for fixed beams, on logs that the tests make themselves, and on measured ones."""

import numpy as np
import pytest

import beamrig
from beamrig.antenna.paths import Paths
from support import shared

BEAMS = 32


def lobes_db(*paths):
    """A row of a log, over a floor of 0 dB, from each path's place in beams and its level."""
    lobes = (
        10 ** (level_db / 10) * np.sinc((np.arange(BEAMS) - place) / 3) ** 2 for place, level_db in paths
    )
    return 10 * np.log10(1 + sum(lobes))


def table(path, rows):
    header = ",".join(f"beam_{beam}" for beam in range(len(rows[0])))
    np.savetxt(path, rows, fmt="%.2f", delimiter=",", header=header, comments="")
    return str(path)


def play(log, keys=None, end="ms", beams=BEAMS, frames=None):
    keys = {f"{end}.fixed_beams": beams, "channel.file": log, "tracking.slots": 3} | (keys or {})
    result = beamrig.track(beamrig.load_experiment(None, keys), frames=frames)
    assert (
        np.cumsum(result.table["slots"][1:]) <= keys["tracking.slots"] * np.arange(1, result.frames)
    ).all()
    return result


@pytest.mark.parametrize("end", ["bs", "ms"])
def test_it_follows_a_path_that_speeds_up_and_turns_back(tmp_path, end):
    places = 15.5 + 13 * np.sin(np.arange(60) ** 2 / 800)
    result = play(table(tmp_path / "log.csv", [lobes_db((place, 20)) for place in places]), end=end)
    assert result.loss_90_db < 0.7
    assert np.abs(result.table[f"{end}_beam"] - places).mean() < 0.5
    assert not any(result.events.values())


def test_it_falls_back_on_a_reflection_and_returns(tmp_path):
    rows = [lobes_db((8 + frame / 40, 0 if 40 <= frame < 60 else 25), (24, 16)) for frame in range(75)]
    result = play(table(tmp_path / "log.csv", rows))
    beams, events = result.table["ms_beam"], result.table["event"]
    assert np.abs(beams[43:60] - 24).max() <= 1
    assert np.abs(beams[65:] - 9.5).max() <= 1
    assert [event for event in events if event] == ["blocked", "recovered"]
    assert events[40] == "blocked"


def test_a_table_tells_it_which_beams_are_neighbours(tmp_path):
    order = np.random.default_rng(1).permutation(BEAMS)
    log = table(tmp_path / "log.csv", [lobes_db((place, 20))[order] for place in np.linspace(4, 27, 50)])
    scan = table(tmp_path / "scan.csv", [lobes_db((place, 24))[order] for place in np.linspace(0, 31, 125)])
    assert play(log, {"ms.beam_patterns": scan}).loss_90_db < 1 < play(log).loss_90_db


def test_both_ends_select_and_flipped_bits_do_not_cost_the_link():
    keys = {"bs.fixed_beams": 16, "ms.fixed_beams": 16, "emulator.feedback_ber": 0.01, "channel.paths": 1}
    moving = {"tracking.drift_deg": 1, "tracking.blockage_frames": 0}
    result = beamrig.track(beamrig.load_experiment(None, keys | moving), frames=50)
    assert result.share > 0.97
    assert len(set(result.table["bs_beam"])) > 1 < len(set(result.table["ms_beam"]))


def test_it_says_when_all_is_lost_and_finds_the_next_path():
    channel = [
        Paths.from_angles(0, -30 if frame < 20 else 40, 1e-9 if 10 <= frame < 20 else 1)
        for frame in range(35)
    ]
    experiment = beamrig.load_experiment(None, {"bs.profile": "horn", "ms.fixed_beams": 16})
    result = beamrig.track(experiment, channel=channel)
    assert not result.table["detected"][11:20].any()
    assert result.table["detected"][25:].all()
    assert result.table["loss_db"][27:].max() < 1


@pytest.mark.parametrize(("keys", "selects"), [({}, False), ({"ms.fixed_beams": 8}, True)])
def test_auto_selects_among_beams_only_where_an_end_has_its_own(keys, selects):
    keys = {"bs.profile": "horn", "training.strategy": "beam_sweep"} | keys
    result = beamrig.track(beamrig.load_experiment(None, keys), frames=3)
    assert np.isfinite(result.table["ms_beam"][1:]).tolist() == [selects] * 2


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [1, 3, 5])
def test_it_loses_less_than_hill_climbing_on_deepsense(scenario):
    log = shared(f"data/deepsense/scenario{scenario}.csv")
    rows = np.loadtxt(log, delimiter=",", skiprows=1)[:800, 1:]
    beam, losses = rows[0].argmax(), []
    for row in rows:
        beam = max(np.clip([beam, beam - 4, beam + 4], 0, 63), key=row.__getitem__)
        losses.append(row.max() - row[beam])
    assert play(str(log), beams=64, frames=800).loss_90_db < 0.85 * np.percentile(losses, 90)
