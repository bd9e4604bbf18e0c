import hashlib

import numpy as np
import pytest

from beamrig import InputError
from beamrig.antenna.array import AntennaArray
from beamrig.beamforming import codebook
from beamrig.beamforming import omp as pursuit
from beamrig.beamforming.codebook import hierarchical_codebook
from beamrig.beamforming.omp import omp_factorize
from beamrig.beamforming.precoding import loaded_weights
from beamrig.beamforming.tiling import Tree
from rigs.trials import planned, profile_file


def patterns(array, book, level):
    """[beam, direction] power gains, from the codes by the convention's own formula."""
    rows, bits = book.level == level, array.profile.rf.phase_bits
    weights = np.einsum(
        "bec,bc->be", np.exp(2j * np.pi * book.beams.phase[rows] / 2**bits), book.beams.baseband[rows]
    )
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return abs(weights @ np.exp(1j * np.pi * np.outer(np.arange(array.elements), book.directions))) ** 2


@pytest.mark.parametrize(
    ("settings", "nearest"),
    [
        ((100, 2, 3), "96 and 192"),
        ((81, 2, 1), "64 and 128"),
        ((96, 3, 3), "81 and 243"),
        ((2, 2, 3), "is 6"),
    ],
)
def test_a_resolution_that_does_not_suit_names_the_nearest(settings, nearest):
    with pytest.raises(InputError, match=nearest):
        Tree(*settings)


def test_every_direction_is_strongest_in_its_own_sector_and_the_gains_are_the_real_ones():
    bs = planned()[0].bs
    book = hierarchical_codebook(bs, Tree(96, 2, 3))
    assert np.bincount(book.level).tolist() == [0, 6, 12, 24, 48, 96]
    assert book.directions[48] == 0 and np.allclose(np.diff(book.directions[:, 0]), 2 / 96)
    for level, gain in enumerate(book.gains, 1):
        power = patterns(bs, book, level)
        own = np.arange(96) * len(power) // 96
        assert (power.argmax(axis=0) == own).all()
        assert gain == pytest.approx(power[own, np.arange(96)].mean(), rel=1e-3)
    assert book.gains[-1] == pytest.approx(64, rel=1e-3)


def test_with_a_chain_for_each_element_the_codebook_is_exact(tmp_path):
    bs = planned({"bs.profile": profile_file(tmp_path, 8, 8)})[0].bs
    book = hierarchical_codebook(bs, Tree(8, 2, 1))
    for level in (1, 2, 3):
        expected = np.repeat(np.eye(2**level), 8 >> level, axis=1) * 2**level
        assert np.allclose(patterns(bs, book, level), expected, atol=2e-3)


def fingerprint(book):
    return hashlib.sha256(
        book.beams.phase.astype("<u2").tobytes() + (book.beams.baseband + 0).astype("<c16").tobytes()
    ).hexdigest()[:8]


def test_the_codes_are_those_of_every_other_computer():
    plan = planned()[0]
    assert [fingerprint(hierarchical_codebook(end, Tree(96, 2, 3))) for end in (plan.bs, plan.ms)] == [
        "f544111f",
        "35a0f214",
    ]


@pytest.mark.parametrize("bits", [1, 2, 7])
def test_rounding_luck_changes_no_code(bits, monkeypatch):
    ms, tree = planned({"ms.phase_bits": bits})[0].ms, Tree(64, 2, 1)
    clean, random = hierarchical_codebook(ms, tree), np.random.default_rng(bits)

    def shaken(array, target, candidates):
        return omp_factorize(
            array, target + 1e-13 * random.normal(size=target.shape) * abs(target).max(), candidates
        )

    monkeypatch.setattr(codebook, "omp_factorize", shaken)
    assert fingerprint(hierarchical_codebook(AntennaArray(ms.profile), tree)) == fingerprint(clean)


def test_pursuit_makes_the_choices_of_a_plain_one():
    bs, random = planned()[0].bs, np.random.default_rng(1)
    target = random.normal(size=(64, 3)) + 1j * random.normal(size=(64, 3))
    pool = pursuit._steered(bs, "fine")
    columns, chosen, residual = pool.weights.T / np.linalg.norm(pool.weights, axis=1), [], target
    for _ in range(10):
        chosen.append(np.linalg.norm(columns.conj().T @ residual, axis=1).argmax())
        residual = target - columns[:, chosen] @ np.linalg.pinv(columns[:, chosen]) @ target
    hybrid = omp_factorize(bs, target)
    assert len(set(chosen)) == 10 and (hybrid.phase == pool.phase[chosen].T).all()
    fit = target - residual
    assert np.allclose(loaded_weights(bs, hybrid), fit * 3**0.5 / np.linalg.norm(fit), atol=1e-4)


def test_pursuit_stops_when_nothing_is_left():
    bs = planned()[0].bs
    hybrid = omp_factorize(bs, np.exp(-1j * np.pi * 0.5 * np.arange(64))[:, None])
    assert np.count_nonzero(hybrid.baseband) == 1
    assert (hybrid.phase[:4, 0] == [0, 96, 64, 32]).all()  # −90° an element points at +30°


def test_beams_that_share_a_slot_keep_to_their_own_chains():
    ms = planned()[0].ms
    for together, used in ((6, 1), (2, 2)):
        books = [
            hierarchical_codebook(ms, Tree(96, 2, 3), chains=range(first, first + 6 // together))
            for first in range(0, 6, 6 // together)
        ]
        owners = np.array([book.beams.baseband.any(axis=0) for book in books])
        assert (owners.sum(axis=0) <= 1).all() and (owners.sum(axis=1) == used).all()
        for book, own in zip(books, owners, strict=True):
            assert not book.beams.phase[..., ~own].any()
            assert (patterns(ms, book, 1).argmax(axis=0) == np.arange(96) // 16).mean() > 0.9
