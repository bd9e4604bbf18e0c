"""One clean path is found on more chains, on a fine grid, and between boards whose carriers differ."""

import pytest

from rigs.trials import EVERY_STRATEGY, line_link, one_path, trial

ONE_PPM = {"emulator.carrier_offset_hz": 28000}
TIMED = "[timing]\nsettle_ns = 200\ncapture_ns = 8000\nprocessing_ns = 2000\nturnaround_ns = 1500"


def angles(result):
    return result.paths[0].aod_deg, result.paths[0].aoa_deg


def test_two_chains_do_as_well_as_one(tmp_path):
    result = trial(line_link(tmp_path, chains=2) | one_path(tmp_path))[0]
    assert angles(result) == pytest.approx((20, -31), abs=1.5)
    assert result.detected and result.rate_true > 7.6


@pytest.mark.parametrize(
    "departures", [[31, -50, 21], pytest.param(range(-60, 61), marks=pytest.mark.slow)], ids=["some", "all"]
)
def test_the_reference_boards_miss_no_departure(tmp_path, departures):
    keys = {"training.paths": 1, "training.resolution": 64, "training.snr_db": 40}
    for aod_deg in departures:
        result = trial(keys | one_path(tmp_path, aod_deg, 0))[0]
        assert angles(result) == pytest.approx((aod_deg, 0), abs=1)


@pytest.mark.parametrize("strategy", EVERY_STRATEGY)
def test_a_carrier_offset_does_not_hide_it(tmp_path, strategy):
    keys = line_link(tmp_path, 8, more=TIMED) | one_path(tmp_path) | ONE_PPM
    result = trial(keys | {"training.strategy": strategy, "training.snr_db": 10})[0]
    assert result.detected and angles(result) == pytest.approx((20, -31), abs=4)
    assert all("carrier" in warning for warning in result.warnings)
