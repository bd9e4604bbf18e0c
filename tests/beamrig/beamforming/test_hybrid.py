"""The precoder of a given matrix, judged by a rate that is written out here."""

import numpy as np
import pytest

from beamrig.antenna.array import antenna_array
from beamrig.beamforming.hybrid import hybrid_precoder, spectral_efficiency
from beamrig_profiles import InputError, load_profile
from rigs.trials import profile_file


def random_channel(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def textbook_rate(h, f, w, snr_db):
    g = w.conj().T @ h @ f
    snr = 10 ** (snr_db / 10) / f.shape[1]
    return np.log2(np.linalg.det(np.eye(len(g)) + snr * np.linalg.inv(w.conj().T @ w) @ g @ g.conj().T).real)


def digital_rate(h, streams):
    return np.log2(1 + np.linalg.svd(h, compute_uv=False)[..., :streams] ** 2 / streams).sum(axis=-1).mean()


def rate(h, *args, **keys):
    design = hybrid_precoder(h, *args, **keys)
    return spectral_efficiency(h, design.precoder, design.combiner)


@pytest.mark.parametrize("method", ["refined", "omp"])
@pytest.mark.parametrize("band", [(), (5,)])
def test_the_matrices_are_what_phase_shifters_can_load(method, band):
    h = random_channel(*band, 8, 16)
    design = hybrid_precoder(h, 2, bs_chains=3, ms_chains=2, phase_bits=3, method=method)
    assert (design.f_rf.shape, design.f_bb.shape) == ((16, 3), (*band, 3, 2))
    assert (design.w_rf.shape, design.w_bb.shape) == ((8, 2), (*band, 2, 2))
    assert np.allclose(design.f_rf**8, 1, atol=1e-3) and np.allclose(design.w_rf**8, 1, atol=1e-3)
    assert np.allclose(np.linalg.norm(design.precoder, axis=(-2, -1)) ** 2, 2)
    each = [textbook_rate(h[k], design.precoder[k], design.combiner[k], 7) for k in np.ndindex(band)]
    assert spectral_efficiency(h, design.precoder, design.combiner, 7) == pytest.approx(np.mean(each))


def test_two_chains_a_stream_reach_the_digital_rate_and_pursuit_does_not():
    h, keys = random_channel(12, 24), {"bs_chains": 4, "ms_chains": 4}
    assert rate(h, 2, **keys) > 0.999 * digital_rate(h, 2) > 1.05 * rate(h, 2, method="omp", **keys)


def test_one_chain_a_stream_beats_the_phases_of_the_singular_vectors():
    for seed in range(3):
        h = random_channel(16, 36, seed=seed)
        left, _, right = np.linalg.svd(h)
        f, w = (np.exp(1j * np.angle(end[:, :3])) for end in (right.conj().T, left))
        assert rate(h, 3) > spectral_efficiency(h, f, w)


@pytest.mark.parametrize("method", ["refined", "omp"])
def test_spare_chains_follow_a_path_that_squints(method):
    scales = 1 + np.linspace(-0.04, 0.04, 16)[:, None, None]
    h = np.exp(1j * np.pi * scales * (0.7 * np.arange(8)[:, None] + 0.8 * np.arange(64)))
    assert rate(h, bs_chains=1, method=method) < 0.85 * digital_rate(h, 1)
    assert rate(h, bs_chains=4, method=method) > 0.99 * digital_rate(h, 1)


@pytest.mark.parametrize("band", [(), (3,)])
def test_a_boards_subarrays_are_kept(tmp_path, band):
    board = antenna_array(load_profile(profile_file(tmp_path, 16, 4, 'connection = "subarrays"')))
    design = hybrid_precoder(random_channel(*band, 4, 16), 2, bs=board)
    assert np.array_equal(design.f_rf != 0, np.arange(16)[:, None] // 4 == np.arange(4))


@pytest.mark.parametrize("h", [np.zeros((4, 4)), np.zeros((2, 4, 4)), np.ones((4, 4)), 1e-9 * np.eye(4)])
def test_a_channel_with_too_few_modes_or_none_still_gets_a_design(h):
    assert rate(h, 2) > digital_rate(h, 2) - 1e-3


def test_the_design_does_not_hang_on_how_the_snr_is_shared_with_the_channel():
    h = random_channel(8, 16)
    loud, faint = hybrid_precoder(h, 2, snr_db=0), hybrid_precoder(h * 1e-6, 2, snr_db=120)
    assert np.allclose(loud.precoder, faint.precoder, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda h: hybrid_precoder(h[0]), r"shape \[8\], and must be \[N_MS, N_BS\]"),
        (lambda h: hybrid_precoder(h * np.nan), "NaN"),
        (lambda h: hybrid_precoder(h, 5), "streams = 5.*1 to 4"),
        (lambda h: hybrid_precoder(h, 2, ms_chains=1), "cannot carry 2 streams"),
        (lambda h: hybrid_precoder(h, bs_chains=9), "bs_chains = 9.*1 to 8"),
        (lambda h: hybrid_precoder(h, phase_bits=0), "phase_bits"),
        (lambda h: hybrid_precoder(h, snr_db=[0, 10]), "one number"),
        (lambda h: hybrid_precoder(h, method="svd"), '"refined" or "omp"'),
        (lambda h: hybrid_precoder(h, bs=antenna_array(load_profile("paper-bs"))), "64 elements"),
        (lambda h: spectral_efficiency(h, np.ones((2, 8)), np.ones(4)), "N_BS = 8.*transpose"),
        (lambda h: spectral_efficiency([h, h], np.ones(8), np.ones((3, 4, 1))), "subcarrier = 2"),
    ],
)
def test_a_wrong_argument_gets_what_was_expected(call, message):
    with pytest.raises(InputError, match=message):
        call(random_channel(4, 8))
