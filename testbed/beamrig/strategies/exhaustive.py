"""Exhaustive search, the paper's baseline: every pair of N steered beams is measured once, with no feedback.

The MS then takes L_d paths from the grid, each the best match to what the earlier ones leave unexplained.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.beamforming.scans import Scan, scan, scan_slots
from beamrig.estimation.detection import detection_threshold
from beamrig.protocol import feedback
from beamrig.protocol.requests import Bits, Expect, Feedback, Listen, Transmit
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
from beamrig.strategies import power_allocation as power
from beamrig.strategies.steered import grid_codebook
from beamrig_profiles import InputError, limits
from beamrig_profiles.arrays import Complex, Real

_TILE_SLOTS = 4096  # taken at once
_BLOCK_PAIRS = 1 << 18  # scored at once
_CELL = np.linspace(-0.5, 0.5, 17)  # places in a cell of the grid


class _Sizes(NamedTuple):
    """Directions at each end, the MS's slots for one BS beam, and the paths to report."""

    departures: int
    arrivals: int
    hold: int
    paths: int

    @property
    def widths(self) -> tuple[int, int, int]:
        """The bits of a path's departure, arrival and gain in the report."""
        return feedback.width(self.departures), feedback.width(self.arrivals), feedback.GAIN_BITS


def _sizes(setup: Setup) -> _Sizes:
    training = setup.training
    departures = training.resolution if setup.bs.elements > 1 else 1
    arrivals = training.aoa_grid_deg[2] if training.aoa_grid_deg else training.resolution
    arrivals = arrivals if setup.ms.elements > 1 else 1
    hold = scan_slots(setup.ms, arrivals, training.receive == "parallel")
    return _Sizes(departures, arrivals, hold, min(training.paths, departures * arrivals))


