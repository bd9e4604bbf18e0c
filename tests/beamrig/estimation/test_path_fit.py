"""The estimator's parts, against closed forms."""

import numpy as np
import pytest
from scipy.special import i0e

from beamrig.antenna.array import antenna_array
from beamrig.antenna.paths import Paths
from beamrig.estimation.angle_posterior import angle_posterior
from beamrig.estimation.estimate import estimate_paths
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.path_fit import PathModel, no_paths, soft_abs
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.path_report import paths_from_bits, paths_to_bits, report_bits
from beamrig.protocol.strategy import Setup
from beamrig.strategies.compressive import random_beams
from beamrig_profiles import Beams
from beamrig_profiles.codes import rf_weights
from rigs.trials import planned

PATHS = Paths(np.array([0.3137, -0.999]), np.array([-0.41, 0.2]), np.array([2j, -0.5]))


def sounded(setup, channel, slots, noise=1.0):
    draws, data = RandomStream("test"), Measurements(setup)
    beams, sent = random_beams(setup.ms, slots, draws), draws.gaussian(slots, setup.bs.elements)
    antennas = sent @ channel.T + noise * draws.gaussian(slots, setup.ms.elements)
    data.add(sent, beams, (antennas[:, None] @ rf_weights(setup.ms.profile, beams.phase, beams.gain))[:, 0])
    return data


def test_chains_that_repeat_each_other_count_once():
    setup = planned()[0].setup()
    beams, data = random_beams(setup.ms, 1, RandomStream("test")), Measurements(setup)
    twins = Beams(beams.phase[..., [0, 1, 0, 1, 0, 2]], beams.gain, beams.baseband)
    data.add(np.ones((1, 64), complex), twins, np.ones((1, 6), complex))
    assert data.count == 3 and np.isfinite(data.y).all()
    assert data.rx[0] @ data.rx[0].conj().T == pytest.approx(np.diag([0, 0, 0, 1, 1, 1]), abs=1e-9)


def test_the_belief_is_the_gaussian_marginal_likelihood():
    settings = {
        "bs.profile": "horn",
        "training.strategy": "compressive",
        "training.aoa_grid_deg": [-50, 50, 9],
    }
    setup = planned(settings)[0].setup()
    data = sounded(setup, 0.3 * setup.ms.steering(np.zeros(1)), 3)
    y, logs = data.y.ravel(), []
    for response in setup.ms.steering(np.sin(np.radians(np.linspace(-50, 50, 9)))).T:
        signature = (data.rx @ response * data.tx).ravel()
        spread = np.eye(len(y)) + 0.7 * np.outer(signature, signature.conj())
        logs.append(np.vdot(y, y - np.linalg.solve(spread, y)).real - np.linalg.slogdet(spread).logabsdet)
    belief = angle_posterior(data, no_paths(data, PathModel(0.7, coherent=True)))
    assert belief.mass[0] == pytest.approx(np.exp(logs) / np.exp(logs).sum())
    assert belief.evidence == pytest.approx(np.log(np.exp(logs).mean()))


def test_the_fit_goes_through_the_calibration():
    plan, draws = planned()[0], RandomStream("errors")
    bs, ms = (antenna_array(end.profile, draws.phasors(end.elements)) for end in (plan.bs, plan.ms))
    channel = (ms.steering(PATHS.aoa_sin) * PATHS.gain) @ bs.steering(PATHS.aod_sin).T
    _, found, detected = estimate_paths(
        sounded(Setup(bs, ms, plan.experiment.training), channel, 24, noise=0)
    )
    assert detected and found.sure == 2
    assert found.aod_sin[:2] == pytest.approx(PATHS.aod_sin, abs=1e-4)
    assert found.gain[:2] == pytest.approx(PATHS.gain, abs=0.02)


def test_the_stand_in_for_log_i0():
    x = np.linspace(0, 300, 3001)
    exact = np.log(i0e(x)) + x
    assert (abs(soft_abs(x**2) - 2 - exact) <= np.maximum(0.3, 0.035 * exact)).all()


def test_a_report_keeps_its_paths_and_its_filling_adds_none():
    setup = planned()[0].setup()
    bits = paths_to_bits(setup, PATHS)
    assert len(bits) == report_bits(setup, 2) == 2 * (12 + 11 + 13)
    back = paths_from_bits(setup, bits + (0,) * report_bits(setup, 3))
    assert back.aod_sin == pytest.approx(PATHS.aod_sin, abs=2**-12)
    assert back.aoa_sin == pytest.approx(PATHS.aoa_sin, abs=2**-11)
    assert back.gain == pytest.approx(PATHS.gain / 2, abs=0.01)
