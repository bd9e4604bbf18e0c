"""A sampled radiation pattern as a profile keeps it, and its value between the samples.

The samples are part of the profile, so a recording, a sweep's worker or an emulator needs no pattern file.
"""

import base64
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamrig_profiles.arrays import Complex, Ints, Mask, Real
from beamrig_profiles.io.settings import Section

Axis = Literal["+x", "-x", "+y", "-y", "+z", "-z"]

_SAMPLE = np.dtype("<c8")
_CUT_DEG = 0.5  # a single cut holds for directions this near to its plane
_GAP_DEG, _GAP_STEPS = 10.0, 4.0  # a step past both this and so many of its neighbours was not measured
_WRAP_STEPS = 1.5  # the longitudes go all round if their ends are within so many steps


class PatternTable(Section):
    """Complex amplitudes on a grid of longitude and latitude, in the axes of the file that they came from.

    Longitude turns from the file's +x to its +y, and latitude rises to its +z: azimuth and elevation, or a
    solver's phi and 90° − theta.

    Parameters
    ----------
    source, frequency_hz
        The file's name, and its frequency if it gave one.
    samples
        Base 64 of complex64 [element, longitude, latitude], with NaN where nothing was measured.
    boresight, up
        The file's axes that become the array's +x and +z.
    """

    source: str
    frequency_hz: float | None = None
    longitude_deg: tuple[float, ...] = Field(min_length=1)
    latitude_deg: tuple[float, ...] = Field(min_length=1)
    samples: str = Field(repr=False)
    boresight: Axis = "+x"
    up: Axis = "+z"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.boresight[1] == self.up[1]:
            raise ValueError("up lies along the boresight; give the pattern's file again")
        if not self.values.size:
            raise ValueError("samples is empty; give the pattern's file again")
        return self

    @property
    def values(self) -> Complex:
        """[element, longitude, latitude]."""
        return _decoded(self.samples).reshape(-1, len(self.longitude_deg), len(self.latitude_deg))

    @property
    def rotation(self) -> Real:
        """[3, 3]: its rows are the array's x, y and z in the file's axes."""
        forward, up = unit_vector(self.boresight), unit_vector(self.up)
        return np.stack([forward, np.cross(up, forward), up])

    @property
    def extent_deg(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Its least and greatest longitude, a full turn apart if it goes all round, and its latitudes'."""
        angles, bridged = _steps(self.longitude_deg, circular=True)
        all_round = len(angles) > 1 and angles[-1] >= angles[0] + 360 and bridged[-1]
        longitudes = (-180.0, 180.0) if all_round else (self.longitude_deg[0], self.longitude_deg[-1])
        return longitudes, (self.latitude_deg[0], self.latitude_deg[-1])

    def at(self, directions: Real) -> Complex:
        """[element, direction] for unit vectors [direction, 3] in the array's frame; NaN where not covered."""
        x, y, z = (directions @ self.rotation).T
        longitude, latitude = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
        at_pole = np.abs(latitude) > 90 - 1e-6  # where every longitude is the same direction
        longitude[at_pole] = self.longitude_deg[0]
        columns, across, on_column = _neighbours(self.longitude_deg, longitude, circular=True)
        rows, upward, on_row = _neighbours(self.latitude_deg, latitude, circular=False)
        corners = self.values[:, columns[:, None], rows[None]].reshape(len(self.values), 4, -1)
        values = blend(corners, (across[:, None] * upward[None]).reshape(4, -1))
        values[:, ~(on_column & on_row)] = np.nan
        return values


def pattern_table(
    source: str, longitude_deg: Real, latitude_deg: Real, values: Complex | Real
) -> PatternTable:
    """From rising angles, and values [element, longitude, latitude]."""
    return PatternTable(
        source=source,
        longitude_deg=tuple(longitude_deg.tolist()),
        latitude_deg=tuple(latitude_deg.tolist()),
        samples=base64.b64encode(values.astype(_SAMPLE).tobytes()).decode(),
    )


def unit_vector(axis: Axis) -> Real:
    return np.asarray(np.eye(3)["xyz".index(axis[1])] * (1 if axis[0] == "+" else -1))


def blend(corners: Complex, weights: Real) -> Complex:
    """[element, direction] from neighbouring samples [element, corner, direction] and weights [corner, direction].

    Size and phase are averaged apart, since an outer element's phase turns so far between samples that the mean
    of its complex values would shrink. Each corner's phases are unwrapped about the turn that its elements
    share, so a phase reference that wanders between directions does no harm.
    """
    corners = np.where(weights > 1e-9, corners, 0)  # a corner that does not count need not be measured
    nearest = np.take_along_axis(corners, weights.argmax(axis=0)[None, None], axis=1)
    turns = corners * nearest.conj()
    shared = turns.sum(axis=0)
    phases = np.angle(turns * shared.conj()) + np.angle(shared)
    phase = np.angle(nearest[:, 0]) + (weights * phases).sum(axis=1)
    return np.asarray((weights * np.abs(corners)).sum(axis=1) * np.exp(1j * phase))


def _neighbours(measured: tuple[float, ...], wanted: Real, circular: bool) -> tuple[Ints, Real, Mask]:
    """The samples on both sides of each angle [2, angle], their weights [2, angle], and whether they cover it."""
    angles, bridged = _steps(measured, circular)
    if circular:
        wanted = (wanted - angles[0] + _CUT_DEG) % 360 + angles[0] - _CUT_DEG
    if len(measured) == 1:
        both = np.zeros((2, len(wanted)), dtype=np.int64)
        return both, np.full(both.shape, 0.5), np.abs(wanted - angles[0]) <= _CUT_DEG
    if circular:
        wanted = np.where(wanted < angles[0] - 1e-6, wanted + 360, wanted)
    below = np.clip(np.searchsorted(angles, wanted) - 1, 0, len(angles) - 2)
    past, step = wanted - angles[below], angles[below + 1] - angles[below]
    on_sample = np.minimum(np.abs(past), np.abs(past - step)) < 1e-6
    covered = on_sample | (bridged[below] & (past > 0) & (past < step))
    fraction = np.clip(past / step, 0, 1)
    return np.stack([below, (below + 1) % len(measured)]), np.stack([1 - fraction, fraction]), covered


@lru_cache(maxsize=32)
def _steps(measured: tuple[float, ...], circular: bool) -> tuple[Real, Mask]:
    """The angles, with the first again after a full turn, and which steps between them may be interpolated."""
    steps = np.diff(measured)
    if not len(steps):
        return np.array(measured), np.zeros(0, dtype=np.bool_)
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    bridged = (steps <= _GAP_DEG) | (steps <= _GAP_STEPS * beside) | (beside == 0)
    bridged &= steps < 180  # the two halves of one cut
    closing = measured[0] + 360 - measured[-1]
    if not circular or closing <= 0:
        return np.array(measured), bridged
    all_round = (closing < 180 and closing <= _WRAP_STEPS * min(steps[0], steps[-1])) or closing <= _GAP_DEG
    return np.append(measured, measured[0] + 360), np.append(bridged, all_round)


@lru_cache(maxsize=8)
def _decoded(samples: str) -> Complex:
    return np.frombuffer(base64.b64decode(samples), dtype=_SAMPLE).astype(np.complex128)
