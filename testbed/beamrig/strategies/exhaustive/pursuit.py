"""Takes paths from the outputs of every pair of beams, each the best match to what the earlier ones leave.

With the carrier phase, that is orthogonal matching pursuit on the sparse form, eq. (16) of Alkhateeb et al. (2014).
It works on Fᴴ·Y·conj(W), the outputs brought back to the elements, which is smaller than Y and tells as much.
Without the phase, each path's magnitudes are subtracted in turn, as in CLEAN (Högbom, 1974).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.beamforming.scans import Scan
from beamrig.protocol.strategy import Setup
from beamrig.strategies.steered import direction_from_sizes
from beamrig_profiles.arrays import Complex, Ints, Real

_BLOCK_PAIRS = 1 << 18  # scored at once
_CELL = (1, 17, 7)  # places to try along each axis of a cell, by the number of axes
_RIDGE = 1e-9  # keeps the fit of paths that look alike from being singular
_TINY = 1e-30


class Found(NamedTuple):
    """Paths, with their gains times the transmit amplitude.

    departures, arrivals: [path, axis]. snr: that at which the first was found.
    """

    departures: Coordinates
    arrivals: Coordinates
    gains: Complex
    snr: float

    def outputs(self, setup: Setup, bs: Scan, ms: Scan, rows: Ints, columns: Ints) -> Complex:
        """[output, path]: what each path gives in those pairs of BS and MS beams."""
        sent = bs.by_direction @ setup.bs.steering(self.departures)
        heard = ms.by_direction @ setup.ms.steering(self.arrivals)
        return np.asarray(sent[rows] * heard[columns] * self.gains)


class _Atoms(NamedTuple):
    """One end's directions. `vectors` [direction, element] are steering vectors times `scales`, which gives
    them unit energy in the outputs; `images` are those outputs brought back to the elements."""

    vectors: Complex
    images: Complex
    scales: Real


def _atoms(array: AntennaArray, beams: Scan, coordinates: Coordinates) -> _Atoms:
    vectors = array.steering(coordinates).T
    images = vectors @ beams.gram.T
    scales = 1 / np.sqrt(np.vecdot(vectors, images).real + _TINY)
    return _Atoms(vectors * scales[:, None], images * scales[:, None], scales)


@lru_cache(maxsize=4)
def _grid_atoms(array: AntennaArray, beams: Scan) -> _Atoms:
    return _atoms(array, beams, beams.places)


def pursue(setup: Setup, bs: Scan, ms: Scan, outputs: Complex, count: int) -> tuple[Found, Found]:
    """So many paths from `outputs` [BS beam, MS beam]: at the grid's places, and at their best within the cells.

    The second are what is taken out. Otherwise what a strong path leaves behind would be found before a weak one.
    """
    matched = bs.by_direction.conj().T @ outputs @ ms.by_direction.conj()
    tx, rx = _grid_atoms(setup.bs, bs), _grid_atoms(setup.ms, ms)
    pairs: list[tuple[int, int]] = []
    left, departures, arrivals = matched, [], []
    for _ in range(count):
        pairs.append(_best_pair(tx, left, rx, pairs))
        aods, aoas = _cell(bs, pairs[-1][0]), _cell(ms, pairs[-1][1])
        i, j = _best_pair(_atoms(setup.bs, bs, aods), left, _atoms(setup.ms, ms, aoas), [])
        departures.append(aods[i])
        arrivals.append(aoas[j])
        sent, heard = _atoms(setup.bs, bs, np.array(departures)), _atoms(setup.ms, ms, np.array(arrivals))
        gains = _fit(sent, matched, heard)
        left = matched - (sent.images.T * gains) @ heard.images
    gains = gains * sent.scales * heard.scales

    aod, aoa = bs.places[[i for i, _ in pairs]], ms.places[[j for _, j in pairs]]
    sent, heard = _atoms(setup.bs, bs, aod), _atoms(setup.ms, ms, aoa)
    # Beams that share a slot share its noise, so the first match's noise is summed at the antennas.
    combined = np.einsum("so,soe->se", (ms.weights @ heard.vectors[0]).conj(), ms.weights)
    match = sent.vectors[0].conj() @ matched @ heard.vectors[0].conj()
    snr = abs(match) ** 2 / (np.vdot(combined, combined).real + _TINY)
    on_grid = Found(aod, aoa, _fit(sent, matched, heard) * sent.scales * heard.scales, snr)
    return on_grid, Found(np.array(departures), np.array(arrivals), gains, snr)


def _cell(beams: Scan, place: int) -> Coordinates:
    axes = len(beams.widths)
    return np.asarray(beams.places[place] + beams.widths * mesh([np.linspace(-0.5, 0.5, _CELL[axes])] * axes))


def _fit(tx: _Atoms, matched: Complex, rx: _Atoms) -> Complex:
    """Joint least-squares gains of the paths that pair the atoms row by row."""
    gram = (tx.vectors.conj() @ tx.images.T) * (rx.vectors.conj() @ rx.images.T)
    matches = np.vecdot(tx.vectors, rx.vectors.conj() @ matched.T)
    return np.asarray(np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), matches), dtype=np.complex128)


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


def pursue_sizes(setup: Setup, bs: Scan, ms: Scan, outputs: Complex, count: int) -> Found:
    """So many paths from the magnitudes of `outputs` [BS beam, MS beam]. Each has its strongest output's phase."""
    left, departures, arrivals, gains = np.abs(outputs), [], [], []
    snr = float(left.max() ** 2)
    for _ in range(count):
        i, j = divmod(int(left.argmax()), left.shape[1])
        departures.append(direction_from_sizes(setup.bs, bs.by_direction, left[:, j], i))
        arrivals.append(direction_from_sizes(setup.ms, ms.by_direction, left[i], j))
        sent, heard = (
            bs.by_direction @ setup.bs.steering(departures[-1]),
            ms.by_direction @ setup.ms.steering(arrivals[-1]),
        )
        model = np.abs(sent * heard.T)
        size = (left * model).sum() / ((model**2).sum() + _TINY)
        gains.append(size * np.exp(1j * np.angle(outputs[i, j] * (sent[i, 0] * heard[j, 0]).conj())))
        left = np.maximum(left - size * model, 0)
    return Found(np.vstack(departures), np.vstack(arrivals), np.array(gains), snr)
