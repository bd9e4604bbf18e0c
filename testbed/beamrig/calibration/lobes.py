"""Reads a datasheet's figures off a pattern: peak, beamwidth, sidelobes and nulls.

The powers are smoothed, or noise would raise every lobe, and interpolated to a finer grid.
A sidelobe is the highest point within a third of a lobe's
width, measured in the sines in which an array's lobes are all equally wide, so noise on a flank makes none.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamrig.antenna.directions import from_angles
from beamrig.numerics.units import decibels
from beamrig_profiles.arrays import Ints, Mask, Real

_FINER = 3
_SMOOTHED = 0.4  # of a lobe's width: a parabola over this much lowers its top by under 0.05 dB
_AS_STRONG = 0.8  # of the highest power: grating lobes, and the mirror image that 1-bit phases make
_LOBE_RADIUS = 0.5  # half-power widths: a sidelobe's nulls lie 0.56 from its top
_TOP_RADIUS = 0.3  # less, since a taper widens the main lobe and not the others
_MOST_LOBES = 100
_NULL_DB, _DIP_DB = 10, 2  # a predicted null is that deep, and errors may fill it to no more than a dip
_NULLS_WITHIN_DEG = 60  # further out, a slight shift in the sine is many degrees


@dataclass(frozen=True, eq=False)
class Lobes:
    """A pattern on an even grid of angles. Make one with `lobes_of`.

    ticks: the azimuths and the elevations, in degrees; one may be a single value.
    powers: [azimuth, elevation]. top: the place in them of the main lobe's top.
    """

    ticks: tuple[Real, Real]
    powers: Real
    top: tuple[int, int]

    @cached_property
    def main_lobe(self) -> Mask:
        """Its part above half power."""
        from scipy.ndimage import label

        regions = label(self.powers >= self.powers[self.top] / 2)[0]
        return np.asarray(regions == regions[self.top])

    @cached_property
    def peak_deg(self) -> Real:
        """Azimuth and elevation of the main lobe's middle in the sine, since its top is flat and noisy."""
        weights, middle = (self.powers - self.powers[self.top] / 2) * self.main_lobe, []
        for axis, angles in enumerate(map(np.radians, self.ticks)):
            along = weights.sum(axis=1 - axis)
            if self._in_front and len(angles) > 1:
                middle.append(np.arcsin(np.average(np.sin(angles), weights=along * np.cos(angles))))
            else:
                middle.append(np.angle(along @ np.exp(1j * angles)))
        return np.degrees(middle)

    def beamwidth_deg(self, axis: int) -> float | None:
        """Between the half-power points in azimuth (0) or elevation (1); None if the grid ends before one."""
        angles, powers, top = self.ticks[axis], self._cut(axis, self.top), self.top[axis]
        below = np.flatnonzero(powers < powers[top] / 2)
        if not (below < top).any() or not (below > top).any():
            return None
        left, right = below[below < top][-1] + np.arange(2), below[below > top][0] - np.arange(2)
        first, last = (np.interp(powers[top] / 2, powers[side], angles[side]) for side in (left, right))
        return float(last - first)

    @property
    def peak_sidelobe_db(self) -> float | None:
        """The highest other lobe, grating lobes too, over the main one; None if there is no other."""
        tops = self._sidelobes(self)
        return (
            float(10 * np.log10(self.powers.flat[tops].max() / self.powers[self.top])) if len(tops) else None
        )

    def sidelobe_error_db(self, predicted: "Lobes", floor: float) -> float:
        """The most by which a sidelobe of either lies above (+) or below the prediction's highest power near it.

        Powers under `floor` count as that.
        """
        errors = [0.0]
        for top in np.concatenate([self._sidelobes(predicted), predicted._sidelobes(predicted)]):
            near = predicted._distances(top) <= _LOBE_RADIUS
            found, expected = (max(each.powers.ravel()[near].max(), floor) for each in (self, predicted))
            errors.append(10 * np.log10(found / expected))
        return round(float(max(errors, key=abs)), 1)

    def null_shift_deg(self, predicted: "Lobes", floor: float) -> float | None:
        """The farthest that a predicted null lies from a null of this pattern, in the cuts through its peak."""
        shifts = []
        for axis in (0, 1):
            found = self._nulls_deg(axis, predicted.top, floor, _DIP_DB)
            expected = predicted._nulls_deg(axis, predicted.top, floor, _NULL_DB)
            for null in expected[np.abs(expected) <= _NULLS_WITHIN_DEG] if len(found) else ():
                shifts.append(float(np.abs(found - null).min()))
        return round(max(shifts), 1) if shifts else None

    def _nulls_deg(self, axis: int, through: tuple[int, int], floor: float, depth_db: float) -> Real:
        """The dips that lie so far below the lobes on both sides, where those are above the floor."""
        from scipy.signal import find_peaks

        angles, powers = self.ticks[axis], self._cut(axis, through)
        levels_db = decibels(powers / floor)
        dips, found = find_peaks(-levels_db, prominence=depth_db)
        dips = dips[levels_db[dips] + found["prominences"] > 0]
        before, at, after = (powers[dips + step] for step in (-1, 0, 1))
        vertex = (before - after) / (
            2 * np.maximum(before - 2 * at + after, floor * 1e-9)
        )  # of their parabola
        return np.asarray(np.interp(dips + vertex, np.arange(len(angles)), angles))

    def _cut(self, axis: int, through: tuple[int, int]) -> Real:
        return self.powers[through[0]] if axis else self.powers[:, through[1]]

    @property
    def _in_front(self) -> bool:
        return bool(np.abs(self.ticks[0]).max() <= 90)

    @cached_property
    def _places(self) -> Real:
        """[point, axis]: the sines that the scan sweeps, or all round the unit vectors, in half-power widths."""
        places = from_angles(*(part.ravel() for part in np.meshgrid(*self.ticks, indexing="ij")))
        if self._in_front:
            places = places[:, 1:][:, np.array(self.powers.shape) > 1]
        widths = np.ptp(places[self.main_lobe.ravel()], axis=0)
        return np.asarray(places / np.maximum(widths if self._in_front else widths.max(), 1e-6))

    def _distances(self, point: int | np.integer) -> Real:
        return np.asarray(np.linalg.norm(self._places - self._places[point], axis=1))

    def _sidelobes(self, scale: "Lobes") -> Ints:
        """The flat indices of their tops, with the lobes' width taken from `scale`."""
        from scipy.ndimage import maximum_filter

        powers = self.powers.ravel()
        apart = scale._distances(np.ravel_multi_index(self.top, self.powers.shape)) > 2 * _LOBE_RADIUS
        tops = np.flatnonzero((powers == maximum_filter(self.powers, 3).ravel()) & apart & (powers > 0))
        tops = tops[np.argsort(-powers[tops])[:_MOST_LOBES]]
        return tops[[powers[top] >= powers[scale._distances(top) <= _TOP_RADIUS].max() for top in tops]]


