"""Exhaustive search, through the device."""

import math
import tracemalloc

import numpy as np
import pytest

from beamrig import InputError
from beamrig.sequencer.events import Slots, Upload
from beamrig.simulation.scoring import simulate
from rigs.trials import path_file, planned, profile_file, share, trial

SEARCH = {"training.strategy": "exhaustive"}
PATHS = [(0.5, -0.25, 0, 40), (-0.75, 0.5, -6, -100), (0.25, 0.75, -12, 170)]  # on grids of 8, 16, 24, …


def small(folder, chains=3, rf="", **training):
    board = profile_file(folder, 12, chains, rf)
    keys = {f"training.{name}": value for name, value in {"resolution": 24, **training}.items()}
    return {
        **SEARCH,
        "bs.profile": board,
        "ms.profile": board,
        "channel.file": path_file(folder, *PATHS),
        **keys,
    }


@pytest.mark.parametrize("rf", ["", 'connection = "subarrays"', "gain_bits = 6"])
@pytest.mark.parametrize(
    ("receive", "resolution", "slots"), [("sequential", 24, 576), ("parallel", 40, 40 * 14)]
)
def test_paths_on_the_grid_are_found_exactly(tmp_path, rf, receive, resolution, slots):
    keys = small(tmp_path, rf=rf, receive=receive, resolution=resolution, snr_db=20)
    result, _, events = trial(keys)
    found = [
        (math.sin(math.radians(p.aod_deg)), math.sin(math.radians(p.aoa_deg)), p.gain_db, p.phase_deg)
        for p in result.paths
    ]
    assert (abs(np.array(found) - PATHS) < [1e-9, 1e-9, 0.2, 2]).all()
    report = 3 * (2 * math.ceil(math.log2(resolution)) + 13)
    assert (result.slots, result.feedback_bits, result.report_bits, result.detected) == (
        slots,
        0,
        report,
        True,
    )
    assert result.training_snr_db == pytest.approx(20)
    outline = planned(keys)[0].outline()
    assert (sum(round_.slots for round_ in outline.rounds), outline.report_bits) == (slots, report)
    pairs = {
        pair
        for e in events
        if isinstance(e, Slots) and e.bs
        for pair in zip(e.bs.rows, e.ms.rows, strict=True)
    }
    assert len(pairs) == slots


def test_the_bs_knows_only_the_report(tmp_path):
    clean, garbled = (trial({**small(tmp_path), "emulator.feedback_ber": ber})[0] for ber in (0, 0.5))
    assert clean.paths == garbled.paths
    assert garbled.rate_true < 0.8 * clean.rate_true
    assert clean.rate_true > 0.99 * clean.rate_ideal


def test_a_weak_path_is_found_before_what_a_strong_one_leaves_off_the_grid(tmp_path):
    keys = small(tmp_path, paths=2)
    path_file(tmp_path, (0.54, -0.21, 0, 0), (-0.75, 0.5, -20, 0))
    assert trial(keys)[0].paths[1].aoa_deg == pytest.approx(30)


@pytest.mark.parametrize("receive", ["sequential", "parallel"])
def test_fewer_beams_than_elements_leave_no_gap(tmp_path, receive):
    keys = small(tmp_path, resolution=5, paths=1, receive=receive, snr_db=10)
    for sine in np.linspace(-0.95, 0.95, 11):
        path_file(tmp_path, (sine, -sine, 0, 0))
        (path,) = trial(keys)[0].paths
        assert abs(math.sin(math.radians(path.aod_deg)) - sine) < 0.25
        assert abs(math.sin(math.radians(path.aoa_deg)) + sine) < 0.25


@pytest.mark.parametrize(
    "settings", [{"ms.table_depth": 5, "bs.table_depth": 3}, {"training.loading": "direct"}]
)
def test_small_tables_are_paged_seldom(tmp_path, settings):
    whole, (paged, _, events) = trial(small(tmp_path))[0], trial(small(tmp_path) | settings)
    assert [(p.aod_deg, p.aoa_deg) for p in paged.paths] == [(p.aod_deg, p.aoa_deg) for p in whole.paths]
    assert sum(e.beams for e in events if isinstance(e, Upload)) <= 24 + 5 * 24


@pytest.mark.parametrize("coherent", [True, False])
def test_a_horn_and_a_grid_of_arrivals(coherent):
    keys = {"bs.profile": "horn", "ms.profile": "vector-64", "training.aoa_grid_deg": [-60, 60, 50]}
    keys |= {"channel.paths": 1, "training.paths": 1, "training.snr_db": 30}
    keys |= {"training.coherent": coherent, "emulator.phase_jumps": not coherent}
    for number in range(4):
        result = trial(SEARCH | keys, number)[0]
        (found,), (true,) = result.paths, result.true_paths
        assert (result.slots, result.report_bits) == (50, 6 + 13)
        assert (found.aoa_deg, found.gain_db) == (
            pytest.approx(true.aoa_deg),
            pytest.approx(true.gain_db, abs=0.5),
        )


@pytest.mark.parametrize(
    "training",
    [{}, {"coherent": False, "paths": 1}, {"receive": "parallel", "aoa_grid_deg": [-1, 1, 12], "paths": 1}],
)
def test_noise_alone_is_not_detected(tmp_path, training):
    keys = {**small(tmp_path, 12, **training), "channel.file": None, "channel.paths": 0}
    assert not any(trial(keys, number)[0].detected for number in range(10))


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"training.coherent": False}, "carrier phase"), ({"training.resolution": 8192}, "past the limit")],
)
def test_what_cannot_be_done_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        planned(SEARCH | keys)


@pytest.mark.slow
def test_it_beats_the_descent_on_the_reference_link():
    assert share({**SEARCH, "training.receive": "parallel"}, 60) > max(share({}, 60), 0.96)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_slots(tmp_path):
    plan, scenario = planned(small(tmp_path, 6, resolution=600))
    tracemalloc.start()
    slots, peak = simulate(plan, scenario)[0].slots, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert slots == 360_000
    assert peak < 34e6  # the samples alone would take that
