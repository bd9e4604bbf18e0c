"""Every pair of N steered beams is measured once, with no feedback. The MS then reports L_d paths on the grid.

Over a band, powers are summed over the subcarriers, and each path gets a delay. Its directions are then reported
off the grid, as a precoder can only follow the squint of a path whose direction it knows.
"""

import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.antenna.paths import Paths
from beamrig.beamforming.scans import Scan, scan, scan_grids, scan_slots
from beamrig.estimation.detection import detection_threshold
from beamrig.numerics.units import abs_squared
from beamrig.protocol import feedback, path_report
from beamrig.protocol.requests import Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import (
    BsHalf,
    Estimate,
    Evidence,
    MsHalf,
    Needs,
    Outline,
    Round,
    Setup,
    Strategy,
)
from beamrig.strategies.band_sums import Taps
from beamrig.strategies.carrier import FITTED_WITHOUT_PHASE, sizes_fit_better
from beamrig.strategies.exhaustive.pursuit import (
    Found,
    Pursued,
    beam_responses,
    pursue,
    pursue_sizes,
    strongest_pair,
)
from beamrig.strategies.power_allocation import powers_for_error
from beamrig.strategies.steered import defaults, grid_codebook
from beamrig_profiles import InputError, limits
from beamrig_profiles.arrays import Complex, Ints

_TILE_SLOTS = 4096  # taken at once
_TILE_SAMPLES = 1 << 17  # the most for slots × subcarriers, for the sake of memory
_STRONG = (
    0.1  # the fits with and without phase are compared on outputs with this of the strongest one's power
)


class _Sizes(NamedTuple):
    """The BS's beams, the MS's slots for each, the directions that each end can report, and the paths."""

    bs_beams: int
    hold: int
    departures: int
    arrivals: int
    paths: int

    @property
    def widths(self) -> tuple[int, int, int]:
        """The bits of a path's departure, arrival and gain in a narrowband report."""
        return feedback.width(self.departures), feedback.width(self.arrivals), feedback.GAIN_BITS


def _sizes(setup: Setup) -> _Sizes:
    training = setup.training
    bs_beams, departures = (len(grid.centres) for grid in scan_grids(setup.bs, training.resolution, None))
    ms_beams, arrivals = (
        len(grid.centres) for grid in scan_grids(setup.ms, training.resolution, training.aoa_grid_deg)
    )
    hold = scan_slots(setup.ms, ms_beams, training.receive == "parallel")
    return _Sizes(bs_beams, hold, departures, arrivals, min(training.paths, bs_beams * ms_beams))


def _report_bits(setup: Setup) -> int:
    sizes = _sizes(setup)
    return path_report.report_bits(setup, sizes.paths) if setup.band.wide else sizes.paths * sum(sizes.widths)


