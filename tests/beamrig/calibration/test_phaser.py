"""A whole bring-up of the CN0566's twin, through ADI's own client."""

import ctypes.util
import importlib.util

import numpy as np
import pytest

from beamrig import calibrate, measure_pattern
from rigs.arrays import apart, rms
from rigs.twins import experiment, run_on, twins

pytestmark = pytest.mark.skipif(
    not (importlib.util.find_spec("adi") and ctypes.util.find_library("iio")),
    reason="needs pyadi-iio and libiio",
)

GAINS_DB, PHASES_DEG = [0.4, -1.5, 1.1, 0, -0.6, 1.6, -1, 0.3], [12, 171, -83, 44, -131, 97, 23, -39]
ERRORS = 10 ** (np.array(GAINS_DB) / 20) * np.exp(1j * np.radians(PHASES_DEG))


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    file = tmp_path_factory.mktemp("phaser") / "phaser.json"
    with twins(experiment(), errors=ERRORS) as bench:
        found = calibrate(experiment(), end="ms", out=file, bs=bench.bs.uri, ms=bench.ms.uri)
        bench.check()
    return found, experiment(ms__calibration=file)


@pytest.mark.slow
def test_the_errors_are_found(calibrated):
    found = calibrated[0]
    degrees, decibels = apart(found.errors, ERRORS)
    assert rms(degrees) < 2 and rms(decibels) < 0.3 and found.warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("angle_deg", [-45, -31, -12, 0, 7, 23, 45])
def test_training_then_finds_the_source(calibrated, angle_deg):
    with twins(calibrated[1], aoa=angle_deg, errors=ERRORS, seed=90 + angle_deg) as bench:
        assert run_on(bench, calibrated[1]).paths[0].aoa_deg == pytest.approx(angle_deg, abs=2)


@pytest.mark.slow
def test_the_pattern_is_mended_and_on_the_right_side(calibrated):
    with twins(calibrated[1], aoa=25, errors=ERRORS) as bench:
        before, after = measure_pattern(
            calibrated[1], end="ms", angle_deg=25, bs=bench.bs.uri, ms=bench.ms.uri
        ).cuts
    assert (before.verdict, after.verdict) == ("unexplained", "matches")
    assert after.peak_deg == pytest.approx(25, abs=1)
