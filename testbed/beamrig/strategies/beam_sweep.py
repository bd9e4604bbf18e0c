"""A sweep over every pair of beams from codebook files, as a vendor's firmware would train.

The link then uses the strongest pair itself. That needs only powers, and no model of the arrays, so it also
works with a vendor's beams on a board that was never calibrated; only the angles need the model.
An end without a file steers to each of the `training.resolution` directions. Over a band, a pair's power is the
sum of its subcarriers'.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import NO_PATHS, Paths
from beamrig.beamforming.patterns import Angles, angles_of, peaks
from beamrig.estimation.detection import detection_threshold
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
from beamrig.strategies.band_sums import band_sizes, fit_one_tap, subbands
from beamrig.strategies.selectable import selectable_count, swept_beams
from beamrig.strategies.steered import defaults, direction_from_sizes, grid_codebook
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.exports import CodebookFile

_SILENCE = 1e-30  # stands for an output of 0, which has no value in dB
_ROUND_SAMPLES = 1 << 17  # slots × subcarriers that a wideband sweep takes at once, for the sake of memory


class _Bank(NamedTuple):
    """numbers: what the file calls each beam. angles, gains: each beam's peak."""

    beams: Beams
    numbers: list[int]
    angles: Sequence[Angles | tuple[None, None]]
    gains: Real


@lru_cache(maxsize=8)
def _bank(array: AntennaArray, file: CodebookFile | None, resolution: int) -> _Bank:
    beams = swept_beams(array, file, resolution)
    numbers = list((file and file.header.entries) or range(len(beams)))
    if array.profile.rf.fixed_beams:
        return _Bank(beams, numbers, [(None, None)] * len(beams), np.ones(len(beams)))
    directions, gains = peaks(array, array.shapes(beams).weights)
    return _Bank(beams, numbers, angles_of(array, directions), gains)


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


def _rounds(setup: Setup, tx: int, rx: int) -> list[range]:
    """The rows of the BS's bank that each round sends, when the banks have so many beams."""
    size = max(_ROUND_SAMPLES // (rx * setup.band.subcarriers), 1) if setup.band.wide else tx
    return [range(tx)[first : first + size] for first in range(0, tx, size)]


def outline(setup: Setup) -> Outline:
    resolution = setup.training.resolution
    tx, rx = (
        selectable_count(setup.bs, setup.codebooks[0], resolution),
        selectable_count(setup.ms, setup.codebooks[1], resolution),
    )
    rounds = tuple(Round(len(rows) * rx, len(rows), rx, None) for rows in _rounds(setup, tx, rx))
    return Outline(rounds, feedback.width(tx), tx, rx)  # its one feedback closes it


def bs_half(setup: Setup) -> BsHalf:
    tx, rx, power_db = _scheme(setup)
    for rows in _rounds(setup, len(tx.beams), len(rx.beams)):
        yield Transmit(tx.beams, np.repeat(rows, len(rx.beams)), power_db)
    row = feedback.from_bits((yield Expect(feedback.width(len(tx.beams))))) % len(tx.beams)
    return Estimate(NO_PATHS, beam=tx.beams.take(slice(row, row + 1)))


def ms_half(setup: Setup) -> MsHalf:
    tx, rx, power_db = _scheme(setup)
    f, (w, baseband) = setup.bs.shapes(tx.beams).weights, setup.ms.shapes(rx.beams)[:2]
    tones = setup.band.subcarriers
    outputs = np.zeros((tones, len(f), len(w)), dtype=np.complex128)
    for rows in _rounds(setup, len(f), len(w)):
        samples = (yield Listen(rx.beams, np.tile(np.arange(len(w)), len(rows)))).reshape(
            len(rows), len(w), tones, -1
        )
        outputs[:, rows.start : rows.stop] = (samples.transpose(2, 0, 1, 3) * baseband).sum(axis=3)
    sizes = band_sizes(outputs)
    best_tx, best_rx = divmod(int(sizes.argmax()), len(w))
    snr = sizes[best_tx, best_rx] ** 2
    (aod_deg, aod_el_deg), (aoa_deg, aoa_el_deg) = tx.angles[best_tx], rx.angles[best_rx]
    winner = tx.numbers[best_tx], rx.numbers[best_rx], aod_deg, aoa_deg, 10 * math.log10(max(snr, _SILENCE))
    decision = Decision(1, 1, tx.numbers, rx.numbers, *winner, aod_el_deg, aoa_el_deg)
    yield Feedback(feedback.to_bits(best_tx, feedback.width(len(f))), decision=decision)

    evidence = Evidence(tones * snr, detection_threshold(sizes.size), summed=tones)
    paths = NO_PATHS  # of fixed beams, which point nowhere known
    if setup.bs.view.axes or setup.ms.view.axes or sizes.size == 1:
        paths = _path(setup, f, w, outputs, best_tx, best_rx).scaled(10 ** (-power_db / 20))
    beam = rx.beams.take(slice(best_rx, best_rx + 1))
    return Estimate(
        paths, evidence.passed, beam=beam, bs_beam=best_tx, powers=sizes.ravel() ** 2, evidence=evidence
    )


def _path(setup: Setup, f: Complex, w: Complex, outputs: Complex, best_tx: int, best_rx: int) -> Paths:
    """The one behind the strongest pair of beams, with its gain times the transmit amplitude."""
    parts = subbands(setup)
    aod = direction_from_sizes(setup.bs, f, parts.sizes(outputs[:, :, best_rx]), best_tx, parts.offsets_hz)
    aoa = direction_from_sizes(setup.ms, w, parts.sizes(outputs[:, best_tx]), best_rx, parts.offsets_hz)
    return fit_one_tap(setup, f[best_tx], w[best_rx], aod, aoa, outputs[:, best_tx, best_rx]).paths(
        setup, aod, aoa
    )


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    needs=Needs(streams=1, codebook_files=True, wideband=True),
    defaults=defaults,
    codebook=grid_codebook,
    display=Display(outputs=lambda setup: [np.ones(setup.ms.chains)]),
)
