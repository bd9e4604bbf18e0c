"""What the strategies that compare beams make of a band: powers summed over it, and each path's delay.

A pair of beams has an output on every subcarrier. Their phases depend on delays that are not yet known, so a search
adds up their powers. Beams squint, though, and the sum smears a path over the directions that it takes across the
band. So a direction is fitted to the sums of a few subbands, each with its own squint. Once the directions are
known, a path's gains on the subcarriers are a tone, whose frequency is its delay.

Arrays here have the subcarriers first, even if there is only one.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.antenna.paths import Paths
from beamrig.beamforming.patterns import size_match
from beamrig.beamforming.tiling import array_factor
from beamrig.numerics.units import abs_squared
from beamrig.protocol.feedback import wrapped_delays
from beamrig.protocol.strategy import Setup
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import Band

_PER_BEAMWIDTH = 4  # subbands for each beamwidth that a beam squints by: their edges then lose 0.2 dB
_PADDING = 16  # of the periodogram, whose peak a parabola then places to 10⁻⁴/B
_RIDGE = 1e-9  # keeps the fit of paths that look alike from being singular
_TINY = 1e-18


class Subbands(NamedTuple):
    """Runs of subcarriers that are too narrow for a beam to squint in, and their middles [subband]."""

    parts: tuple[slice, ...]
    offsets_hz: Real

    def sizes(self, outputs: Complex) -> Real:
        """[subband, ...]: the root of the power in `outputs` [subcarrier, ...], less all but one subcarrier's noise."""
        if len(outputs) == 1:
            return np.abs(outputs)
        powers = [(abs_squared(outputs[part]) - 1).sum(axis=0) + 1 for part in self.parts]
        return np.asarray(np.sqrt(np.maximum(powers, 0)))


def subbands(setup: Setup) -> Subbands:
    return _subbands(setup.band, setup.bs, setup.ms)


@lru_cache(maxsize=8)
def _subbands(band: Band, bs: AntennaArray, ms: AntennaArray) -> Subbands:
    length = max(np.linalg.norm(np.ptp(end.squinting_points, axis=0)) for end in (bs, ms))
    count = math.ceil(_PER_BEAMWIDTH * length * band.width_hz / band.carrier_hz)
    runs = np.array_split(np.arange(band.subcarriers), min(max(count, 1), band.subcarriers))
    parts = tuple(slice(run[0], run[-1] + 1) for run in runs)
    return Subbands(parts, np.array([band.offsets_hz[part].mean() for part in parts]))


def band_sizes(outputs: Complex) -> Real:
    """[...]: the rms of `outputs` [subcarrier, ...] over the band."""
    sizes: Real = np.abs(outputs[0]) if len(outputs) == 1 else np.sqrt(abs_squared(outputs).mean(axis=0))
    return sizes


def band_steering(array: AntennaArray, coordinates: Coordinates, offsets_hz: Real) -> Complex:
    """[offset, element, direction]: the array's `steering` at these offsets from the carrier."""
    steering = array.steering(coordinates)
    if len(offsets_hz) == 1 and not offsets_hz[0]:
        return steering[None]
    return steering * array.squint(array.view.directions(coordinates), offsets_hz)


def explained_power(
    array: AntennaArray, points: Coordinates, offsets_hz: Real, readings: list[tuple[Complex, Real]]
) -> Real:
    """[point]: how much of some outputs' power a path at each point explains, with a free size in each subband.

    readings: pairs of beams [beam, element] and their outputs' sizes [subband, beam].
    """
    factor, power = array_factor(array), np.zeros(len(points))
    for subband in range(len(offsets_hz)):
        (responses,) = band_steering(factor, points, offsets_hz[subband : subband + 1])
        for weights, sizes in readings:
            power += size_match(weights @ responses, sizes[subband]) ** 2
    return power


class Taps(NamedTuple):
    """Each path's gain at the carrier, and its delay; None on a narrowband link."""

    gains: Complex
    delays_s: Real | None

    def paths(self, setup: Setup, departures: Coordinates, arrivals: Coordinates) -> Paths:
        """With their directions, [path, axis] in each array's coordinates."""
        paths = Paths.from_coordinates(setup.bs, setup.ms, departures, arrivals, self.gains)
        return paths if self.delays_s is None else replace(paths, delay_s=self.delays_s)


def subcarrier_gains(gram: Complex, matched: Complex) -> Complex:
    """[..., path]: least-squares gains, from the paths' signatures S as SᴴS [..., path, path] and Sᴴy [..., path]."""
    return np.asarray(np.linalg.solve(_ridged(gram), matched[..., None])[..., 0], np.complex128)


def fit_taps(band: Band, gram: Complex, matched: Complex) -> Taps:
    """One gain and one delay for each path, from the arguments of `subcarrier_gains` on every subcarrier.

    >>> band = Band(8, 1e9)
    >>> taps = fit_taps(band, np.ones((8, 1, 1)), 2 * np.exp(-2j * np.pi * band.offsets_hz[:, None] * 3.3e-9))
    >>> round(abs(taps.gains[0]).item(), 3), round(1e9 * taps.delays_s[0].item(), 3)
    (2.0, 3.3)
    """
    if not band.wide:
        return Taps(subcarrier_gains(gram[0], matched[0]), None)
    variances = np.linalg.inv(_ridged(gram)).diagonal(axis1=1, axis2=2).real
    delays_s = _peak_delays(band, subcarrier_gains(gram, matched) / variances)
    undone = np.exp(2j * np.pi * np.outer(band.offsets_hz, delays_s))
    joint = (undone[:, :, None] * gram * undone[:, None].conj()).sum(axis=0)
    return Taps(subcarrier_gains(joint, (undone * matched).sum(axis=0)), delays_s)


def fit_one_tap(
    setup: Setup, f: Complex, w: Complex, aod: Coordinates, aoa: Coordinates, outputs: Complex
) -> Taps:
    """Of the path at `aod` and `aoa` [1, axis], from the `outputs` [subcarrier] of the beams f and w [element]."""
    offsets_hz = setup.band.offsets_hz
    responses = (f @ band_steering(setup.bs, aod, offsets_hz)) * (
        w @ band_steering(setup.ms, aoa, offsets_hz)
    )
    return fit_taps(
        setup.band, (responses.conj() * responses)[..., None], responses.conj() * outputs[:, None]
    )


def _ridged(gram: Complex) -> Complex:
    return np.asarray(gram + np.eye(gram.shape[-1]) * (_RIDGE * gram.real + _TINY))


def _peak_delays(band: Band, gains: Complex) -> Real:
    """[path]: the peaks of the periodograms of `gains` [subcarrier, path]."""
    bins, paths = _PADDING * band.subcarriers, np.arange(gains.shape[1])
    sizes = np.abs(np.fft.ifft(gains, bins, axis=0))
    peaks = sizes.argmax(axis=0)
    before, at, after = (sizes[(peaks + side) % bins, paths] for side in (-1, 0, 1))
    bend = 2 * at - before - after
    between = (after - before) / np.where(bend > 0, 2 * bend, np.inf)
    return wrapped_delays(band, (peaks + between) / bins * band.max_delay_s)