def _tiles(setup: Setup) -> Iterator[tuple[range, range]]:
    """Rows of the BS's bank and of the MS's, all of whose pairs are one round.

    The MS keeps a tableful of beams while the BS goes through all of its own, so tables are seldom refilled.
    """
    sizes = _sizes(setup)
    page = min(sizes.hold, setup.ms.profile.rf.table_depth or _TILE_SLOTS)
    block = max(1, min(_TILE_SLOTS, _TILE_SAMPLES // setup.band.subcarriers) // page)
    for ms_first in range(0, sizes.hold, page):
        for bs_first in range(0, sizes.bs_beams, block):
            yield range(sizes.bs_beams)[bs_first:][:block], range(sizes.hold)[ms_first:][:page]


def outline(setup: Setup) -> Outline:
    training, sizes = setup.training, _sizes(setup)
    if not training.coherent and sizes.paths > 1:
        raise InputError(
            "training.coherent = false: exhaustive search needs the carrier phase to hold for more than one "
            "path; set training.paths = 1, or use the compressive or posterior strategy"
        )
    for array, rows in ((setup.bs, sizes.bs_beams), (setup.ms, sizes.hold)):
        if (weights := rows * array.elements * array.chains) > limits.CODEBOOK_WEIGHTS:
            raise InputError(
                f"exhaustive search needs {weights:,} weights on {array.profile.name}, past the limit of "
                f"{limits.CODEBOOK_WEIGHTS:,}; lower training.resolution, or use fewer chains"
            )
    rounds = tuple(Round(len(tx) * len(rx), len(tx), len(rx), None) for tx, rx in _tiles(setup))
    return Outline(rounds, _report_bits(setup), sizes.bs_beams, sizes.hold)


def _scans(setup: Setup) -> tuple[Scan, Scan, float]:
    """Both ends' beams, and the power: as set, or the first corollary's for one stage with every pair in it."""
    training = setup.training
    bs = scan(setup.bs, training.resolution, None, False)
    ms = scan(setup.ms, training.resolution, training.aoa_grid_deg, training.receive == "parallel")
    if training.snr_db is not None:
        return bs, ms, 10 ** (training.snr_db / 10)
    branching = max(math.sqrt(len(bs.directions) * len(ms.directions)), 2)
    return (
        bs,
        ms,
        powers_for_error([bs.gain * ms.gain], branching, training.error_target, setup.mean_gain).item(),
    )


def _paths(setup: Setup, departures: Coordinates, arrivals: Coordinates, taps: Taps) -> Paths:
    return taps.paths(setup, setup.bs.view.clipped(departures), setup.ms.view.clipped(arrivals))


def bs_half(setup: Setup) -> BsHalf:
    (bs, ms, power), sizes = _scans(setup), _sizes(setup)
    for tx, rx in _tiles(setup):
        yield Transmit(bs.beams, np.repeat(tx, len(rx)), 10 * math.log10(power))

    report = yield Expect(_report_bits(setup))
    if setup.band.wide:
        return Estimate(path_report.paths_from_bits(setup, report))
    arrival_at, gain_at, size = np.cumsum(sizes.widths).tolist()
    fields = [report[path * size : (path + 1) * size] for path in range(sizes.paths)]
    departures = [feedback.from_bits(field[:arrival_at]) % sizes.departures for field in fields]
    arrivals = [feedback.from_bits(field[arrival_at:gain_at]) % sizes.arrivals for field in fields]
    gains = np.array([feedback.gain_from_bits(field[gain_at:]) for field in fields])
    return Estimate(_paths(setup, bs.reported[departures], ms.reported[arrivals], Taps(gains, None)))


def ms_half(setup: Setup) -> MsHalf:
    (bs, ms, power), sizes = _scans(setup), _sizes(setup)
    outputs = yield from _measure(setup, bs, ms)
    without_phase = None
    if setup.training.coherent:
        pursued = pursue(setup, bs, ms, outputs, sizes.paths)
        found, without_phase = pursued.found, _fit_if_phase_moved(setup, bs, ms, outputs, pursued)
    elif setup.band.wide or 2 in (setup.bs.view.axes, setup.ms.view.axes):
        found = pursue_sizes(
            setup, bs, ms, outputs, 1
        )  # squint, or a panel's coarse grid, blurs the best pair
    else:
        found = strongest_pair(setup, bs, ms, outputs)
    found = without_phase or found

    paths = _paths(setup, found.departures, found.arrivals, found.taps)
    if setup.band.wide:
        report = path_report.paths_to_bits(setup, paths)
    else:
        departures, arrivals = (
            _nearest(setup.bs, bs, found.departures),
            _nearest(setup.ms, ms, found.arrivals),
        )
        report = ()
        for *entries, gain in zip(departures, arrivals, feedback.gains_to_bits(paths.gain), strict=True):
            report += sum(map(feedback.to_bits, entries, sizes.widths), ()) + gain
        if without_phase is None:
            paths = _paths(setup, bs.reported[departures], ms.reported[arrivals], found.taps)
    yield Feedback(report, report=True)

    paths = paths.scaled(power**-0.5)
    evidence = Evidence(found.snr, detection_threshold(len(bs.places) * len(ms.places)), summed=len(outputs))
    return Estimate(paths, evidence.passed, (FITTED_WITHOUT_PHASE,) * bool(without_phase), evidence=evidence)


def _measure(setup: Setup, bs: Scan, ms: Scan) -> Generator[Listen, Any, Complex]:
    """[subcarrier, BS beam, MS beam]: the output of every pair."""
    (slots, _, per_slot), tones = ms.mixes.shape, setup.band.subcarriers
    outputs = np.zeros((tones, len(bs.directions), per_slot, slots), dtype=np.complex128)
    for tx, rx in _tiles(setup):
        samples = (yield Listen(ms.beams, np.tile(rx, len(tx)))).reshape(len(tx), len(rx), tones, -1)
        outputs[:, tx.start : tx.stop, :, rx.start : rx.stop] = np.einsum(
            "bskc,sco->kbos", samples, ms.mixes[rx]
        )
    return outputs.reshape(*outputs.shape[:2], -1)[..., : len(ms.directions)]


def _fit_if_phase_moved(
    setup: Setup, bs: Scan, ms: Scan, outputs: Complex, coherent: Pursued
) -> Found | None:
    """The paths from the outputs' sizes alone, if they explain the strong outputs far better than `coherent`.

    All subcarriers share the carrier's phase, so the one with the strongest output stands for them.
    """
    tone = int(np.argmax([abs_squared(each).max() for each in outputs]))
    powers, offset_hz = abs_squared(outputs[tone]), setup.band.offsets_hz[[tone]]
    if powers.max() < detection_threshold(outputs.size):
        return None
    rows, columns = np.nonzero(powers >= _STRONG * powers.max())

    def predicted(paths: Found | Pursued, gains: Complex) -> Complex:
        """[strong output, path]."""
        (sent,) = beam_responses(setup.bs, bs, paths.departures, offset_hz)
        (heard,) = beam_responses(setup.ms, ms, paths.arrivals, offset_hz)
        return np.asarray(sent[rows] * heard[columns] * gains)

    strong, energy = outputs[tone, rows, columns], powers[rows, columns].sum()
    misfit = abs_squared(strong - predicted(coherent, coherent.gains[tone]).sum(axis=1)).sum()
    if not sizes_fit_better(misfit, 0, energy):
        return None
    rival = pursue_sizes(setup, bs, ms, outputs, len(coherent.departures))
    sizes = np.linalg.norm(predicted(rival, rival.taps.gains), axis=1)
    return rival if sizes_fit_better(misfit, ((np.abs(strong) - sizes) ** 2).sum(), energy) else None


def _nearest(array: AntennaArray, beams: Scan, coordinates: Coordinates) -> Ints:
    """[path]: the entries of the report's grid that stand for these directions."""
    apart = array.view.difference(coordinates[:, None], beams.reported) / array.view.beamwidth
    exact = (coordinates[:, None] == beams.reported).all(
        axis=2
    )  # of two aliases, keep the one that was found
    return np.asarray(((apart**2).sum(axis=2) - exact).argmin(axis=1))


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    needs=Needs(without_phase=lambda training: {"paths": 1} if training.paths > 1 else {}, wideband=True),
    defaults=defaults,
    codebook=grid_codebook,
)