def _tiles(setup: Setup) -> Iterator[tuple[range, range]]:
    """Rows of the BS's bank and of the MS's, all of whose pairs are one round.

    The MS keeps a tableful of beams while the BS goes through all of its own, so tables are seldom refilled.
    """
    sizes = _sizes(setup)
    page = min(sizes.hold, setup.ms.profile.rf.table_depth or _TILE_SLOTS)
    block = max(1, _TILE_SLOTS // page)
    for ms_first in range(0, sizes.hold, page):
        for bs_first in range(0, sizes.departures, block):
            yield range(sizes.departures)[bs_first:][:block], range(sizes.hold)[ms_first:][:page]


def outline(setup: Setup) -> Outline:
    training, sizes = setup.training, _sizes(setup)
    if not training.coherent and sizes.paths > 1:
        raise InputError(
            "training.coherent = false: exhaustive search needs the carrier phase to hold for more than one "
            "path; set training.paths = 1, or use the compressive or posterior strategy"
        )
    for array, rows in ((setup.bs, sizes.departures), (setup.ms, sizes.hold)):
        if (weights := rows * array.elements * array.chains) > limits.CODEBOOK_WEIGHTS:
            raise InputError(
                f"exhaustive search needs {weights:,} weights on {array.profile.name}, past the limit of "
                f"{limits.CODEBOOK_WEIGHTS:,}; lower training.resolution, or use fewer chains"
            )
    rounds = tuple(Round(len(tx) * len(rx), len(tx), len(rx), None) for tx, rx in _tiles(setup))
    return Outline(rounds, sizes.paths * sum(sizes.widths), sizes.departures, sizes.hold)


def _scans(setup: Setup) -> tuple[Scan, Scan, float]:
    """Both ends' beams, and the power: as set, or the first corollary's for one stage with every pair in it."""
    training, sizes = setup.training, _sizes(setup)
    limits_deg = training.aoa_grid_deg[:2] if training.aoa_grid_deg and sizes.arrivals > 1 else None
    bs = scan(setup.bs, sizes.departures, None, False)
    ms = scan(setup.ms, sizes.arrivals, limits_deg, training.receive == "parallel")
    if training.snr_db is not None:
        return bs, ms, 10 ** (training.snr_db / 10)
    branching = max(math.sqrt(sizes.departures * sizes.arrivals), 2)
    powers = power.powers_for_error([bs.gain * ms.gain], branching, training.error_target, setup.mean_gain)
    return bs, ms, powers.item()


def bs_half(setup: Setup) -> BsHalf:
    (bs, ms, level), sizes = _scans(setup), _sizes(setup)
    for tx, rx in _tiles(setup):
        yield Transmit(bs.beams, np.repeat(tx, len(rx)), 10 * math.log10(level))

    first, second, size = np.cumsum(sizes.widths).tolist()
    report = yield Expect(sizes.paths * size)
    fields = [report[path * size : (path + 1) * size] for path in range(sizes.paths)]
    departures = [feedback.from_bits(field[:first]) % sizes.departures for field in fields]
    arrivals = [feedback.from_bits(field[first:second]) % sizes.arrivals for field in fields]
    gains = np.array([feedback.gain_from_bits(field[second:]) for field in fields])
    return Estimate(Paths(bs.sines[departures], ms.sines[arrivals], gains))


class _Found(NamedTuple):
    """Places on the grids, gains times the transmit amplitude, and the SNR that the first was found at."""

    departures: list[int]
    arrivals: list[int]
    gains: Complex
    snr: float


def ms_half(setup: Setup) -> MsHalf:
    """Keeps no samples: only their sum back in the elements' space, and the strongest output."""
    (bs, ms, level), sizes = _scans(setup), _sizes(setup)
    matched = np.zeros((setup.bs.elements, setup.ms.elements), dtype=np.complex128)
    peak, winner = -1.0, (0, 0, 0j)
    for tx, rx in _tiles(setup):
        samples = yield Listen(ms.beams, np.tile(rx, len(tx)))
        outputs = np.einsum("bsc,sco->bso", samples.reshape(len(tx), len(rx), -1), ms.mixes[rx])
        heard = outputs.reshape(len(tx), -1) @ ms.weights[rx].reshape(-1, setup.ms.elements).conj()
        matched += bs.weights[tx, 0].conj().T @ heard
        beam, slot, output = map(int, np.unravel_index(np.abs(outputs).argmax(), outputs.shape))
        if abs(best := outputs.item(beam, slot, output)) > peak:
            peak, winner = abs(best), (tx[beam], output * sizes.hold + rx[slot], best)

    if setup.training.coherent:
        found = _pursue(setup, bs, ms, matched, sizes.paths)
    else:  # no two slots share a phase, so only the strongest counts
        departure, arrival, best = winner
        gain = best / (bs.peaks[departure] * ms.peaks[arrival] or 1)
        found = _Found([departure], [arrival], np.array([gain]), peak**2)
    report: Bits = ()
    for *places, bits in zip(
        found.departures, found.arrivals, feedback.gains_to_bits(found.gains), strict=True
    ):
        report += sum(map(feedback.to_bits, places, sizes.widths), ()) + bits
    yield Feedback(report, report=True)
    paths = Paths(bs.sines[found.departures], ms.sines[found.arrivals], found.gains / math.sqrt(level))
    evidence = Evidence(found.snr, detection_threshold(len(bs.places) * len(ms.places)))
    return Estimate(paths, evidence.passed, evidence=evidence)


class _Atoms(NamedTuple):
    """One end's directions. `vectors` [direction, element] are steering vectors times `scales`, which gives
    them unit energy in the outputs; `images` are those outputs brought back to the elements."""

    vectors: Complex
    images: Complex
    scales: Real

    def take(self, rows: list[int]) -> "_Atoms":
        return _Atoms(self.vectors[rows], self.images[rows], self.scales[rows])


def _atoms(array: AntennaArray, beams: Scan, sines: Real) -> _Atoms:
    vectors = array.steering(sines).T
    images = vectors @ beams.gram.T
    scales = 1 / np.sqrt(np.vecdot(vectors, images).real + 1e-30)
    return _Atoms(vectors * scales[:, None], images * scales[:, None], scales)


@lru_cache(maxsize=4)
def _grid_atoms(array: AntennaArray, beams: Scan) -> _Atoms:
    return _atoms(array, beams, beams.places)


def _pursue(setup: Setup, bs: Scan, ms: Scan, matched: Complex, count: int) -> _Found:
    """Orthogonal matching pursuit, with the real beams' responses. `matched` is Fᴴ·Y·conj(W).

    A path is taken out at its best place inside its cell of the grid. Otherwise what a strong one leaves
    behind would be found before a weak one.
    """
    tx, rx = _grid_atoms(setup.bs, bs), _grid_atoms(setup.ms, ms)
    pairs: list[tuple[int, int]] = []
    left, places = matched, []
    for _ in range(count):
        pairs.append(_best_pair(tx, left, rx, pairs))
        aods, aoas = (
            end.places[index] + end.step * _CELL for end, index in zip((bs, ms), pairs[-1], strict=True)
        )
        i, j = _best_pair(_atoms(setup.bs, bs, aods), left, _atoms(setup.ms, ms, aoas), [])
        places.append((aods[i], aoas[j]))
        aods, aoas = np.array(places).T
        sent, heard = _atoms(setup.bs, bs, aods), _atoms(setup.ms, ms, aoas)
        left = matched - (sent.images.T * _fit(sent, matched, heard)) @ heard.images

    departures, arrivals = map(list, zip(*pairs, strict=True))
    sent, heard = tx.take(departures), rx.take(arrivals)
    gains = _fit(sent, matched, heard) * sent.scales * heard.scales
    # Beams that share a slot share its noise, so the first match's noise is summed at the antennas.
    combined = np.einsum("so,soe->se", (ms.weights @ heard.vectors[0]).conj(), ms.weights)
    departures, arrivals = (
        [place * len(end.sines) // len(end.places) for place in found]
        for end, found in ((bs, departures), (ms, arrivals))
    )
    match = sent.vectors[0].conj() @ matched @ heard.vectors[0].conj()
    return _Found(departures, arrivals, gains, abs(match) ** 2 / (np.vdot(combined, combined).real + 1e-30))


def _fit(tx: _Atoms, matched: Complex, rx: _Atoms) -> Complex:
    """Joint least-squares gains of the paths that pair the atoms row by row."""
    gram = (tx.vectors.conj() @ tx.images.T) * (rx.vectors.conj() @ rx.images.T)
    matches = np.vecdot(tx.vectors, rx.vectors.conj() @ matched.T)
    return np.asarray(np.linalg.solve(gram + 1e-9 * np.eye(len(gram)), matches), dtype=np.complex128)


def _best_pair(tx: _Atoms, left: Complex, rx: _Atoms, taken: list[tuple[int, int]]) -> tuple[int, int]:
    towards, block = left @ rx.vectors.conj().T, max(1, _BLOCK_PAIRS // len(rx.vectors))
    peak, pair = -1.0, (0, 0)
    for first in range(0, len(tx.vectors), block):
        scores = np.abs(tx.vectors[first : first + block].conj() @ towards)
        for i, j in taken:
            if first <= i < first + block:
                scores[i - first, j] = -1
        i, j = divmod(int(scores.argmax()), scores.shape[1])
        if scores[i, j] > peak:
            peak, pair = scores[i, j], (first + i, j)
    return pair


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    needs=Needs(without_phase=lambda training: {"paths": 1} if training.paths > 1 else {}),
    codebook=grid_codebook,
)
