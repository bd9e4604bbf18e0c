"""What a user sees of a channel file, and what the two ends are told of it."""

import re

import numpy as np
import pytest

from beamrig import load_experiment, replay, run
from beamrig.sequencer.events import Slots
from beamrig.sweep import sweep
from rigs.scenarios import by_the_formula, scenario
from rigs.trials import trial
from support import cli, sets

QUICK = {"training.strategy": "compressive", "precoding.pilots": 0}
H = by_the_formula([(*np.sin(np.radians([20, -41])), 1)], 32, 64)


def ran(file, out=None, **keys):
    settings = {f"channel.{key}": value for key, value in keys.items()}
    return run(load_experiment(None, {**QUICK, "channel.file": file, **settings}), out=out)


def saved(folder, matrices):
    np.save(folder / "h.npy", matrices)
    return folder / "h.npy"


@pytest.mark.parametrize("strategy", ["hierarchical", "beam_sweep", "compressive", "posterior"])
def test_the_first_slot_is_the_same_whatever_the_snapshots_power(tmp_path, strategy):
    blocks = (f"1\n1e-8\n{gain_db}\n0\n90\n20\n90\n5\n" for gain_db in (-75, -100))
    (tmp_path / "Tx0Rx1.txt").write_text("".join(blocks))
    keys = {"channel.file": tmp_path, "channel.carrier_hz": 60e9, "channel.tx_power_dbm": 0}
    keys |= {"training.strategy": strategy, "bs.elements": 8, "ms.elements": 8}
    strong, weak = (
        next(event for event in trial({**keys, "channel.index": index})[2] if isinstance(event, Slots))
        for index in (0, 1)
    )
    assert strong.power_db[0] == weak.power_db[0]
    assert np.array_equal(strong.bs.beams.phase[strong.bs.rows[0]], weak.bs.beams.phase[weak.bs.rows[0]])


@pytest.mark.parametrize("strategy", ["hierarchical", "compressive"])
def test_a_textbook_matrix_has_its_departures_reported_with_its_own_sign(tmp_path, strategy):
    a_bs, a_ms = (
        np.exp(1j * np.pi * np.arange(n) * np.sin(np.radians(deg))) for n, deg in ((64, 20), (32, -41))
    )
    keys = {
        **QUICK,
        "training.strategy": strategy,
        "channel.file": saved(tmp_path, np.outer(a_ms, a_bs.conj())),
    }
    plain = run(load_experiment(None, keys))
    textbook = run(load_experiment(None, {**keys, "channel.convention": "hermitian"}), out=tmp_path / "r")
    assert (textbook.paths[0].aod_deg, textbook.paths[0].aoa_deg) == pytest.approx((20, -41), abs=1)
    assert (plain.paths[0].aod_deg, plain.rate_true) == (-textbook.paths[0].aod_deg, textbook.rate_true)
    decided = [[turn.decision.aod_deg for turn in each.stages if turn.decision] for each in (plain, textbook)]
    assert decided[0] == [-angle for angle in decided[1]]
    assert replay(tmp_path / "r").to_json() == textbook.to_json()


def test_a_textbook_matrix_on_a_panel_has_its_elevation_turned_too(tmp_path):
    azimuth, elevation = np.radians([20, -15])
    row, column = np.divmod(np.arange(64), 8)
    a_bs = np.exp(1j * np.pi * (column * np.cos(elevation) * np.sin(azimuth) + row * np.sin(elevation)))
    keys = {**QUICK, "bs.profile": "planar-8x8", "channel.convention": "hermitian"}
    file = saved(tmp_path, np.outer(np.ones(32), a_bs.conj()))
    path = run(load_experiment(None, {**keys, "channel.file": file})).paths[0]
    assert (path.aod_deg, path.aod_el_deg) == pytest.approx((20, -15), abs=1)


def test_the_advice_on_path_loss_mends_a_run_and_reaches_a_sweep(tmp_path):
    file, notes = saved(tmp_path, H * 1e-5), []
    lost = ran(file)
    dbm = float(re.search(r"set channel\.tx_power_dbm \((\S+) gives", lost.warnings[0])[1])
    mended = ran(file, tx_power_dbm=dbm)
    assert lost.rate_true < 0.01 and mended.rate_true > 9 and not mended.warnings
    experiment = load_experiment(None, {**QUICK, "channel.file": file})
    sweep(experiment, trials=1, out=tmp_path / "s", workers=1, note=notes.append)
    assert lost.warnings[0] in notes


@pytest.mark.parametrize(
    ("gain", "keys", "advice"),
    [
        (1e-5, {"channel.tx_power_dbm": 30, "channel.distance_m": 10}, "channel.distance_m adds it again"),
        (1, {"channel.tx_power_dbm": 30}, "set channel.distance_m"),
        (1, {"channel.tx_power_dbm": 30, "channel.distance_m": 10}, None),
        (1, {"precoding.snr_db": -40}, None),
        (1e-5, {"precoding.snr_db": 100}, None),
    ],
)
def test_the_path_loss_is_to_be_counted_once(tmp_path, gain, keys, advice):
    warnings = scenario(keys, file=saved(tmp_path, H * gain)).warnings
    assert [advice in warning for warning in warnings] == ([True] if advice else [])


def test_a_run_says_which_snapshot_it_saw(tmp_path):
    file = saved(tmp_path, [H, H])
    unasked = ran(file, tmp_path / "r")
    assert re.search("snapshot 0 of 2.*channel.index.*impulse response", unasked.warnings[0])
    assert replay(tmp_path / "r").to_json() == unasked.to_json()
    chosen = cli("run", *sets({**QUICK, "channel.file": file, "channel.index": 1}))
    assert "snapshot 1 of 2" in chosen.out and not chosen.err
    assert ran(saved(tmp_path, H)).snapshot is None


def test_advice_on_lists_of_paths(tmp_path):
    def advice(text, keys=None, **channel):
        (tmp_path / "p.csv").write_text(text)
        return "\n".join(scenario(keys, file=tmp_path / "p.csv", **channel).annotated_truth().warnings)

    assert "set channel.index = 2" in advice("snapshot,aod_deg,aoa_deg,gain_db\n0\n2,1,1,0\n")
    assert "meant for aod_el_deg" in advice("aod_deg,aoa_deg,gain_db,aod_elevation\n1,1,0,5\n")
    (tmp_path / "patch.toml").write_text(
        "[array]\nelements = 4\nelement_model = 'cosine'\n[rf]\nphase_bits = 6\n"
    )
    behind, patches = "aod_deg,aoa_deg,gain_db\n0,160,0\n", {"ms.profile": tmp_path / "patch.toml"}
    assert "channel.ms_orientation_deg = [160, 0, 0]" in advice(behind, patches)
    assert not advice(behind, patches, ms_orientation_deg=[160, 0, 0])
    moving = "aod_deg,aoa_deg,gain_db,doppler_hz\n0,0,0,900\n"
    assert "no timing.capture_ns" in advice(moving, patches) and not advice(moving)


def test_a_shipped_profile_is_found_in_any_case():
    assert load_experiment(None, {"bs.profile": "HORN"}).bs.profile == "horn"
    assert cli("profiles", "Horn").out == cli("profiles", "horn").out
