import cmath
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamrig_profiles import InputError, codes, element_weights, encode_beams, phase_codes
from rigs.random_links import board, random_beams, random_board


@given(st.floats(-20, 20), st.integers(1, 12))
def test_phase_wraps_to_the_nearest_code(angle, bits):
    code = int(phase_codes(np.array([cmath.exp(1j * angle)]), bits)[0])
    assert 0 <= code < 2**bits
    assert abs(cmath.phase(cmath.exp(1j * (angle - 2 * np.pi * code / 2**bits)))) <= np.pi / 2**bits * 1.00001


def test_a_tie_goes_up_whatever_the_last_bits():
    angles = np.pi / 4 + np.array([-1e-12, 0, 1e-12])
    assert phase_codes(np.exp(1j * angles), 2).tolist() == [1, 1, 1]
    assert phase_codes(np.exp(-1j * angles), 2).tolist() == [0, 0, 0]
    assert phase_codes(np.array([complex(-1, 0.0), complex(-1, -0.0), 1j, -1j]), 3).tolist() == [4, 4, 2, 6]


def test_gain_laws():
    linear, stepped = board(gain_bits=2).rf, board(gain_bits=2, gain_step_db=20.0).rf
    assert codes.gain_amplitudes(linear) == pytest.approx([0, 1 / 3, 2 / 3, 1])
    assert codes.gain_amplitudes(stepped) == pytest.approx([0.001, 0.01, 0.1, 1])
    assert codes.gain_codes(np.array([0, 0.16, 0.17, 0.5, 1]), linear).tolist() == [0, 0, 1, 2, 3]
    for amplitude in (1.01, -0.1, np.nan):
        with pytest.raises(InputError, match="outside 0 to 1"):
            codes.gain_codes(np.array([amplitude]), linear)


def test_iq_codes_go_there_and_back():
    i, q = np.arange(64), np.arange(64)[::-1]
    weights = codes.iq_weights(i, q, 6)
    assert weights[[0, -1]] == pytest.approx([-1 + 1j, 1 - 1j])
    assert np.array_equal(codes.iq_codes(weights, 6), (i, q))
    with pytest.raises(InputError, match="outside ±1"):
        codes.iq_codes(np.array([1.1j]), 6)


def test_a_table_of_states_gives_the_nearest_phase():
    rng = random.Random(0)
    states = np.array([cmath.rect(rng.uniform(20, 31), rng.uniform(-np.pi, np.pi)) for _ in range(8)])
    profile = board(1, phase_bits=3, phase_states=[[z.real, z.imag] for z in states.tolist()])
    wanted = np.exp(1j * np.linspace(-np.pi, np.pi, 101))[:, None, None]
    nearest = abs(np.angle(wanted[..., None] / states)).argmin(axis=-1)
    assert np.array_equal(codes.rf_codes(profile, wanted)[0], nearest)


@pytest.mark.parametrize("connection", ["full", "subarrays"])
def test_encoded_beams_point_where_they_were_asked_to(connection):
    profile = board(6, chains=2, phase_bits=8, gain_bits=8, connection=connection)
    rng = np.random.default_rng(0)
    rf = rng.random((70, 6, 2)) * np.exp(7j * rng.random((70, 6, 2)))
    beams = encode_beams(profile, rf, np.tile([2j, -1], (70, 1)))
    assert beams.baseband[0].tolist() == [32767j, -16383]
    assert codes.beams_fault(profile, beams) is None
    assert abs(element_weights(profile, beams) - (rf * profile.connected) @ [1j, -0.5]).max() < 0.02


@pytest.mark.parametrize("rf", [np.ones((1, 4, 2)), np.ones((4, 1)), np.full((1, 4, 1), np.nan)])
def test_weights_of_the_wrong_shape_or_nan_are_refused(rf):
    with pytest.raises(InputError, match=r"finite, of shape \[beam, 4 elements, 1 chains\]"):
        encode_beams(board(4), rf + 0j)


def test_banks_split_and_join_and_cannot_be_changed():
    rng = random.Random(3)
    beams = random_beams(rng, random_board(rng), 5)
    joined = codes.join_beams([beams.take(slice(2)), beams.take(np.array([2, 3, 4]))])
    assert all(np.array_equal(getattr(joined, n), getattr(beams, n)) for n in ("phase", "gain", "baseband"))
    with pytest.raises(ValueError, match="read-only"):
        beams.phase[0] = 0


def test_levels_and_gains_are_in_hundredths_of_a_db():
    assert codes.level_codes([-3.014, 0.005, 300]).tolist() == [-301, 1, 30000]
    for level in (300.01, np.nan, -np.inf):
        with pytest.raises(InputError, match="outside ±300 dB"):
            codes.level_codes([level])
    keys = {"rx_gain_min_db": -1.0, "rx_gain_step_db": 0.25, "rx_gain_steps": 3, "words_per_slot": 8}
    baseband = board(baseband=keys).baseband
    assert codes.rx_gains_cdb(baseband).tolist() == [-100, -75, -50]
    assert codes.word_share_cdb(baseband) == round(1000 * np.log10(8))
