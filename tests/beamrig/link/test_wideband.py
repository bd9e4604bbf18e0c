"""Runs over a band, held against the model written out here."""

import numpy as np
import pytest
from scipy import stats

import beamrig
from beamrig.numerics.tails import tail_exponent
from beamrig.protocol import feedback
from beamrig.report.band import delay_profile
from beamrig.report.trace import read_trace
from beamrig.simulation.baselines import analog_rate, known_channel_rate
from beamrig.simulation.scoring import simulate
from beamrig.sweep import read_sweep, sweep
from beamrig_profiles.band import Band
from rigs.trials import planned, trial
from support import cli, sets

TONES, WIDTH_HZ, CARRIER_HZ = 8, 2e9, 28e9
BAND = {"band.subcarriers": TONES, "band.width_hz": WIDTH_HZ}
SMALL = BAND | {
    "bs.elements": 32,
    "ms.elements": 16,
    "bs.rf_chains": 4,
    "ms.rf_chains": 4,
    "precoding.pilots": 128,
}
TWO = [(55, -20, 0, 30, 1.1), (-12, 41, -4, -100, 2.7)]  # departure, arrival, dB, phase, ns
SEARCHES = ["hierarchical", "exhaustive", "beam_sweep"]


def link(folder, paths, strategy):
    file = folder / "paths.csv"
    rows = [",".join(map(str, path)) for path in paths]
    file.write_text("\n".join(["aod_deg,aoa_deg,gain_db,phase_deg,delay_ns", *rows]) + "\n")
    keys = {"training.strategy": strategy, "training.paths": len(paths), "training.resolution": 64}
    return SMALL | keys | {"channel.file": str(file), "training.snr_db": 10}


