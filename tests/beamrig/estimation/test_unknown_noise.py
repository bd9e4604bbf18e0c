"""Samples in any unit, with and without their noise level."""

import numpy as np
import pytest

from beamrig.antenna import line_array, planar_array
from beamrig.antenna.paths import Paths
from beamrig.estimation.unknown_noise import fit_samples
from beamrig.numerics.random_streams import RandomStream

BS, MS = planar_array(4, 4), line_array(16)
TRUE = Paths.from_angles([20, -35], [-10, 42], [1, 0.5j], aod_el_deg=[10, -20])


def captured(unit, noise_power, seed=0, slots=80):
    """Through combiners whose gains differ by up to 12 dB, with the noise added behind them."""
    draws = RandomStream("captured", seed)
    tx, rx = draws.phasors(slots, 16) / 4, draws.phasors(slots, 1, 16) / 4
    rx *= np.linspace(0.5, 2, slots)[:, None, None]
    clean = np.einsum("tcn,nm,tm->tc", rx, unit * TRUE.channel(BS, MS), tx)
    return clean + noise_power**0.5 * draws.gaussian(slots, 1), tx, rx


@pytest.mark.parametrize("unit", [1e-7, 1e5])
@pytest.mark.parametrize("known", [False, True])
def test_paths_and_noise_come_back_in_the_unit_of_the_samples(unit, known):
    noise_power = 0.01 * unit**2
    found = fit_samples(*captured(unit, noise_power), BS, MS, noise_power=noise_power if known else None)
    assert found.detected and found.paths.sure == 2 and not found.warnings
    assert found.paths.gain[:2] / unit == pytest.approx(TRUE.gain, abs=0.08)
    assert found.paths.departures[:2] == pytest.approx(TRUE.departures, abs=0.02)
    assert found.noise_power / noise_power == pytest.approx(1, abs=0.35)


def test_clean_samples_give_the_channel():
    found = fit_samples(*captured(1, 0), BS, MS)
    assert found.paths.channel(BS, MS) == pytest.approx(TRUE.channel(BS, MS), abs=0.01)


def test_noise_alone_and_silence_are_not_detected():
    assert not any(fit_samples(*captured(0, 7, seed), BS, MS).detected for seed in range(4))
    assert not fit_samples(*captured(0, 0), BS, MS).detected
