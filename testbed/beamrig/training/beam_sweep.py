"""A sweep over every pair of beams from codebook files, as a vendor's firmware would train.

The link then uses the strongest pair itself. That needs only powers, and no model of the arrays, so it also
works with a vendor's beams on a board that was never calibrated; only the angles need the model.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from beamrig.beams.aperture import Aperture
from beamrig.beams.codebook import steered_beams
from beamrig.beams.pursuit import Hybrid, first_best
from beamrig.beams.quality import enough_directions, patterns, peaks
from beamrig.paths import NO_PATHS, Paths, degrees
from beamrig.training import feedback
from beamrig.training.detection import detection_threshold
from beamrig.training.strategy import (
    BsHalf,
    Decision,
    Estimate,
    Expect,
    Feedback,
    Listen,
    MsHalf,
    Outline,
    Round,
    Setup,
    Strategy,
    Transmit,
)
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.exports import Book

Books = tuple[Book | None, Book | None]


@dataclass(frozen=True, kw_only=True)
class Chosen(Estimate):
    """An estimate that names the weights to load, so that none are designed from its paths."""

    weights: Hybrid


class _Bank(NamedTuple):
    """numbers: what the file calls each beam. sines, gains: each beam's peak."""

    beams: Beams
    numbers: list[int]
    sines: Real
    gains: Real

    def hybrid(self, row: int) -> Hybrid:
        return Hybrid(self.beams.phase[row], self.beams.gain[row], self.beams.baseband[row, :, None])


def sweep_strategy(bs: Book | None, ms: Book | None) -> Strategy:
    """An end without a codebook steers to each of the `training.resolution` directions."""
    books = bs, ms
    return Strategy(partial(_bs_half, books), partial(_ms_half, books), partial(_outline, books))


def _size(array: Aperture, book: Book | None, resolution: int) -> int:
    return len(book.beams) if book else resolution if array.elements > 1 else 1


@lru_cache(maxsize=8)
def _bank(array: Aperture, book: Book | None, resolution: int) -> _Bank:
    beams = book.beams if book else steered_beams(array, array.grid(_size(array, book, resolution)))
    numbers = list((book and book.about.entries) or range(len(beams)))
    return _Bank(beams, numbers, *peaks(array, array.shapes(beams).weights))


def _scheme(books: Books, setup: Setup) -> tuple[_Bank, _Bank, float]:
    """By default the power is such that a Rayleigh path on the beams' peaks is missed with probability δ."""
    training = setup.training
    tx, rx = _bank(setup.bs, books[0], training.resolution), _bank(setup.ms, books[1], training.resolution)
    if training.snr_db is not None:
        return tx, rx, float(training.snr_db)
    needed = detection_threshold(len(tx.beams) * len(rx.beams)) / training.error_target
    return tx, rx, 10 * math.log10(needed / (setup.mean_gain * tx.gains.mean() * rx.gains.mean()))


def _outline(books: Books, setup: Setup) -> Outline:
    resolution = setup.training.resolution
    tx, rx = _size(setup.bs, books[0], resolution), _size(setup.ms, books[1], resolution)
    return Outline((Round(tx * rx, tx, rx, None),), feedback.width(tx), tx, rx)  # its one feedback closes it


def _bs_half(books: Books, setup: Setup) -> BsHalf:
    tx, rx, power_db = _scheme(books, setup)
    yield Transmit(tx.beams, np.arange(len(tx.beams)).repeat(len(rx.beams)), power_db)
    row = feedback.from_bits((yield Expect(feedback.width(len(tx.beams))))) % len(tx.beams)
    return Chosen(NO_PATHS, weights=tx.hybrid(row))


def _ms_half(books: Books, setup: Setup) -> MsHalf:
    tx, rx, power_db = _scheme(books, setup)
    f, (w, baseband) = setup.bs.shapes(tx.beams).weights, setup.ms.shapes(rx.beams)[:2]
    samples = yield Listen(rx.beams, np.tile(np.arange(len(w)), len(f)))
    y = (samples.reshape(len(f), len(w), -1) * baseband).sum(axis=2)
    i, j = divmod(int(abs(y).argmax()), len(w))
    snr = abs(y[i, j]) ** 2
    chosen = tx.numbers[i], rx.numbers[j], degrees(tx.sines[i]), degrees(rx.sines[j])
    decision = Decision(1, 1, tx.numbers, rx.numbers, *chosen, 10 * math.log10(max(snr, 1e-30)))
    yield Feedback(feedback.to_bits(i, feedback.width(len(f))), decision=decision)
    aod, aoa = _direction(setup.bs, f, abs(y[:, j]), i), _direction(setup.ms, w, abs(y[i]), j)
    response = (f[i] @ setup.bs.steering(aod)) * (w[j] @ setup.ms.steering(aoa)) * 10 ** (power_db / 20)
    detected = bool(snr > detection_threshold(y.size))
    return Chosen(Paths(aod, aoa, y[i, j] / response), detected, weights=rx.hybrid(j))


def _direction(array: Aperture, weights: Complex, sizes: Real, winner: int) -> Real:
    """The sine, within 6 dB of the winning beam's peak, at which the beams' patterns best fit the outputs' sizes."""
    sines = array.grid(4 * enough_directions(array))
    own = patterns(array, weights[[winner]], sines)[0]
    near = np.argsort(-own.round(9), kind="stable")[: min(np.count_nonzero(own >= own.max() / 4), 4096)]
    model = np.sqrt(patterns(array, weights, sines[near]))
    return sines[near[[first_best(sizes @ model / np.linalg.norm(model, axis=0))]]]


STRATEGY = sweep_strategy(None, None)
