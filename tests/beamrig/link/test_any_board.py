"""Every strategy on ordinary boards, and on every kind of array."""

import itertools
import re

import numpy as np
import pytest

from beamrig.simulation.baselines import analog_rate, known_channel_rate
from beamrig.simulation.scoring import simulate
from beamrig.strategies.registry import SHIPPED
from rigs.ordinary import loss_db
from rigs.trials import FOR_ANY_BOARD, one_path, planned, profile_file, trial
from support import cli, sets

ARRAYS = {"line": {"elements": 8}, "panel": {"rows": 4, "columns": 4}, "single": {"elements": 1}}
PAIRS = [pair for pair in itertools.product(ARRAYS, repeat=2) if pair != ("single", "single")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "seed"),
    [(name, seed) for name in SHIPPED for seed in range(60 if name == "hierarchical" else 12)],
)
def test_a_clean_strong_path_is_found_or_the_setting_is_refused(tmp_path, strategy, seed):
    loss = loss_db(tmp_path, seed, strategy)
    assert re.search(r"training\.\w+.*; ", loss) if isinstance(loss, str) else loss < 3


def test_elements_closer_than_half_a_wavelength_get_flat_beams(tmp_path):
    """Their view does not wrap round, so the sectors at its edges are cut short."""
    board = profile_file(tmp_path, 32, 1, spacing=0.45)
    keys = {"bs.profile": "horn", "ms.profile": board, "training.paths": 1, "training.snr_db": 30}
    result = trial(keys | one_path(tmp_path))[0]
    assert result.paths[0].aoa_deg == pytest.approx(-31, abs=1)


def between(folder, bs, ms):
    """The keys of that link, and the angles that each kind of array should give."""
    angles, keys = {}, {"training.paths": 1, "training.snr_db": 30, "precoding.pilots": 64}
    for end, kind, angle, azimuth, elevation in (("bs", bs, "aod", 22, -17), ("ms", ms, "aoa", -35, 25)):
        keys |= {f"{end}.{key}": value for key, value in (ARRAYS[kind] | {"rf_chains": 1}).items()}
        angles[f"{angle}_deg"] = 0 if kind == "single" else azimuth
        angles[f"{angle}_el_deg"] = elevation if kind == "panel" else None
    return keys | one_path(folder, **{key: value or 0 for key, value in angles.items()}), angles


@pytest.mark.slow
@pytest.mark.parametrize(("bs", "ms"), PAIRS)
@pytest.mark.parametrize("strategy", FOR_ANY_BOARD)
def test_either_end_may_be_a_line_a_panel_or_one_antenna(tmp_path, strategy, bs, ms):
    keys, angles = between(tmp_path, bs, ms)
    ran = cli("run", *sets(keys | {"training.strategy": strategy}), "--out", tmp_path / "r", "--json").json
    assert {key: ran["paths"][0][key] for key in angles} == pytest.approx(angles, abs=8)
    assert ran["detected"] and not ran["warnings"] and ran["rate_true"] > ran["rate_ideal"] - 0.5
    assert ran["rate_measured"] == pytest.approx(ran["rate_true"], abs=0.7)
    assert cli("replay", tmp_path / "r", "--json").json == ran


@pytest.mark.parametrize(("bs", "ms"), [("panel", "line"), ("single", "panel")])
def test_the_baselines_point_in_both_angles(tmp_path, bs, ms):
    plan, scenario = planned(between(tmp_path, bs, ms)[0] | {"training.strategy": "compressive"})
    gain = plan.bs.elements * plan.ms.elements
    for baseline in (analog_rate, known_channel_rate):
        assert 0.85 * gain < 2 ** baseline(plan, scenario.truth()) - 1 <= gain


@pytest.mark.parametrize("elements", [4, 5, 10])
def test_small_boards_with_two_bits_keep_a_path_from_any_direction(tmp_path, elements):
    """Their wide beams tie far inside a sector, and two beams' ratio recurs down the flanks."""
    sines = np.random.default_rng(8).permuted(np.tile(np.sin(np.linspace(-1.57, 1.57, 40)), (2, 1)), axis=1)
    rows = [f"{n},{aod},{aoa},0,0" for n, (aod, aoa) in enumerate(np.degrees(np.arcsin(sines.T)))]
    (file := tmp_path / "paths.csv").write_text(
        "\n".join(["snapshot,aod_deg,aoa_deg,gain_db,phase_deg", *rows])
    )
    board = {"elements": elements, "rf_chains": 1, "phase_bits": 2}
    keys = {f"{end}.{key}": value for end in ("bs", "ms") for key, value in board.items()}
    plan, scenario = planned(keys | {"training.paths": 1, "channel.file": str(file)})
    gains = [2 ** simulate(plan, scenario, trial)[0].rate_true - 1 for trial in range(len(rows))]
    assert (
        min(gains) > 0.5 * (elements * np.sinc(1 / 4) ** 2) ** 2
    )  # two bits keep that much of an array's gain
