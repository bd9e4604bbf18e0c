"""`beam_select` on logs from a model that shares no code with beamrig, and on a real router's."""

import numpy as np
import pytest

from beamrig import InputError, load_experiment, run
from rigs.fixed_beams import mixed, played, steered, sweeps, table_file
from support import shared

WEIGHTS = steered()
GRID = np.arange(-60, 60.1, 0.5)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    levels = sweeps(WEIGHTS, GRID, np.random.default_rng(0))
    return table_file(tmp_path_factory.mktemp("beams") / "scan.csv", levels, GRID)


def runs(folder, table, log, probes, **keys):
    file = table_file(folder / "log.csv", log)
    return [
        run(played(file, table, log.shape[1], training__slots=probes, channel__index=row, **keys))
        for row in range(len(log))
    ]


def losses(results, log, end="bs"):
    chosen = [getattr(result, f"{end}_beam") for result in results]
    return np.nanmax(log, axis=1) - np.nan_to_num(log[np.arange(len(log)), chosen], nan=-200)


def probed(result):
    return [turn.decision.bs_sectors[0] for turn in result.stages]


@pytest.mark.parametrize(("end", "angle", "bits"), [("bs", "aod", 40), ("ms", "aoa", 0)])
def test_a_few_probes_find_the_best_beam_and_its_direction_at_any_level(table, tmp_path, end, angle, bits):
    rng = np.random.default_rng(1)
    angles = rng.uniform(-55, 55, 12)
    log = sweeps(WEIGHTS, angles, rng).round(2) + 40
    results = runs(tmp_path, table, log, 8, end=end)
    assert np.sort(losses(results, log, end))[-2] < 1
    assert [result.loss_db for result in results] == pytest.approx(losses(results, log, end), abs=0.01)
    assert {(result.slots, result.feedback_bits) for result in results} == {(8, bits)}
    found, std = (
        np.array([getattr(result.paths[0], f"{angle}{name}") for result in results])
        for name in ("_deg", "_std_deg")
    )
    assert np.median(abs(found - angles)) < 1.5
    assert np.mean(abs(found - angles) < 3 * std) > 0.8


def test_the_readings_of_other_beams_than_those_probed_change_nothing(table, tmp_path):
    log = sweeps(WEIGHTS, np.array([17.0]), np.random.default_rng(2))
    (first,) = runs(tmp_path, table, log, 4)
    other = np.random.default_rng(3).uniform(-90, -20, log.shape)
    other[:, probed(first)] = log[:, probed(first)]
    (tmp_path / "other").mkdir()
    (second,) = runs(tmp_path / "other", table, other, 4)
    assert (probed(second), second.bs_beam) == (probed(first), first.bs_beam)
    assert second.samples_sha256 == first.samples_sha256 and second.loss_db != first.loss_db


def test_it_stands_wild_readings_and_a_second_path(table, tmp_path):
    rng = np.random.default_rng(4)
    log = sweeps(WEIGHTS, rng.uniform(-55, 55, 16), rng, reflection_db=-8)
    log -= 15 * (rng.random(log.shape) < 0.08)
    assert np.percentile(losses(runs(tmp_path, table, log, 12), log), 75) < 1


def test_sweeps_without_directions_do_as_a_table_and_no_direction_is_claimed(tmp_path):
    rng, weights = np.random.default_rng(5), mixed()
    table = table_file(tmp_path / "sweeps.csv", sweeps(weights, rng.uniform(-60, 60, 900), rng))
    log = sweeps(weights, rng.uniform(-55, 55, 12), rng)
    results = runs(tmp_path, table, log, 10)
    assert np.sort(losses(results, log))[-2] < 0.5
    assert not any(result.paths or result.direction for result in results)


def test_with_no_table_it_sweeps_and_says_so(tmp_path):
    log = sweeps(WEIGHTS, np.array([-30.0]), np.random.default_rng(6))
    (result,) = runs(tmp_path, None, log, 6)
    assert (result.slots, result.bs_beam, result.loss_db) == (32, np.nanargmax(log), 0)
    assert "were swept" in result.warnings[0] and "bs.beam_patterns" in result.warnings[0]


def test_a_row_in_which_nothing_was_heard_is_no_detection(table, tmp_path):
    log = np.vstack([np.full(32, -70.0), np.full(32, np.nan)])
    file = table_file(tmp_path / "log.csv", log, [0, 0])
    assert not any(run(played(file, table, 32, channel__index=row)).detected for row in (0, 1))


def test_both_ends_may_have_fixed_beams(table, tmp_path):
    (tmp_path / "path.csv").write_text("aod_deg,aoa_deg,gain_db,phase_deg\n21,-40,0,0\n")
    keys = {
        f"{end}.{key}": value
        for end in ("bs", "ms")
        for key, value in (("fixed_beams", 32), ("beam_patterns", str(table)))
    }
    result = run(load_experiment(None, keys | {"channel.file": str(tmp_path / "path.csv")}))
    centres = np.linspace(-60, 60, 32)
    assert abs(centres[result.bs_beam] - 21) < 4 and abs(centres[result.ms_beam] + 40) < 5
    assert result.loss_db < 1.5 and result.slots == 20


def test_a_strategy_that_makes_its_own_beams_is_refused():
    with pytest.raises(InputError, match='has fixed ones; set it to "beam_select"'):
        run(load_experiment(None, {"bs.fixed_beams": 16, "training.strategy": "compressive"}))


@pytest.mark.slow
def test_six_probes_serve_a_real_routers_sectors_between_the_elevations_of_its_table(tmp_path):
    rows = np.genfromtxt(shared("data/talon/beam_patterns.csv"), delimiter=",", skip_header=1)
    learnt = np.unique(rows[:, 1], return_inverse=True)[1] % 2 == 0
    table = table_file(tmp_path / "table.csv", rows[learnt, 2:])
    log = rows[~learnt & (abs(rows[:, 0]) <= 60), 2:][::5] - 80
    assert np.percentile(losses(runs(tmp_path, table, log, 6), log), 90) < 0.5
