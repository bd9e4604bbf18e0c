"""The directions that the estimator searches at one end, and how likely each is beforehand.

A grid is a plain list of points in the coordinates of the array's field of view: two for a panel, one for a
line, none for a single antenna. It only has to put each path within reach of the fit, which then leaves it, so
two points a beamwidth are enough. Small arrays get more, since theirs cost nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import from_angles
from beamrig.antenna.field_of_view import Coordinates, FieldOfView, mesh
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Mask, Real

_CHEAP_CELLS = 8192  # pairs of directions: fewer save no time, beside the cost of calling numpy
_MOST_CELLS = 1 << 22  # a search over so many takes some 250 MB
_COARSEST, _FINEST = 2, 8  # points a beamwidth, at which a path between two loses 0.9 dB and 0.06 dB
_MOST_GIVEN = 2048  # a given grid with more points, or finer than _FINEST, is searched as a continuum
_EVEN_SHARE = 0.1  # of a line's prior, spread evenly over its sines
_SAME = 0.7  # beamwidths: directions this near lie on one main lobe
_EDGE = 0.25  # beamwidths: points this far outside a curved edge are moved onto it, so that it is covered


@dataclass(frozen=True, eq=False)
class AngleGrid:
    """Directions to try for one array.

    Parameters
    ----------
    points : [point, axis]
    per_beamwidth
        How fine the grid is. None if paths lie on the points themselves, and the fit may not leave them.
    allowed : [direction, axis], optional
        The only directions that may be reported.
    squints
        Whether it serves a band. Squint tells a direction from its grating lobes, and one endfire from the other.
    """

    array: AntennaArray
    points: Coordinates
    per_beamwidth: float | None
    allowed: Coordinates | None = None
    squints: bool = False

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def view(self) -> FieldOfView:
        return _view(self.array, self.squints)

    @cached_property
    def at_carrier(self) -> "AngleGrid":
        return replace(self, squints=False) if self.squints else self

    @cached_property
    def axes(self) -> int:
        return self.view.axes

    @cached_property
    def continuous(self) -> bool:
        """Whether a path may lie between the points."""
        return self.per_beamwidth is not None

    @cached_property
    def responses(self) -> Complex:
        """[element, point]."""
        return self.array.steering(self.points)

    @cached_property
    def gains(self) -> Real:
        """[point]: the power gain of the best beam towards each."""
        return np.asarray(abs_squared(self.responses).sum(axis=0))

    @cached_property
    def beamwidths(self) -> float:
        """How many pencil beams it takes to cover the points."""
        return (
            len(self) / self.per_beamwidth**self.axes
            if self.per_beamwidth
            else float(len(self) / self.overlap.sum(axis=1).mean())
        )

    @cached_property
    def hypotheses(self) -> float:
        """How many independent tries of noise the search amounts to: on a continuum, about four a beamwidth."""
        return self.beamwidths * 4.0**self.axes if self.continuous else len(self)

    @cached_property
    def straddle(self) -> float:
        """The share of its power that a path keeps at the nearest point, when it lies midway between them."""
        return float(np.sinc(0.5 / self.per_beamwidth)) ** (2 * self.axes) if self.per_beamwidth else 1.0

    @cached_property
    def curvature(self) -> Real:
        """[axis]: a pencil beam loses this share of its gain for each squared error of a coordinate."""
        return np.asarray(np.pi**2 / 3 / self.view.beamwidth**2 * self.continuous)

    @cached_property
    def prior(self) -> Real:
        """[point], summing to 1. Even, but for a line: its paths are even in angle, and so crowd at endfire."""
        even = np.full(len(self), 1 / len(self))
        if not self.continuous or self.axes != 1 or self.view.basis is None or self.view.period[0] < 2 - 1e-9:
            return even
        half = self.view.span[0] / len(self) / 2
        upper, lower = (np.arcsin(np.clip(self.points[:, 0] + side, -1, 1)) for side in (half, -half))
        return np.asarray((1 - _EVEN_SHARE) * (upper - lower) / (upper - lower).sum() + _EVEN_SHARE * even)

    @cached_property
    def overlap(self) -> Real:
        """[point, point]: the power pattern of a pencil beam at each point, 1 at its peak."""
        unit = self.responses / np.sqrt(self.gains + 1e-100)
        return abs_squared(unit.conj().T @ unit)

    @cached_property
    def edgeless(self) -> bool:
        """Whether no step of a fit can leave the view."""
        return not self.continuous or (self.axes == 1 and bool(self.view.periodic[0]))

    def with_derivatives(self, coordinates: Coordinates) -> Complex:
        """[element, 1 + axis, direction]: the responses, and then their derivatives by each coordinate."""
        responses = self.array.steering(coordinates)[:, None]
        if self._ramps is not None:
            return self._ramps * responses
        derivatives = self.array.derivatives(coordinates).transpose(1, 0, 2)
        return np.concatenate([responses, derivatives * self.continuous], axis=1)

    @cached_property
    def _ramps(self) -> Complex | None:
        """[element, 1 + axis, 1]: what turns a plane wave into itself and its derivatives; None for other responses."""
        if not self.array.isotropic or self.array.places is None:
            return None
        return np.insert(2j * np.pi * self.continuous * self.array.places, 0, 1, axis=1)[..., None]

    def nearest(self, coordinates: Coordinates) -> Coordinates:
        """The directions of the view that give these responses, or the nearest to that."""
        if not self.continuous:
            return coordinates
        folded = self.view.folded(coordinates)
        return folded if self.edgeless else self.view.clipped(folded)

    def aliases(self, place: Real) -> Coordinates:
        """The other directions that only squint tells from this one [axis], or nearly so, the most central first."""
        view, others = self.view, place + self._periods
        others = others[(np.abs(others - view.centre) <= view.span / 2 + _EDGE * view.beamwidth).all(axis=1)]
        if len(others):
            others = view.clipped(others[view.contains(others, _EDGE)])
        return others[np.argsort(np.linalg.norm(others - view.centre, axis=1), kind="stable")]

    @cached_property
    def _periods(self) -> Real:
        """[step, axis]: the steps after which the response at the carrier repeats, and that at other tones not."""
        view, period = self.view, self.array.view.period
        if not (self.squints and self.continuous) or view.basis is None:
            return np.zeros((0, self.axes))
        turns = np.floor((view.span + view.beamwidth) / period).astype(np.int64)
        steps = mesh([np.arange(-most, most + 1) for most in turns]) * np.where(turns, period, 0)
        return np.asarray(steps[steps.any(axis=1)])

    def reported(self, coordinates: Coordinates) -> Coordinates:
        """The nearest directions that are `allowed`."""
        if self.allowed is None:
            return self.nearest(coordinates)
        return np.asarray(self.allowed[self.distances(self.allowed, coordinates).argmin(axis=0)])

    def equivalent_gain(self, fitted: Coordinates, moved: Coordinates) -> Complex:
        """[direction]: the factor on a path's gain that makes an alias, or a near direction, stand in best."""
        before, after = self.array.steering(fitted), self.array.steering(moved)
        return np.asarray((after.conj() * before).sum(axis=0) / (abs_squared(after).sum(axis=0) + 1e-100))

    def overshoot(self, coordinates: Coordinates) -> Real:
        """[direction, axis]: how far each direction lies outside the view."""
        if self.edgeless or self._well_inside(coordinates):
            return np.zeros(coordinates.shape)
        folded = self.view.folded(coordinates)
        return folded - self.view.clipped(folded)

    def _well_inside(self, coordinates: Coordinates) -> bool:
        """A quick test for the commonest view, the whole half-space in front of a flat array."""
        whole = self.view.basis is not None and not (self.view.azimuth_deg or self.view.elevation_deg)
        return whole and max(np.vecdot(coordinates, coordinates).tolist(), default=0) <= 1

    def distances(self, first: Coordinates, second: Coordinates) -> Real:
        """[first, second]: the squared distance between directions, in beamwidths."""
        steps = self.view.difference(first[:, None], second)
        return np.asarray((steps * steps).dot(self.view.beamwidth**-2))

    def same(self, first: Coordinates, second: Coordinates) -> Mask:
        """[first, second]: whether two directions count as one."""
        return self.distances(first, second) <= (_SAME**2 if self.continuous else 1e-12)