def lobes_of(
    azimuth_deg: Real,
    elevation_deg: Real,
    powers: Real,
    near_deg: tuple[float, float],
    narrowest_deg: float = 0,
) -> Lobes:
    """The lobes of `powers` [azimuth · elevation], with the elevation running fastest.

    Of lobes that are about as strong, the main one is that nearest to the azimuth and elevation `near_deg`.
    `narrowest_deg` is the width from null to null of the narrowest lobe, which the smoothing must keep.

    Examples
    --------
    A uniform aperture of 10 wavelengths:

    >>> angles = np.linspace(-90, 90, 181)
    >>> lobes = lobes_of(angles, np.zeros(1), np.sinc(10 * np.sin(np.radians(angles))) ** 2, (0, 0))
    >>> round(lobes.beamwidth_deg(0), 1), round(lobes.peak_sidelobe_db, 1)
    (5.1, -13.3)
    """
    from scipy.ndimage import center_of_mass, label, zoom
    from scipy.signal import savgol_filter

    powers = powers.reshape(len(azimuth_deg), -1)
    for axis, angles in enumerate((azimuth_deg, elevation_deg)):
        window = int(_SMOOTHED * narrowest_deg * (len(angles) - 1) / (np.ptp(angles) or 1)) | 1
        if 3 < window <= len(angles):
            powers = savgol_filter(powers, window, 2, axis=axis)
    azimuths, elevations = (
        np.linspace(a[0], a[-1], _FINER * (len(a) - 1) + 1) for a in (azimuth_deg, elevation_deg)
    )
    factors = len(azimuths) / len(azimuth_deg), len(elevations) / len(elevation_deg)
    fine = np.maximum(zoom(powers, factors, mode="nearest"), 0)
    rows, columns = np.nonzero(fine >= _AS_STRONG * fine.max())
    nearest = (from_angles(azimuths[rows], elevations[columns]) @ from_angles(*near_deg)[0]).argmax()
    regions = label(fine >= fine.max() / 2)[0]
    lobe = fine * (regions == regions[rows[nearest], columns[nearest]])
    middle = np.rint(center_of_mass(np.maximum(lobe - _AS_STRONG * lobe.max(), 0))).astype(int)
    # The highest point of a noisy top is too high, which would make the beam seem narrow.
    row, column = middle if lobe[*middle] >= _AS_STRONG * lobe.max() else np.argwhere(lobe == lobe.max())[0]
    return Lobes((azimuths, elevations), fine, (int(row), int(column)))
