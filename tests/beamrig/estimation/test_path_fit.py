"""The estimator on plain arrays, against closed forms and its own stated rates."""

import numpy as np
import pytest
from scipy.special import i0e

from beamrig.antenna.array import antenna_array
from beamrig.estimation.angle_posterior import angle_posterior
from beamrig.estimation.estimate import estimate_paths
from beamrig.estimation.grid import angle_grids
from beamrig.estimation.measurements import measure
from beamrig.estimation.model_order import Priors
from beamrig.estimation.path_fit import PathModel, evaluate, no_paths, soft_abs
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles import load_profile

BS, MS, HORN, PANEL = (antenna_array(load_profile(n)) for n in ("paper-bs", "paper-ms", "horn", "planar-4x8"))
DEPARTURES, ARRIVALS, GAINS = np.array([0.3137, -0.999]), np.array([-0.41, 0.2]), np.array([2j, -0.5])


def measured(grids, channel, slots, noise=1.0, seed=0, chains=6, phases=0.0):
    """Random beams, with the noise entering at the antennas."""
    draws, (bs, ms) = RandomStream("test", seed), (grid.array.elements for grid in grids)
    tx, rx = draws.phasors(slots, bs) / bs**0.5, draws.phasors(slots, chains, ms)
    antennas = (tx @ channel.T).T * np.exp(1j * phases) + noise * draws.gaussian(ms, slots)
    return measure(grids, tx, rx, np.einsum("tcn,nt->tc", rx, antennas))


def two_paths(bs=BS, ms=MS):
    return (ms.steering(ARRIVALS) * GAINS) @ bs.steering(DEPARTURES).T


def test_chains_that_repeat_each_other_count_once():
    rx = RandomStream("test").phasors(1, 3, 32)[:, [0, 1, 0, 1, 0, 2]]
    data = measure(angle_grids(BS, MS), np.ones((1, 64), complex), rx, np.ones((1, 6), complex))
    assert data.count == 3 and np.isfinite(data.y).all()
    assert data.rx[0] @ data.rx[0].conj().T == pytest.approx(np.diag([0, 0, 0, 1, 1, 1]), abs=1e-9)


def test_the_posterior_is_the_gaussian_marginal_likelihood():
    data = measured(angle_grids(HORN, MS, (-50, 50, 9)), 0.6 * MS.steering(np.zeros(1)), 3)
    y, logs = data.y.ravel(), []
    for response in MS.steering(np.sin(np.radians(np.linspace(-50, 50, 9)))).T:
        signature = (data.rx @ response * data.tx).ravel()
        spread = np.eye(len(y)) + 0.7 * np.outer(signature, signature.conj())
        logs.append(np.vdot(y, y - np.linalg.solve(spread, y)).real - np.linalg.slogdet(spread).logabsdet)
    posterior = angle_posterior(no_paths(data, PathModel(0.7, "locked")))
    assert posterior.mass[0] == pytest.approx(np.exp(logs) / np.exp(logs).sum())
    assert posterior.evidence == pytest.approx(np.log(np.exp(logs).mean()))


@pytest.mark.parametrize("carrier", ["locked", "free"])
def test_the_descent_is_the_gradient_of_the_cost(carrier):
    data, model = measured(angle_grids(BS, PANEL), two_paths(ms=PANEL), 8), PathModel(0.5, carrier)
    values = np.array([[1.8, 0.6], [1.4, 3], [0.31, -0.99], [-0.4, 0.22], [0.02, -0.03]])

    def fit(values):
        return evaluate(data, model, values[2:].T, values[0] * np.exp(1j * values[1]))

    nudges = 1e-7 * np.eye(10).reshape(10, 5, 2)
    slopes = [(fit(values + nudge).cost - fit(values - nudge).cost) / 2e-7 for nudge in nudges]
    assert -2 * fit(values).normal_equations[1] == pytest.approx(slopes, rel=1e-4)


def test_the_fit_goes_through_the_calibration():
    draws = RandomStream("errors")
    bs, ms = (antenna_array(end.profile, draws.phasors(end.elements)) for end in (BS, MS))
    found = estimate_paths(measured(angle_grids(bs, ms), 8 * two_paths(bs, ms), 24, noise=0), Priors(64))
    assert found.detected and found.paths.sure == 2 and not found.warnings
    assert found.paths.aod_sin[:2] == pytest.approx(DEPARTURES, abs=2e-4)
    assert found.paths.gain[:2] == pytest.approx(8 * GAINS, abs=0.2)


@pytest.mark.parametrize(("turn_deg", "chains"), [(84, 6), (-170, 1), (3, 6)])
def test_a_carrier_offset_is_measured_and_taken_out(turn_deg, chains):
    phases = np.radians(turn_deg) * np.arange(32)
    found = estimate_paths(
        measured(angle_grids(BS, MS), 4 * two_paths(), 32, 1, 0, chains, phases), Priors(16)
    )
    (warning,) = found.warnings
    assert float(warning.split("offset of ")[1].split("°")[0]) == pytest.approx(turn_deg, abs=0.3)
    assert found.paths.sure == 2 and found.paths.aoa_sin[:2] == pytest.approx(ARRIVALS, abs=0.01)


def test_a_noisy_receiver_breeds_no_paths():
    channel = MS.steering(ARRIVALS[:1]) @ BS.steering(DEPARTURES[:1]).T * 3
    found = [estimate_paths(measured(angle_grids(BS, MS), channel, 12, 2, s), Priors(9)) for s in range(12)]
    assert sum(each.paths.sure for each in found) <= 13 and not any(each.warnings for each in found)


def test_the_stand_in_for_log_i0():
    x = np.linspace(0, 300, 3001)
    exact = np.log(i0e(x)) + x
    assert (abs(soft_abs(x**2) - 2 - exact) <= np.maximum(0.3, 0.035 * exact)).all()
