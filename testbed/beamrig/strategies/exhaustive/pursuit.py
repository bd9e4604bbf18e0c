"""Takes paths from the outputs of every pair of beams, each the best match to what the earlier ones leave.

With the carrier phase, that is orthogonal matching pursuit on the sparse form, eq. (16) of Alkhateeb et al. (2014).
It works on Fᴴ·Y·conj(W), the outputs brought back to the elements, which is smaller than Y and tells as much.
Without the phase, each path's magnitudes are subtracted in turn, as in CLEAN (Högbom, 1974).

Over a band, the best match is that with the most power on all subcarriers together, and a path is taken out with a
gain of its own on each. Arrays have the subcarriers first, even if there is only one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.beamforming.scans import Scan
from beamrig.experiment import EndName
from beamrig.numerics.units import abs_squared
from beamrig.protocol.strategy import Setup
from beamrig.strategies.band_sums import (
    Subbands,
    Taps,
    band_sizes,
    band_steering,
    fit_one_tap,
    fit_taps,
    subbands,
    subcarrier_gains,
)
from beamrig.strategies.steered import direction_from_sizes
from beamrig_profiles.arrays import Complex, Real

_BLOCK_PAIRS = 1 << 18  # scored at once
_CELL = (1, 17, 7)  # places to try along each axis of a cell, by the number of axes
_TINY = 1e-30


class Found(NamedTuple):
    """Paths, with their gains times the transmit amplitude.

    departures, arrivals: [path, axis]. snr: that at which the first was found, summed over the subcarriers.
    """

    departures: Coordinates
    arrivals: Coordinates
    taps: Taps
    snr: float


class Pursued(NamedTuple):
    """The paths to report; and each at its best within its cell, with the gains [subcarrier, path] there."""

    found: Found
    departures: Coordinates
    arrivals: Coordinates
    gains: Complex


def beam_responses(array: AntennaArray, beams: Scan, coordinates: Coordinates, offsets_hz: Real) -> Complex:
    """[offset, beam, path]."""
    return beams.by_direction @ band_steering(array, coordinates, offsets_hz)


class _Atoms(NamedTuple):
    """One end's directions. `vectors` [offset, direction, element] are steering vectors times `scales`, which gives
    them unit energy in the outputs; `images` are those outputs brought back to the elements."""

    vectors: Complex
    images: Complex
    scales: Real


def _atoms(array: AntennaArray, beams: Scan, coordinates: Coordinates, offsets_hz: Real) -> _Atoms:
    vectors = band_steering(array, coordinates, offsets_hz).mT
    images = vectors @ beams.gram.T
    scales = 1 / np.sqrt(np.vecdot(vectors, images).real + _TINY)
    return _Atoms(vectors * scales[..., None], images * scales[..., None], scales)


@lru_cache(maxsize=4)
def _grid_vectors(array: AntennaArray, beams: Scan, offsets_hz: tuple[float, ...]) -> Complex:
    return _atoms(array, beams, beams.places, np.array(offsets_hz)).vectors


def pursue(setup: Setup, bs: Scan, ms: Scan, outputs: Complex, count: int) -> Pursued:
    """So many paths from `outputs` [subcarrier, BS beam, MS beam].

    What is taken out is each at its best within its cell. Otherwise what a strong path leaves behind would be found
    before a weak one. That is also what is reported over a band, and otherwise the grid's place.
    """

    def atoms(aod: Coordinates, aoa: Coordinates, offsets_hz: Real) -> tuple[_Atoms, _Atoms]:
        return _atoms(setup.bs, bs, aod, offsets_hz), _atoms(setup.ms, ms, aoa, offsets_hz)

    matched, parts = bs.by_direction.conj().T @ outputs @ ms.by_direction.conj(), subbands(setup)
    middles_hz = tuple(parts.offsets_hz.tolist())
    tx, rx = _grid_vectors(setup.bs, bs, middles_hz), _grid_vectors(setup.ms, ms, middles_hz)
    pairs: list[tuple[int, int]] = []
    left, departures, arrivals = matched, [], []
    for _ in range(count):
        pairs.append(_best_pair(parts, tx, left, rx, pairs))
        aods, aoas = _cell(setup, "bs", bs, pairs[-1][0]), _cell(setup, "ms", ms, pairs[-1][1])
        sent, heard = atoms(aods, aoas, parts.offsets_hz)
        i, j = _best_pair(parts, sent.vectors, left, heard.vectors, [])
        departures.append(aods[i])
        arrivals.append(aoas[j])
        sent, heard = atoms(np.array(departures), np.array(arrivals), setup.band.offsets_hz)
        gains = subcarrier_gains(*_normal_equations(sent, matched, heard))
        left = matched - (sent.images.mT * (gains / (sent.scales * heard.scales))[:, None]) @ heard.images

    aod, aoa = bs.places[[i for i, _ in pairs]], ms.places[[j for _, j in pairs]]
    if setup.band.wide:
        aod, aoa = np.array(departures), np.array(arrivals)
    sent, heard = atoms(aod, aoa, setup.band.offsets_hz)
    gram, matches = _normal_equations(sent, matched, heard)
    # Beams that share a slot share its noise, so the first match's noise is summed at the antennas.
    combined = (ms.weights @ heard.vectors[:, 0].T).conj().mT @ ms.weights
    noise = abs_squared(combined).sum(axis=(0, 2)) / (sent.scales * heard.scales)[:, 0] ** 2
    snr = float((abs_squared(matches[:, 0]) / (noise + _TINY)).sum())
    found = Found(aod, aoa, fit_taps(setup.band, gram, matches), snr)
    return Pursued(found, np.array(departures), np.array(arrivals), gains)


def _cell(setup: Setup, end: EndName, beams: Scan, place: int) -> Coordinates:
    """Over a band it reaches to the next places, since −90° and +90° share one, and yet squint opposite ways."""
    view = setup.array(end).view
    steps = beams.widths * mesh([np.linspace(-0.5, 0.5, _CELL[view.axes])] * view.axes)
    if not setup.band.wide:
        return np.asarray(beams.places[place] + steps)
    return view.clipped(view.folded(beams.places[place] + 2 * steps))


def _normal_equations(tx: _Atoms, matched: Complex, rx: _Atoms) -> tuple[Complex, Complex]:
    """For the gains of the paths that pair the atoms row by row: the arguments of `subcarrier_gains`."""
    norms = 1 / (tx.scales * rx.scales)
    gram = (tx.vectors.conj() @ tx.images.mT) * (rx.vectors.conj() @ rx.images.mT)
    matches = np.vecdot(tx.vectors, rx.vectors.conj() @ matched.mT)
    return gram * norms[:, None] * norms[..., None], matches * norms


def _best_pair(
    parts: Subbands, tx: Complex, left: Complex, rx: Complex, taken: list[tuple[int, int]]
) -> tuple[int, int]:
    """Of the atoms' vectors `tx` and `rx` [subband, direction, element]."""
    block, peak, pair = max(1, _BLOCK_PAIRS // rx.shape[1]), -1.0, (0, 0)
    for first in range(0, tx.shape[1], block):
        scores = np.zeros((tx[0, first : first + block].shape[0], rx.shape[1]))
        for part, sent, heard in zip(
            parts.parts, tx[:, first : first + block].conj(), rx.conj(), strict=True
        ):
            for subcarrier in left[part]:
                scores += abs_squared(sent @ subcarrier @ heard.T)
        for i, j in taken:
            if first <= i < first + block:
                scores[i - first, j] = -1
        i, j = divmod(int(scores.argmax()), scores.shape[1])
        if scores[i, j] > peak:
            peak, pair = scores[i, j], (first + i, j)
    return pair


def strongest_pair(setup: Setup, bs: Scan, ms: Scan, outputs: Complex) -> Found:
    """One path, in the directions of the pair of beams with the most power."""
    sizes = band_sizes(outputs)
    i, j = divmod(int(sizes.argmax()), sizes.shape[1])
    aod, aoa = bs.directions[[i]], ms.directions[[j]]
    taps = fit_one_tap(setup, bs.by_direction[i], ms.by_direction[j], aod, aoa, outputs[:, i, j])
    return Found(aod, aoa, taps, len(outputs) * sizes[i, j] ** 2)


def pursue_sizes(setup: Setup, bs: Scan, ms: Scan, outputs: Complex, count: int) -> Found:
    """So many paths from the magnitudes of `outputs`. Each has the phase and the delay of its strongest pair."""
    parts = subbands(setup)
    left, departures, arrivals, gains, delays_s = parts.sizes(outputs), [], [], [], []
    pooled = np.sqrt([part.stop - part.start for part in parts.parts])[:, None, None]
    for _ in range(count):
        i, j = divmod(int((left**2).sum(axis=0).argmax()), left.shape[2])
        aod = direction_from_sizes(setup.bs, bs.by_direction, left[:, :, j], i, parts.offsets_hz)
        aoa = direction_from_sizes(setup.ms, ms.by_direction, left[:, i], j, parts.offsets_hz)
        sent = beam_responses(setup.bs, bs, aod, parts.offsets_hz)
        model = pooled * np.abs(sent * beam_responses(setup.ms, ms, aoa, parts.offsets_hz).mT)
        size = (left * model).sum() / ((model**2).sum() + _TINY)
        tap = fit_one_tap(setup, bs.by_direction[i], ms.by_direction[j], aod, aoa, outputs[:, i, j])
        departures.append(aod)
        arrivals.append(aoa)
        gains.append(size * np.exp(1j * np.angle(tap.gains[0])))
        delays_s.append(0.0 if tap.delays_s is None else tap.delays_s[0])
        left = np.maximum(left - size * model, 0)
    taps = Taps(np.array(gains), np.array(delays_s) if setup.band.wide else None)
    return Found(
        np.vstack(departures), np.vstack(arrivals), taps, len(outputs) * band_sizes(outputs).max() ** 2
    )
