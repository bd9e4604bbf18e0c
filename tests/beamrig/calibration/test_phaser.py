"""A whole bring-up of the CN0566's emulator, through ADI's own client."""

import numpy as np
import pytest

from beamrig import calibrate, measure_pattern
from rigs.arrays import apart, rms
from rigs.emulators import emulators, experiment, pyadi_iio, run_on

pyadi_iio()
pytestmark = pytest.mark.slow

GAINS_DB, PHASES_DEG = [0.4, -1.5, 1.1, 0, -0.6, 1.6, -1, 0.3], [12, 171, -83, 44, -131, 97, 23, -39]
ERRORS = 10 ** (np.array(GAINS_DB) / 20) * np.exp(1j * np.radians(PHASES_DEG))


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    file = tmp_path_factory.mktemp("phaser") / "phaser.json"
    with emulators(experiment(), errors=ERRORS) as served:
        found = calibrate(experiment(), end="ms", out=file, bs=served.bs.uri, ms=served.ms.uri)
        served.check()
    return found, experiment(ms__calibration=file)


def test_the_errors_are_found(calibrated):
    found = calibrated[0]
    degrees, decibels = apart(found.errors, ERRORS)
    assert rms(degrees) < 2 and rms(decibels) < 0.3 and found.warnings == ()


@pytest.mark.parametrize("angle_deg", [-45, -12, 0, 23, 45])
@pytest.mark.parametrize(("strategy", "power_db"), [("compressive", 30), ("hierarchical", 40)])
def test_training_then_finds_the_source(calibrated, strategy, power_db, angle_deg):
    """On 8 elements the tree's last beams are nearly alike, so that search needs the stronger source."""
    trial = experiment(ms__calibration=calibrated[1].ms.calibration, training__strategy=strategy)
    with emulators(trial, aoa=angle_deg, errors=ERRORS, power_db=power_db, seed=90 + angle_deg) as served:
        assert run_on(served, trial).paths[0].aoa_deg == pytest.approx(angle_deg, abs=2)


def test_the_pattern_is_mended_and_on_the_right_side(calibrated):
    with emulators(calibrated[1], aoa=25, errors=ERRORS) as served:
        before, after = measure_pattern(
            calibrated[1], end="ms", angle_deg=25, bs=served.bs.uri, ms=served.ms.uri
        ).cuts
    assert (before.verdict, after.verdict) == ("unexplained", "matches")
    assert after.peak_deg == pytest.approx(25, abs=1)
