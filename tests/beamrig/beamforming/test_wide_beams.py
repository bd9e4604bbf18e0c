"""Analog beams, judged by a descent written here in floating point."""

import numpy as np
import pytest

from beamrig.antenna import array as aperture_module
from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.beamforming.codebook import hierarchical_codebook
from beamrig.beamforming.sector_loss import pairwise_error_probability
from beamrig.beamforming.sectors import ideal_beams
from beamrig.beamforming.tiling import Tree
from beamrig_profiles import element_weights, load_profile


def line(**rf):
    profile = load_profile("adar1000-16")
    return profile.model_copy(update={"rf": profile.rf.model_copy(update=rf)})


def errors(elements):
    rng = np.random.default_rng(11)
    return 10 ** (rng.normal(0, 1.5, elements) / 20) * np.exp(2j * np.pi * rng.random(elements))


BOARDS = {
    "adar1000-16": (load_profile("adar1000-16"), None),
    "cn0566": (load_profile("cn0566"), None),
    "eder, calibrated": (load_profile("eder"), errors(16)),
    "phase alone": (line(gain_bits=0), None),
    "phase alone, calibrated": (line(gain_bits=0), errors(16)),
    "7.5 dB of gain": (line(gain_bits=4, gain_step_db=0.5), None),
    "two bits, calibrated": (line(gain_bits=0, phase_bits=2), errors(16)),
}


def misses(array, weights, snr_db, trials=8000):
    """How often halving ends more than a grid step from one Rayleigh path; `weights` go level after level."""
    rng, points = np.random.default_rng(77), len(weights) // 2 + 1
    sines = rng.uniform(-1, 1, trials)
    air = np.exp(2j * np.pi * sines[:, None] * array.positions) * (
        1 if array.errors is None else array.errors
    )
    air *= rng.normal(size=(trials, 2)) @ [[1], [1j]] * 10 ** (snr_db / 20)
    weights, sector, start = (
        weights / np.linalg.norm(weights, axis=1, keepdims=True),
        np.zeros(trials, int),
        0,
    )
    while start < len(weights):
        outputs = np.einsum("kte,te->kt", weights[start + 2 * sector + np.array([[0], [1]])], air)
        sector = 2 * sector + abs(outputs + rng.normal(size=(2, trials, 2)) @ [1, 1j]).argmax(axis=0)
        start = 2 * start + 2
    return np.mean(abs((array.grid(points)[sector] - sines + 1) % 2 - 1) > 2 / points)


def designed(array):
    return element_weights(array.profile, hierarchical_codebook(array, Tree(2 * array.elements, 2, 1)).beams)


@pytest.mark.parametrize("name", BOARDS)
def test_every_board_finds_a_strong_path_wherever_it_lies(name):
    array = antenna_array(*BOARDS[name])
    assert misses(array, designed(array), 60) < 0.002
    assert misses(array, designed(array), 20) < 0.025


def test_gain_control_beats_phases_alone_and_the_least_squares_beams():
    tapered, plain = (antenna_array(*BOARDS[name]) for name in ("adar1000-16", "phase alone"))
    fitted = np.vstack([ideal_beams(plain, plain.grid(32), 2**n) for n in range(1, 6)])
    ours = misses(tapered, designed(tapered), 5)
    assert ours < 0.92 * misses(plain, designed(plain), 5)
    assert ours < 0.8 * misses(plain, fitted, 5)


@pytest.mark.parametrize("name", ["adar1000-16", "cn0566", "eder, calibrated"])
def test_wide_beams_have_nearly_all_the_gain_that_their_width_allows(name):
    array = antenna_array(*BOARDS[name])
    gains = hierarchical_codebook(array, Tree(16, 2, 1)).gains
    power = 1 if array.errors is None else np.mean(abs(array.errors) ** 2)
    assert (gains[:2] / power > [0.93 * 2, 0.9 * 4]).all()


def test_beams_that_share_a_slot_are_as_good():
    array = antenna_array(load_profile("paper-ms"))
    for chains in (range(3), range(3, 6)):
        book = hierarchical_codebook(array, Tree(64, 2, 1), chains=chains)
        assert misses(array, element_weights(array.profile, book.beams), 20) < 0.011


@pytest.mark.parametrize("name", BOARDS)
def test_the_codes_do_not_hang_on_the_last_bits_of_the_arithmetic(name, monkeypatch):
    tree, rng, exact = Tree(48, 2, 3), np.random.default_rng(3), aperture_module.plane_waves
    usual = hierarchical_codebook(antenna_array(*BOARDS[name]), tree).beams

    def rough(positions, sines):
        return exact(positions, sines) + 1e-14 * rng.normal(size=(len(positions), len(sines), 2)) @ [1, 1j]

    monkeypatch.setattr("beamrig.antenna.array.plane_waves", rough)
    monkeypatch.setattr("beamrig.beamforming.sectors.plane_waves", rough)
    other = hierarchical_codebook(AntennaArray(*BOARDS[name]), tree).beams
    assert np.array_equal(other.phase, usual.phase) and np.array_equal(other.gain, usual.gain)


def test_the_loss_is_the_chance_of_an_upset():
    path, own, rival = np.random.default_rng(0).normal(size=(3, 200_000, 2)) @ [1, 1j]
    chance = np.mean(abs(3**0.5 * path + rival) > abs(8**0.5 * path + own))
    assert pairwise_error_probability(8, 3) == pytest.approx(chance, abs=0.004)
