"""The directions that an array can tell apart, and the coordinates in which they are searched.

A flat array's phases are linear in the direction's components along it, so those sines are its coordinates:
u_y for a line along y, and u_y and u_z for a panel. It is searched only in front. An array with depth, or with
measured responses, has no such shortcut: its coordinates are azimuth and elevation, in radians. One antenna has
no coordinate at all. Codebooks and estimators work in these coordinates, and so need not know the kind of array.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamrig.antenna.directions import Directions, from_angles, to_angles
from beamrig_profiles.arrays import Complex, Ints, Mask, Real

Coordinates = Real
"""[direction, axis]. Where there is one axis, [direction] will do."""

Limits = tuple[float, float]

FLAT = 1e-3  # wavelengths: elements this near to a plane or a line lie in it
_SLACK = 1e-9
_BEAMWIDTH_BY_SPREAD = 2 * math.pi / math.sqrt(12)  # an even line's, times the rms slope of its phases


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """A box of coordinates, of which `contains` tells the part that is searched.

    Parameters
    ----------
    low, high : [axis]
        The box.
    beamwidth : [axis]
        From a pencil beam's peak to its first null.
    period : [axis]
        The step after which the response repeats, but for the elements' gain; infinite if it never does.
    basis : [axis, 3], optional
        For sines, the unit vectors that they are taken along. None for azimuth and elevation.
    azimuth_deg, elevation_deg : optional
        The least and the most to look at.
    cut_deg
        The elevation of an array whose only coordinate is the azimuth.

    Examples
    --------
    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig_profiles import load_profile
    >>> view = antenna_array(load_profile("planar-4x8")).view
    >>> view.axes, view.resolved.tolist(), view.coordinates(from_angles(30, 0)).round(3).tolist()
    (2, [8, 4], [[0.5, 0.0]])
    """

    low: Real
    high: Real
    beamwidth: Real
    period: Real
    basis: Real | None
    azimuth_deg: Limits | None = None
    elevation_deg: Limits | None = None
    cut_deg: float = 0.0

    @property
    def axes(self) -> int:
        return len(self.low)

    @cached_property
    def centre(self) -> Real:
        return (self.low + self.high) / 2

    @cached_property
    def span(self) -> Real:
        """[axis]: the width of the box, or one period if that is less."""
        return np.minimum(self.high - self.low, self.period)

    @cached_property
    def periodic(self) -> Mask:
        """[axis]: whether the box holds a whole period, so that its two sides meet."""
        return self.period <= self.high - self.low + _SLACK

    @cached_property
    def resolved(self) -> Ints:
        """[axis]: how many beamwidths the box holds."""
        return np.maximum(np.rint(self.span / self.beamwidth), 1).astype(np.int64)

    def shaped(self, coordinates: Coordinates) -> Coordinates:
        """[direction, axis]. A plain list is the first coordinate, with any second one 0."""
        if coordinates.ndim == 2:
            return coordinates
        return coordinates[:, None] if self.axes == 1 else np.outer(coordinates, np.eye(2)[0, : self.axes])

    def directions(self, coordinates: Coordinates) -> Directions:
        """Unit vectors [direction, 3]. Past the unit circle, to which a fit may step, sines have u_x = 0."""
        coordinates = self.shaped(coordinates)
        if self.basis is None:
            angles = np.degrees(coordinates)
            return from_angles(angles[:, 0], angles[:, 1] if self.axes == 2 else self.cut_deg)
        directions = coordinates @ self.basis
        directions[:, 0] = np.sqrt(np.maximum(1 - (coordinates**2).sum(axis=1), 0))
        return directions

    def coordinates(self, directions: Directions) -> Coordinates:
        """[direction, axis] of unit vectors [direction, 3]."""
        if self.basis is not None:
            return directions @ self.basis.T
        angles = np.radians(np.stack(to_angles(directions), axis=1))[:, : self.axes]
        return np.asarray((angles - self.centre + np.pi) % (2 * np.pi) + self.centre - np.pi)

    def contains(self, coordinates: Coordinates, margin: float = 0.0) -> Mask:
        """[direction]: whether it is a real direction within the limits, give or take `margin` beamwidths."""
        coordinates = self.shaped(coordinates)
        outside = np.abs(coordinates - self.clipped(coordinates))
        return np.asarray((outside <= margin * self.beamwidth + _SLACK).all(axis=1))

    def clipped(self, coordinates: Coordinates) -> Coordinates:
        """Each direction moved, if need be, to the edge of what is searched."""
        inside = np.clip(self.shaped(coordinates), self.low, self.high)
        if self.basis is None or self.axes < 2:
            return inside
        if self.azimuth_deg is None and self.elevation_deg is None:
            return np.asarray(inside / np.maximum(np.linalg.norm(inside, axis=1, keepdims=True), 1))
        least, most = np.sin(np.radians(np.clip(self.azimuth_deg or (-90, 90), -90, 90)))
        level = np.sqrt(1 - inside[:, 1] ** 2)
        return np.stack([np.clip(inside[:, 0], least * level, most * level), inside[:, 1]], axis=1)

    def difference(self, first: Coordinates, second: Coordinates) -> Real:
        """first − second, [..., axis], the short way round where the box's sides meet."""
        step, (period, rate) = first - second, self._wrapping
        return np.asarray(step - period * np.floor(step * rate + 0.5))

    @cached_property
    def _wrapping(self) -> tuple[Real, Real]:
        """[axis]: the period and its reciprocal, or zeros where the sides do not meet."""
        return np.where(self.periodic, self.period, 0), self.periodic / self.period

    def folded(self, coordinates: Coordinates) -> Coordinates:
        """The directions nearest to the box's centre that give the same phases."""
        return self.centre + self.difference(self.shaped(coordinates), self.centre)

    def ticks(self, counts: Sequence[int] | Ints) -> list[Real]:
        """For each axis, the middles of so many equal cells across its span."""
        sides = zip(counts, self.centre, self.span, strict=True)
        return [centre + ((np.arange(count) + 0.5) / count - 0.5) * span for count, centre, span in sides]

    def grid(self, per_beamwidth: float, margin: float = 0.0) -> Coordinates:
        """An even grid of the directions that the view `contains`."""
        points = mesh(self.ticks(np.ceil(per_beamwidth * self.resolved).astype(np.int64)))
        return points[self.contains(points, margin)]

    def within(self, azimuth_deg: Limits | None, elevation_deg: Limits | None) -> "FieldOfView":
        """The part between these limits. Its box is empty, with `high` below `low`, if there is none."""
        if not self.axes or (azimuth_deg is None and elevation_deg is None):
            return self
        limited = replace(self, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)
        if self.basis is None:
            limits = np.radians([azimuth_deg or (-np.inf, np.inf), elevation_deg or (-np.inf, np.inf)])
            low, high = limits[: self.axes].T
            free = self.periodic & np.isfinite(low)  # all round, limits may lie on both sides of ±180°
            low, high = np.where(free, [low, high], [np.maximum(low, self.low), np.minimum(high, self.high)])
            return replace(limited, low=low, high=high)
        sides = [np.clip(limits or (-90, 90), -90, 90) for limits in (azimuth_deg, elevation_deg)]
        if elevation_deg is None and not self.basis[:, 2].any():
            sides[1] = np.zeros(2)  # a level line's azimuths are those on the horizon
        angles = mesh([np.array([least, np.clip(0, least, most), most]) for least, most in sides])
        corners = self.coordinates(from_angles(*angles.T))
        return replace(limited, low=corners.min(axis=0), high=corners.max(axis=0))