def channel(paths):
    """[subcarrier, 16, 32]."""
    offsets = (np.arange(TONES) - TONES // 2)[:, None, None] * WIDTH_HZ / TONES
    ms, bs = np.ogrid[:16, :32]
    return sum(
        10 ** (db / 20)
        * np.exp(1j * np.radians(phase) - 2j * np.pi * offsets * ns * 1e-9)
        * np.exp(
            1j
            * np.pi
            * (1 + offsets / CARRIER_HZ)
            * (bs * np.sin(np.radians(aod)) + ms * np.sin(np.radians(aoa)))
        )
        for aod, aoa, db, phase, ns in paths
    )


@pytest.mark.parametrize("strategy", [*SEARCHES, "compressive"])
def test_a_run_finds_delays_and_its_rates_are_those_of_each_subcarrier(tmp_path, strategy):
    result, h = trial(link(tmp_path, TWO, strategy), verified=True)[0], channel(TWO)
    assert result.detected and not result.warnings
    for found, (aod, aoa, db, _, ns) in zip(result.paths, TWO, strict=False):
        assert (found.aod_deg, found.aoa_deg, found.gain_db) == pytest.approx((aod, aoa, db), abs=0.7)
        assert found.delay_ns == pytest.approx(ns, abs=0.02)

    f, w = result.precoder_matrix, result.combiner_matrix
    streams = f.shape[2]
    assert result.precoder.phase.shape == (32, 4) and result.precoder.baseband.shape == (TONES, 4, streams)
    assert np.linalg.norm(f, axis=(1, 2)) ** 2 == pytest.approx(streams)
    through = np.linalg.svd(np.linalg.qr(w).Q.conj().mT @ h @ f, compute_uv=False)
    true, ideal = (
        np.log2(1 + values[:, :streams] ** 2 / streams).sum(axis=1)
        for values in (through, np.linalg.svd(h, compute_uv=False))
    )
    rates = result.subcarrier_rates
    assert rates["rate_true"] == pytest.approx(true) and rates["rate_ideal"] == pytest.approx(ideal)
    assert rates["rate_measured"] == pytest.approx(true, abs=0.7)
    assert (result.rate_true, result.rate_measured) == pytest.approx((true.mean(),) * 2, abs=0.25)
    if strategy == "beam_sweep":  # one analog beam squints off its path
        assert min(true[0], true[-1]) < true[TONES // 2] - 1
    else:
        assert (true > 0.98 * ideal).all()
        assert np.linalg.norm(result.channel_estimate - h) < 0.3 * np.linalg.norm(h)


@pytest.mark.parametrize("aod_deg", [-84, 84])
@pytest.mark.parametrize("strategy", SEARCHES)
def test_squint_tells_the_two_ends_of_a_line_apart(tmp_path, strategy, aod_deg):
    (found,) = trial(link(tmp_path, [(aod_deg, 10, 0, 0, 0)], strategy))[0].paths
    assert found.aod_deg == pytest.approx(aod_deg, abs=4) and abs(found.delay_ns) < 0.02


@pytest.mark.parametrize("strategy", SEARCHES)
def test_a_path_is_found_without_a_common_phase(tmp_path, strategy):
    keys = link(tmp_path, TWO[:1], strategy) | {"training.coherent": False, "emulator.phase_jumps": True}
    (found,) = trial(keys)[0].paths
    assert (found.aod_deg, found.aoa_deg, 30 * found.delay_ns) == pytest.approx((55, -20, 33), abs=0.7)


@pytest.mark.parametrize("strategy", SEARCHES[:2])
def test_a_phase_that_moves_is_named(tmp_path, strategy):
    result = trial(link(tmp_path, TWO, strategy) | {"emulator.phase_jumps": True})[0]
    assert "carrier phase did not hold" in " ".join(result.warnings)
    assert result.paths[0].aod_deg == pytest.approx(55, abs=1)


def detections(keys, trials):
    plan, scenario = planned(keys)
    return sum(simulate(plan, scenario, number)[0].detected for number in range(trials))


@pytest.mark.slow
@pytest.mark.parametrize("strategy", SEARCHES)
def test_the_band_detects_what_one_tone_cannot_and_takes_no_noise_for_a_path(tmp_path, strategy):
    keys = link(tmp_path, [(10, 5, 0, 0, 1)], strategy) | {"bs.elements": 8, "ms.elements": 8}
    keys |= {"training.resolution": 16, "band.subcarriers": 64, "training.receive": "parallel"}
    faint = keys | {"training.snr_db": -5 if strategy == "hierarchical" else -16}
    assert detections(faint, 20) >= 18 and detections(faint | {"band.subcarriers": 1}, 20) <= 6
    for error_db in (0, 6):
        assert detections(keys | {"training.snr_db": -80, "emulator.noise_error_db": error_db}, 100) <= 1


@pytest.mark.parametrize(("power", "summed"), [(9.0, 1), (20.0, 4), (70.0, 32), (1200.0, 1024)])
def test_the_tails_of_summed_noise_are_those_of_scipy(power, summed):
    assert tail_exponent(power, summed) == pytest.approx(-stats.gamma.logsf(power, summed))
    assert tail_exponent(power, summed, 90.5) == pytest.approx(
        -stats.f.logsf(power / summed, 2 * summed, 181)
    )


def test_delays_come_through_the_report_modulo_their_range():
    band, delays_ns = Band(12, 1e9), np.array([0, -0.2, 3.21, 11.4, 14])
    back = feedback.delays_from_bits(band, feedback.delays_to_bits(band, delays_ns * 1e-9))
    assert back * 1e9 == pytest.approx([0, -0.2, 3.21, 11.4, 2], abs=1 / 64)


def test_of_the_baselines_only_the_hybrid_one_follows_the_squint(tmp_path):
    plan, scenario = planned(link(tmp_path, TWO[:1], "compressive"))
    truth, ideal = scenario.truth(), np.log2(1 + 32 * 16)
    assert known_channel_rate(plan, truth) == pytest.approx(ideal, abs=0.03)
    assert ideal - 1 < analog_rate(plan, truth) < ideal - 0.3


def test_stored_weights_give_each_trial_its_rate(tmp_path):
    experiment = beamrig.load_experiment(None, link(tmp_path, TWO, "hierarchical"))
    sweep(
        experiment,
        vary={"band.subcarriers": [1, TONES]},
        trials=1,
        out=tmp_path / "s",
        save_weights=True,
        workers=1,
    )
    stored, rate = np.load(tmp_path / "s" / "weights.npz"), read_sweep(tmp_path / "s")["rate_true"][1]
    assert stored["subcarriers"].tolist() == [1, TONES] and stored["f_bb"].shape == (2, TONES, 4, 2)
    assert stored["w_bb"][0, 0].any() and not stored["w_bb"][0, 1:].any()
    f, w = (np.exp(2j * np.pi * stored[f"{end}_codes"][1] / 128) @ stored[f"{end}_bb"][1] for end in "fw")
    through = np.linalg.qr(w).Q.conj().mT @ channel(TWO) @ f / np.linalg.norm(f, axis=(1, 2), keepdims=True)
    assert np.log2(1 + np.linalg.svd(through, compute_uv=False) ** 2).sum() / TONES == pytest.approx(
        rate, abs=0.01
    )


def test_inspect_gives_the_loss_of_a_squinting_beam(tmp_path):
    cli("export", "--end", "ms", "--angles-deg", "0:30:60", "--format", "npz", "--out", tmp_path / "b.npz")
    facts = cli("inspect", tmp_path / "b.npz", "--width-hz", WIDTH_HZ, "--json").json
    turn = np.sin(np.radians([0, 30, 60])) * WIDTH_HZ / 2 / CARRIER_HZ / 2  # from one element to the next
    expected = -20 * np.log10(np.sinc(32 * turn) / np.sinc(turn))
    assert [beam["edge_loss_db"] for beam in facts["beams"]] == pytest.approx(expected, abs=0.03)
    assert facts["edge_loss_db"] == pytest.approx(expected[-1], abs=0.03)


def test_squint_that_rounds_to_nothing_is_shown_only_for_a_band_that_was_asked_for(tmp_path):
    file = tmp_path / "b.npz"
    export = "export", "--end", "ms", "--angles-deg", "0", "--format", "npz", "--out", file
    for command, asked in (
        (export, ("--set", "band.width_hz=1e8")),
        (("inspect", file), ("--width-hz", 1e8)),
    ):
        for more in ((), asked):
            shown = cli(*command, *more).out
            assert ("a beam loses" in shown, "edge loss" in shown) == (bool(more), bool(more))


@pytest.mark.slow
@pytest.mark.parametrize("strategy", SEARCHES)
@pytest.mark.parametrize("ends", [{}, {"bs.elements": 1, "bs.rf_chains": 1, "ms.profile": "planar-4x8"}])
def test_a_recording_replays_and_its_report_shows_the_band(tmp_path, strategy, ends):
    keys = link(tmp_path, TWO[:1], strategy) | ends
    if ends:
        del keys["ms.elements"]
    ran = cli("run", *sets(keys), "--out", tmp_path / "r", "--json").json
    assert cli("replay", tmp_path / "r", "--json").json == ran and ran["rate_true"] > 0.9 * ran["rate_ideal"]
    cli("report", tmp_path / "r")
    assert {"delays", "band-rates", "band-edges"} <= {
        file.stem for file in (tmp_path / "r" / "plots").iterdir()
    }
    assert "delay (ns)" in (tmp_path / "r" / "report.html").read_text()
    cli("export", "--run", tmp_path / "r", "--end", "ms", "--format", "npz", "--out", tmp_path / "w.npz")


def test_the_delay_profile_peaks_at_the_paths(tmp_path):

    keys = link(tmp_path, [(0, 0, 0, 0, 2.5)], "compressive") | {"precoding.pilots": 0}
    cli("run", *sets(keys), "--out", tmp_path / "r")
    levels_db = delay_profile(read_trace(tmp_path / "r"), np.array([0.5, 1.5, 2.4, 2.5, 2.6]) * 1e-9)
    assert levels_db.argmax() == 3 and (levels_db[:2] < -12).all()