@lru_cache(maxsize=8)
def angle_grids(
    bs: AntennaArray,
    ms: AntennaArray,
    arrivals_deg: tuple[float, float, int] | None = None,
    wide: bool = False,
) -> tuple[AngleGrid, AngleGrid]:
    """The BS's grid and the MS's. `arrivals_deg` allows only so many even azimuths: first, last and count."""
    resolved = math.prod(int(_view(end, wide).resolved.prod()) for end in (bs, ms))
    axes = bs.view.axes + ms.view.axes
    cheap, most = ((cells / resolved) ** (1 / max(axes, 1)) for cells in (_CHEAP_CELLS, _MOST_CELLS))
    per_beamwidth = min(max(cheap, _COARSEST), _FINEST, most)
    departures, arrivals = _even_grid(bs, per_beamwidth, wide), _even_grid(ms, per_beamwidth, wide)
    if arrivals_deg is None:
        return departures, arrivals
    allowed = ms.view.coordinates(from_angles(np.linspace(*arrivals_deg)))
    if len(allowed) > min(_FINEST * ms.view.resolved.prod(), _MOST_GIVEN):
        return departures, replace(arrivals, allowed=allowed)
    return departures, AngleGrid(ms, allowed, None, allowed)


def _even_grid(array: AntennaArray, per_beamwidth: float, squints: bool) -> AngleGrid:
    if not array.view.axes:
        return AngleGrid(array, np.zeros((1, 0)), None)
    view = _view(array, squints)
    return AngleGrid(array, view.clipped(view.grid(per_beamwidth, _EDGE)), per_beamwidth, squints=squints)


def _view(array: AntennaArray, squints: bool) -> FieldOfView:
    """With squint, a flat array's response no longer repeats."""
    if squints and array.view.basis is not None:
        return replace(array.view, period=np.full(array.view.axes, np.inf))
    return array.view
