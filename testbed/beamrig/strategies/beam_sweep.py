"""A sweep over every pair of beams from codebook files, as a vendor's firmware would train.

The link then uses the strongest pair itself. That needs only powers, and no model of the arrays, so it also
works with a vendor's beams on a board that was never calibrated; only the angles need the model.
An end without a file steers to each of the `training.resolution` directions.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import degrees
from beamrig.antenna.paths import NO_PATHS, Paths
from beamrig.beamforming.codebook import steered_beams
from beamrig.beamforming.patterns import enough_directions, patterns, peaks
from beamrig.estimation.detection import detection_threshold
from beamrig.numerics.ties import first_best
from beamrig.protocol import feedback
from beamrig.protocol.requests import Decision, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import (
    BsHalf,
    Display,
    Estimate,
    Evidence,
    MsHalf,
    Needs,
    Outline,
    Round,
    Setup,
    Strategy,
)
from beamrig.strategies.steered import grid_codebook
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.exports import CodebookFile


class _Bank(NamedTuple):
    """numbers: what the file calls each beam. sines, gains: each beam's peak."""

    beams: Beams
    numbers: list[int]
    sines: Real
    gains: Real


def _size(array: AntennaArray, book: CodebookFile | None, resolution: int) -> int:
    return len(book.beams) if book else resolution if array.elements > 1 else 1


@lru_cache(maxsize=8)
def _bank(array: AntennaArray, book: CodebookFile | None, resolution: int) -> _Bank:
    beams = book.beams if book else steered_beams(array, array.grid(_size(array, book, resolution)))
    numbers = list((book and book.header.entries) or range(len(beams)))
    directions, gains = peaks(array, array.shapes(beams).weights)
    return _Bank(beams, numbers, directions[:, :1].sum(axis=1), gains)


def _scheme(setup: Setup) -> tuple[_Bank, _Bank, float]:
    """By default the power is such that a Rayleigh path on the beams' peaks is missed with probability δ."""
    training = setup.training
    tx, rx = (
        _bank(setup.bs, setup.codebooks[0], training.resolution),
        _bank(setup.ms, setup.codebooks[1], training.resolution),
    )
    if training.snr_db is not None:
        return tx, rx, float(training.snr_db)
    needed = detection_threshold(len(tx.beams) * len(rx.beams)) / training.error_target
    return tx, rx, 10 * math.log10(needed / (setup.mean_gain * tx.gains.mean() * rx.gains.mean()))


def outline(setup: Setup) -> Outline:
    resolution = setup.training.resolution
    tx, rx = _size(setup.bs, setup.codebooks[0], resolution), _size(setup.ms, setup.codebooks[1], resolution)
    return Outline((Round(tx * rx, tx, rx, None),), feedback.width(tx), tx, rx)  # its one feedback closes it


def bs_half(setup: Setup) -> BsHalf:
    tx, rx, power_db = _scheme(setup)
    yield Transmit(tx.beams, np.arange(len(tx.beams)).repeat(len(rx.beams)), power_db)
    row = feedback.from_bits((yield Expect(feedback.width(len(tx.beams))))) % len(tx.beams)
    return Estimate(NO_PATHS, beam=tx.beams.take(slice(row, row + 1)))


def ms_half(setup: Setup) -> MsHalf:
    tx, rx, power_db = _scheme(setup)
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
    evidence, beam = Evidence(snr, detection_threshold(y.size)), rx.beams.take(slice(j, j + 1))
    return Estimate(Paths(aod, aoa, y[i, j] / response), evidence.passed, beam=beam, evidence=evidence)


def _direction(array: AntennaArray, weights: Complex, sizes: Real, winner: int) -> Real:
    """The sine, within 6 dB of the winning beam's peak, at which the beams' patterns best fit the outputs' sizes."""
    sines = array.grid(4 * enough_directions(array))
    own = patterns(array, weights[[winner]], sines)[0]
    near = np.argsort(-own.round(9), kind="stable")[: min(np.count_nonzero(own >= own.max() / 4), 4096)]
    model = np.sqrt(patterns(array, weights, sines[near]))
    return sines[near[[first_best(sizes @ model / np.linalg.norm(model, axis=0))]]]


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    needs=Needs(streams=1, codebook_files=True),
    codebook=grid_codebook,
    display=Display(outputs=lambda setup: [np.ones(setup.ms.chains)]),
)
