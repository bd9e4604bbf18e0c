"""Measurements over a band, in which a path has a delay, and its beams squint.

Theory of operation
-------------------
Subcarrier k lies at x_k = (k − K//2)/K of the band from the carrier. There a path's signature is

    s_t(θ, x_k)·exp(−j2π·x_k·τ),

with its delay τ in units of 1/B, as one more coordinate. The fit and the choice of paths need to know no more.

Squint makes s depend on x, but slowly: the more slowly since τ is counted between the arrays' centres. So s is
worked out only at a few Chebyshev nodes, and interpolated between them [1]. The product of two signatures is
smooth too, which gives the normal matrix from the same nodes. The subcarriers then cost a product with the
interpolating weights, and no array has an axis for both them and the paths' derivatives.

A search over departure, arrival and delay at once would be too large, so it has two steps. For each arrival, an
FFT over the subcarriers gives a power delay profile, summed over the slots, which needs no departure. Only its
highest delays are then tried with every departure, coherently. For this the band is cut into sub-bands in which
squint is slight, and each counts as a slot of its own. The whole takes time in proportion to K·log K.

References
----------
[1] Trefethen, Approximation Theory and Approximation Practice, 2013, Chapter 8.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.estimation.grid import AngleGrid
from beamrig.estimation.measurements import Measurements, Responses, measure, whitened
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig.protocol.feedback import wrapped_delays
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import Band

_SPARE_NODES = 5  # beyond two for each radian of squint: a signature is then right to about −100 dB
_PADDING = 2  # delays for each 1/B in the search, at which a path between two loses 0.9 dB
_FINE_PADDING = 8  # the same, at the one pair of directions that the search has chosen
_SPARE_DELAYS = 2  # tried for each arrival, beyond those over which the BS's squint smears a path
_CHEAP_PRODUCTS = 1 << 21  # more delays are tried while the search stays within so many multiplications
_BLOCK = 1 << 21  # numbers in the largest array of a search, which takes so many arrivals at a time
_NUDGE = 1e-5  # radians: the step of a numerical derivative


class _Sampling(NamedTuple):
    """Where in the band signatures are worked out. Places are in units of B, from the carrier.

    places: [subcarrier]. nodes: [node]. weights: [subcarrier, node], which interpolate.
    middles, counts: [sub-band], its place and its subcarriers. All but the last have `counts[0]`.
    smear: in units of 1/B, the most that a wave takes to cross the BS's array.
    """

    places: Real
    nodes: Real
    weights: Real
    middles: Real
    counts: Real
    smear: float


@dataclass(frozen=True, eq=False, kw_only=True)
class BandMeasurements(Measurements):
    """Make them with `measure_band`. A path's last coordinate is its delay.

    `y` is [slot, chain·subcarrier]. `bs_gains` and `ms_powers` have a row for each sub-band of each slot.

    Parameters
    ----------
    ms_gains : [sub-band, slot, arrival, chain]
        The conjugates of the chains' responses on the MS's grid.
    """

    band: Band
    sampling: _Sampling
    ms_gains: Complex

    @property
    def subcarriers(self) -> int:
        return self.band.subcarriers

    def responses(self, coordinates: Coordinates) -> Responses:
        """Each end's [node, element, 1 + axis, path], and what the delays make of them, [subcarrier, path]."""
        offsets = self.sampling.nodes * (self.band.width_hz / self.band.carrier_hz)
        ends = zip((self.bs, self.ms), self.split(coordinates), strict=True)
        return *(_squinted(grid, places, offsets) for grid, places in ends), self._tones(coordinates)

    def _tones(self, coordinates: Coordinates) -> Complex:
        return np.asarray(np.exp(-2j * np.pi * self.sampling.places[:, None] * coordinates[:, -1]))

    def signatures(self, *responses: Complex) -> Complex:
        """[node, slot·chain, 1 + axis, path], without the turn that the delay gives them.

        Here and in `responses` the long axis is the last in memory, which halves the time that numpy takes.
        """
        bs, ms = (factor.transpose(0, 2, 3, 1) for factor in responses[:2])
        rx = self.rx.reshape(-1, self.rx.shape[2])
        sent = (bs.reshape(-1, bs.shape[3]) @ self.tx.T).reshape(*bs.shape[:3], self.slots)
        heard = (ms.reshape(-1, ms.shape[3]) @ rx.T).reshape(*ms.shape[:3], len(rx))
        sent = sent.repeat(self.chains, axis=3)
        own = sent * heard[:, :1]
        by_delay = own[:, :1] * (-2j * np.pi * self.sampling.nodes).reshape(-1, 1, 1, 1)
        return np.concatenate([own, sent[:, :1] * heard[:, 1:], by_delay], axis=1).transpose(0, 3, 1, 2)

    def _interpolation(self, responses: Responses) -> Complex:
        """[subcarrier, node·path]: from the `signatures` to each subcarrier."""
        spread = self.sampling.weights[:, :, None] * responses[2][:, None]
        return np.asarray(spread.reshape(len(spread), spread[0].size))

    def predicted(self, signatures: Complex, responses: Responses, gain: Complex) -> Complex:
        at_nodes = (signatures[:, :, 0] * gain).transpose(1, 0, 2)
        samples = at_nodes.reshape(len(at_nodes), at_nodes[0].size) @ self._interpolation(responses).T
        return samples.reshape(self.y.shape)

    def energies(self, signatures: Complex) -> Real:
        return np.asarray(self.sampling.weights.sum(axis=0) @ abs_squared(signatures[:, :, 0]).sum(axis=1))

    def normal(self, jacobian: Complex, responses: Responses, residual: Complex) -> tuple[Real, Real]:
        (nodes, rows, kinds, paths), tones = jacobian.shape, responses[2]
        flat = jacobian.reshape(nodes, rows, -1)
        grams = (flat.conj().mT @ flat).reshape(nodes, kinds, paths, kinds, paths)
        beats = (tones.conj().T @ self._interpolation(responses)).reshape(paths, nodes, paths)
        gram = (grams * beats.transpose(1, 0, 2)[:, None, :, None]).sum(axis=0).real
        descent = self.slot_products(residual, jacobian, responses).sum(axis=0).real
        return gram.reshape(kinds * paths, -1), descent

    def slot_products(self, samples: Complex, jacobian: Complex, responses: Responses) -> Complex:
        nodes, rows, kinds, paths = jacobian.shape
        at_nodes = self._interpolation(responses).T @ samples.reshape(rows, -1).conj().T
        products = (jacobian.transpose(0, 2, 3, 1) * at_nodes.reshape(nodes, 1, paths, rows)).sum(axis=0)
        return np.asarray(products.reshape(kinds * paths, self.slots, -1).sum(axis=2).T)

    def delay_overlap(self, coordinates: Coordinates) -> Complex:
        tones = self._tones(coordinates)
        return np.asarray(tones.conj().T @ tones / len(tones))

    def delays_s(self, coordinates: Coordinates) -> Real:
        """[path]: between the origins of the arrays' positions, modulo K/B."""
        ends = zip((self.bs, self.ms), self.split(coordinates), strict=True)
        ahead = sum(grid.view.directions(places) @ _centre(grid.array) for grid, places in ends)
        return wrapped_delays(
            self.band, coordinates[:, -1] / self.band.width_hz + ahead / self.band.carrier_hz
        )

    def with_delay(self, angles: Real, samples: Complex, coherent: bool) -> Real:
        matches = self.signature(np.append(angles, 0)).conj() * samples
        matches = matches.reshape(self.slots, self.chains, -1).sum(axis=1)
        summed = matches.sum(axis=0, keepdims=True) if coherent else matches
        profile = abs_squared(np.fft.ifft(summed, _FINE_PADDING * self.subcarriers)).sum(axis=0)
        return np.append(angles, first_best(profile) / _FINE_PADDING)

    def matched(self, residual: Complex) -> Complex:
        return np.hstack([block[0] for block in self._at_likeliest_delays(residual, 1)])

    def correlated(self, residual: Complex) -> Complex:
        """Sizes only: a peak's phase is found with its exact delay."""
        cheap = _CHEAP_PRODUCTS // (self.bs_gains.size * len(self.ms))
        tries = max(math.ceil(_PADDING * self.sampling.smear) + _SPARE_DELAYS, cheap)
        adjoint, best = self.bs_gains.conj().T.astype(np.complex64), []
        for block in self._at_likeliest_delays(residual, min(tries, _PADDING * self.subcarriers)):
            best.append(np.abs(adjoint @ block).max(axis=0))
        return np.hstack(best, dtype=np.complex128)

    def _at_likeliest_delays(self, residual: Complex, tries: int) -> Iterator[Complex]:
        """Blocks of [try, slot·sub-band, arrival]: the residual matched to each arrival, at so many delays."""
        from scipy import fft  # unlike numpy's, it is quick in single precision

        subcarriers, slots, bins = self.subcarriers, self.slots, _PADDING * self.subcarriers
        parts, size = len(self.sampling.counts), int(self.sampling.counts[0])
        padded = np.zeros((slots, self.chains, parts * size), dtype=np.complex64)
        padded[..., :subcarriers] = residual.reshape(slots, self.chains, -1)
        by_part = padded.reshape(slots, self.chains, parts, size).transpose(2, 0, 1, 3)
        noise = self.ms_powers.reshape(slots, parts, -1).sum(axis=1) + 1e-20
        numbers = np.arange(parts * size).reshape(parts, 1, size, 1) - subcarriers // 2
        roots = np.exp(2j * np.pi * np.arange(bins) / bins).astype(np.complex64)
        step = max(_BLOCK // max(slots * bins, tries * max(len(self.bs), subcarriers, slots * parts)), 1)
        for first in range(0, len(self.ms), step):
            arrivals = slice(first, first + step)
            heard = self.ms_gains[:, :, arrivals] @ by_part  # [sub-band, slot, arrival, subcarrier]
            spectra = heard.transpose(2, 1, 0, 3).reshape(-1, slots, parts * size)[..., :subcarriers]
            weights = (1 / noise[:, arrivals]).T[:, None].astype(np.float32)
            profiles = (weights @ np.abs(fft.ifft(spectra, bins)) ** 2)[:, 0]
            delays = np.argpartition(-profiles, tries - 1, axis=1)[:, None, :tries]
            matched = heard.transpose(0, 2, 1, 3) @ roots[numbers * delays % bins]
            yield np.ascontiguousarray(matched.transpose(3, 2, 0, 1)).reshape(tries, slots * parts, -1)


def measure_band(
    grids: tuple[AngleGrid, AngleGrid], band: Band, tx: Complex, rx: Complex, samples: Complex
) -> Measurements:
    """As `measure`, for samples [slot, subcarrier, chain] if the band is wide. The grids must then be wide too."""
    if not band.wide:
        return measure(grids, tx, rx, samples)
    bs, ms = grids
    rx, y, count = whitened(rx, samples.mT)
    sampling, (slots, chains, elements) = _sampling(bs.array, ms.array, band), rx.shape
    offsets = sampling.middles * (band.width_hz / band.carrier_hz)
    bs_gains = (tx @ _on_grid(bs, tuple(offsets))).transpose(1, 0, 2).reshape(-1, len(bs))
    ms_gains = rx.reshape(-1, elements).astype(np.complex64) @ _on_grid(ms, tuple(offsets))
    ms_gains = ms_gains.reshape(-1, slots, chains, len(ms)).conj()
    ms_powers = abs_squared(ms_gains).sum(axis=2) * sampling.counts[:, None, None]
    ms_powers = ms_powers.transpose(1, 0, 2).reshape(-1, len(ms))
    return BandMeasurements(
        bs,
        ms,
        tx,
        rx,
        y.reshape(slots, -1),
        bs_gains,
        ms_powers,
        abs_squared(bs_gains).T @ ms_powers,
        count * band.subcarriers,
        float(np.vdot(y, y).real),
        band=band,
        sampling=sampling,
        ms_gains=ms_gains.mT,
    )


@lru_cache(maxsize=8)
def _sampling(bs: AntennaArray, ms: AntennaArray, band: Band) -> _Sampling:
    places = band.offsets_hz / band.width_hz
    bs_smear, ms_smear = (
        2
        * np.linalg.norm(end.squinting_points - _centre(end), axis=1).max()
        * band.width_hz
        / band.carrier_hz
        for end in (bs, ms)
    )
    squint = math.pi / 2 * (bs_smear + ms_smear)  # radians, at the band's edge and the arrays' ends
    count = math.ceil(2 * squint) + _SPARE_NODES
    nodes, weights = places, np.eye(len(places))
    if count < len(places):
        nodes = chebyshev.chebpts1(count) / 2
        at_places, at_nodes = (chebyshev.chebvander(2 * x, count - 1) for x in (places, nodes))
        weights = at_places @ np.linalg.inv(at_nodes)
    size = math.ceil(len(places) / max(math.ceil(squint), 1))  # so a sub-band's squint is a radian at most
    parts = [places[first : first + size] for first in range(0, len(places), size)]
    middles, counts = np.transpose([(part.mean(), len(part)) for part in parts])
    return _Sampling(places, nodes, weights, middles, counts, float(bs_smear))


@lru_cache(maxsize=8)
def _centre(array: AntennaArray) -> Real:
    return np.asarray(array.squinting_points.mean(axis=0))


def _leads(grid: AngleGrid, places: Coordinates) -> Real:
    """[direction, element]: in radians at the carrier, how much sooner than the centre a wave reaches each."""
    points = grid.array.squinting_points - _centre(grid.array)
    return np.asarray(2 * np.pi * grid.view.directions(places) @ points.T)


@lru_cache(maxsize=2)
def _on_grid(grid: AngleGrid, offsets: tuple[float, ...]) -> Complex:
    """[offset, element, point]: the responses at these offsets, which are fractions of the carrier."""
    leads = _leads(grid, grid.points).T
    return np.array([(grid.responses * np.exp(1j * at * leads)).astype(np.complex64) for at in offsets])


def _squinted(grid: AngleGrid, places: Coordinates, offsets: Real) -> Complex:
    """[offset, element, 1 + axis, path]: as `AngleGrid.with_derivatives`, at these fractions of the carrier."""
    at_carrier = np.ascontiguousarray(grid.with_derivatives(places).transpose(1, 2, 0))
    nudges = np.eye(1 + grid.axes, grid.axes, -1)[:, None] * (_NUDGE * grid.continuous)
    nudged = (places + nudges).reshape(len(nudges) * len(places), grid.axes)
    leads, turns = _leads(grid, nudged).reshape(at_carrier.shape), 1j * offsets[:, None, None, None]
    squinted = turns * ((leads - leads[0]) / _NUDGE * at_carrier[0])
    squinted += at_carrier
    squinted *= np.exp(turns * leads[0])
    return np.asarray(squinted.transpose(0, 3, 1, 2))
