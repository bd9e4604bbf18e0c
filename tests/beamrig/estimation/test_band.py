"""The estimator over a band, against channels that are built here from the formula of each subcarrier."""

import numpy as np
import pytest

from beamrig.antenna import line_array, planar_array
from beamrig.antenna.directions import from_angles
from beamrig.estimation.band_measurements import measure_band
from beamrig.estimation.estimate import estimate_paths
from beamrig.estimation.grid import angle_grids
from beamrig.estimation.model_order import Priors, regrouped
from beamrig.estimation.path_fit import PathModel, evaluate
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles.band import Band

BAND, NARROW = Band(32, 2e9), Band(8, 1e8)
LINE, SHORT, PANEL, ONE = line_array(64), line_array(8), planar_array(4, 4), line_array(1)


def channel(bs, ms, paths, band=BAND):
    """[subcarrier, MS element, BS element], of paths (departure, arrival, delay in ns, gain)."""
    scale, total = 1 + band.offsets_hz[:, None] / band.carrier_hz, 0
    for departure, arrival, delay_ns, gain in paths:
        sent, heard = (
            np.exp(2j * np.pi * scale * (end.points @ from_angles(*np.atleast_1d(angles))[0]))
            for end, angles in ((bs, departure), (ms, arrival))
        )
        turn = gain * np.exp(-2j * np.pi * band.offsets_hz * delay_ns * 1e-9)
        total = total + turn[:, None, None] * heard[:, :, None] * sent[:, None]
    return total


def measured(bs, ms, matrices, slots=8, noise=1.0, seed=0, phases=0.0, band=BAND):
    draws, chains = RandomStream("band", seed), min(ms.elements, 3)
    tx, rx = draws.phasors(slots, bs.elements) / bs.elements**0.5, draws.phasors(slots, chains, ms.elements)
    antennas = (matrices @ tx.T * np.exp(1j * phases)).transpose(2, 0, 1)
    samples = (antennas + noise * draws.gaussian(*antennas.shape)) @ rx.mT
    return measure_band(angle_grids(bs, ms, None, True), band, tx, rx, samples)


def found_in(data, coherent=True):
    return estimate_paths(data, Priors(coherent=coherent))


@pytest.mark.parametrize(
    ("bs", "ms", "band", "paths"),
    [
        (LINE, SHORT, BAND, [(71, -20, 3.21, 8j), (-33, 48, 11.7, -4)]),
        (LINE, SHORT, Band(7, 2e9), [(71, -20, 0.0, 8j), (-33, 48, 2.7, -4)]),
        (PANEL, PANEL, BAND, [((40, 25), (-10, -30), 0.4, 8), ((-15, 5), (33, 12), 9.9, 4j)]),
        (LINE, SHORT, BAND, [(20, 10, 2.0, 8), (20, 10, 7.3, 0.5j)]),  # only the delay parts them
        (ONE, ONE, BAND, [(0, 0, 2.0, 8), (0, 0, 2.9, 4j)]),
    ],
)
def test_directions_delays_and_gains_come_back(bs, ms, band, paths):
    true = channel(bs, ms, paths, band)
    found = found_in(measured(bs, ms, true, noise=0, band=band))
    listed = found.paths.listed()
    assert found.detected and not found.warnings
    assert [path.delay_ns for path in listed] == pytest.approx([path[2] for path in paths], abs=0.01)
    assert [path.aod_deg for path in listed] == pytest.approx([np.ravel(p[0])[0] for p in paths], abs=0.2)
    error = found.paths.channel(bs, ms, band.offsets_hz) - true
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(true)


@pytest.mark.parametrize("width_hz", [2e9, 2e8])
@pytest.mark.parametrize("azimuth", [88.5, -88.5])
def test_one_endfire_is_told_from_the_other(azimuth, width_hz):
    band = Band(32, width_hz)
    data = measured(LINE, SHORT, channel(LINE, SHORT, [(azimuth, 5, 4, 10)], band), band=band)
    (path,) = found_in(data).paths.listed()
    assert path.aod_deg == pytest.approx(azimuth, abs=1)