def mesh(ticks: Sequence[Real]) -> Coordinates:
    """[direction, axis]: every combination, with the last axis running fastest."""
    if not ticks:
        return np.zeros((1, 0))
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))


def is_flat(points: Real) -> bool:
    """Whether the elements [element, 3] all lie in one plane that faces +x."""
    return bool(np.ptp(points[:, 0]) < FLAT)


def flat_view(points: Real) -> FieldOfView:
    """The half-space in front of a flat array with elements at `points` [element, 3]."""
    offsets = (points - points[0]) * [0, 1, 1]
    farthest = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    if not farthest.any():
        basis = np.zeros((0, 3))
    else:
        along = farthest / np.linalg.norm(farthest) * np.sign(farthest[np.abs(farthest).argmax()])
        on_a_line = np.abs(np.cross(offsets, along)).max() < FLAT
        basis = along[None] if on_a_line else np.eye(3)[1:]
    places = (points @ basis.T).T
    counts = [len(points) if len(basis) == 1 else len(np.unique(axis.round(3))) for axis in places]
    widths = [
        min((count - 1) / (count * np.ptp(axis)), 2.0) for count, axis in zip(counts, places, strict=True)
    ]
    edge = np.ones(len(basis))
    return FieldOfView(-edge, edge, np.array(widths), np.array([_period(axis) for axis in places]), basis)


def _period(places: Real) -> float:
    """The step in the sine after which all phases repeat; infinite for uneven spacing."""
    places = np.unique(places.round(9))
    steps = (places - places[0]) / np.diff(places).min()
    return float(1 / np.diff(places).min()) if np.allclose(steps, steps.round(), atol=1e-4) else np.inf


def angle_view(
    azimuth_deg: Limits, elevation_deg: Limits, respond: Callable[[Directions], Complex]
) -> FieldOfView:
    """That box of angles, for an array whose responses [element, direction] are 0 where they are not known.

    The beamwidth is that of an even line whose response changes as fast as this one's mostly does.
    """
    axes = 1 if elevation_deg[0] == elevation_deg[1] else 2
    low, high = np.radians([azimuth_deg, elevation_deg])[:axes].T
    period = np.array([2 * np.pi, np.inf])[:axes]
    view = FieldOfView(low, high, high - low, period, None, cut_deg=elevation_deg[0])
    points, step = mesh(view.ticks([31, 15][:axes])), 1e-3
    here, widths = respond(view.directions(points)), []
    for nudge in step * np.eye(axes):
        there = respond(view.directions(points + nudge))
        powers = np.linalg.norm(here, axis=0) ** 2 * np.linalg.norm(there, axis=0) ** 2
        alike = np.abs((here.conj() * there).sum(axis=0))[powers > 0] ** 2 / powers[powers > 0]
        slope = np.sqrt(np.maximum(1 - np.quantile(alike, 0.25), 1e-18)) / step if len(alike) else 1.0
        widths.append(min(_BEAMWIDTH_BY_SPREAD / slope, np.pi))
    return replace(view, beamwidth=np.array(widths))