@pytest.mark.parametrize(("width_hz", "reported"), [(2e9, 60), (1e5, -22.6)])
def test_squint_tells_a_path_from_its_grating_lobe_where_the_band_is_wide_enough(width_hz, reported):
    sparse, band = line_array(16, 0.8), Band(32, width_hz)
    data = measured(sparse, SHORT, channel(sparse, SHORT, [(60, 5, 4, 3)], band), band=band)
    (path,) = found_in(data).paths.listed()
    assert path.aod_deg == pytest.approx(reported, abs=0.5)


@pytest.mark.parametrize("carrier", ["locked", "free"])
def test_the_normal_equations_are_those_of_every_subcarrier(carrier):
    data = measured(LINE, PANEL, channel(LINE, PANEL, [(50, (10, 20), 3, 2), (-70, (40, 0), 3.4, 1)]))
    values = np.array([[1.8, 0.6], [1.4, 3], [0.77, -0.94], [0.15, 0.6], [0.3, 0.02], [5.1, 7.6]])

    def fit(values):
        return evaluate(data, PathModel(1e9, carrier), values[2:].T, values[0] * np.exp(1j * values[1]))

    pairs = [(fit(values + nudge), fit(values - nudge)) for nudge in 1e-6 * np.eye(12).reshape(12, 6, 2)]
    normal, descent = fit(values).normal_equations
    assert -2 * descent == pytest.approx([(a.cost - b.cost) / 2e-6 for a, b in pairs], rel=1e-3)
    if carrier == "locked":
        jacobian = np.array([(a.predicted - b.predicted).ravel() / 2e-6 for a, b in pairs])
        exact = (jacobian.conj() @ jacobian.T).real
        scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
        assert normal / scale == pytest.approx(exact / scale, abs=3e-3)


def test_noise_is_no_path():
    assert not any(found_in(measured(SHORT, SHORT, np.zeros((32, 8, 8)), seed=n)).detected for n in range(6))


def test_a_carrier_offset_and_free_phases():
    true = channel(SHORT, SHORT, [(25, -20, 3.2, 1)])
    turned = found_in(measured(SHORT, SHORT, true, 12, phases=np.radians(84) * np.arange(12)))
    assert float(turned.warnings[0].split("offset of ")[1].split("°")[0]) == pytest.approx(84, abs=1)
    jumps = 2 * np.pi * RandomStream("jumps").uniform(12)
    for found in (turned, found_in(measured(SHORT, SHORT, true, 12, phases=jumps), coherent=False)):
        (path,) = found.paths.listed()
        assert (path.aod_deg, path.aoa_deg, 20 * path.delay_ns) == pytest.approx((25, -20, 64), abs=1)


def test_errors_of_the_elements_are_not_taken_for_a_moving_carrier():
    errors = np.exp(0.25j * RandomStream("errors").gaussian(64).real)
    assert not found_in(measured(LINE, SHORT, channel(LINE, SHORT, [(25, -20, 3, 2)]) * errors, 16)).warnings


def test_paths_that_patch_up_a_wrong_departure_give_way_to_the_right_one():
    data = measured(LINE, SHORT, channel(LINE, SHORT, [(-30, 0, 2, 30)], NARROW), slots=4, band=NARROW)
    wrong = np.array([[sine, 0, 0.2] for sine in (0.1, 0.3, 0.55, 0.8)])
    gains = np.linalg.lstsq(np.array([data.signature(path).ravel() for path in wrong]).T, data.y.ravel())[0]
    fit = regrouped(evaluate(data, PathModel(900, "locked"), wrong, gains))
    assert fit.coordinates[:, 0] == pytest.approx([-0.5], abs=1e-3)
