"""Propagation paths, true or estimated."""

import cmath
import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Self

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, degrees, from_sines, on_y_axis, plane_waves
from beamrig_profiles.arrays import Complex, Ints, Mask, Real

_NO_GAIN = 1e-20  # stands for a gain of 0, which has no value in dB


@dataclass(frozen=True)
class Path:
    """One path as users read it. Angles are from broadside, positive towards the high-numbered elements."""

    aod_deg: float
    aoa_deg: float
    gain_db: float
    phase_deg: float
    aod_std_deg: float | None = None
    aoa_std_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths as arrays, with directions in each array's own frame: the model of Alkhateeb et al. (2014), eq. (4).

    Parameters
    ----------
    aod_sin, aoa_sin : [path]
        u_y of the departure and the arrival: for a line array, the sine of the angle from broadside.
    gain : [path]
        The complex amplitude at the carrier, with its phase at the origin of each array's positions.
    aod_sin_std, aoa_sin_std : [path], optional
        The standard deviations of the sines, from estimators that know them.
    aod_el_sin, aoa_el_sin : [path], optional
        u_z, the sine of the elevation. Left out, the paths lie on the horizon.
    aod_behind, aoa_behind : [path], optional
        True where u_x is negative. Left out, the paths lie in front of the array.
    delay_s : [path], optional
        In seconds.

    Examples
    --------
    >>> paths = Paths(np.array([0.5]), np.array([0.0]), np.array([0.1j]))
    >>> (path,) = paths.listed()
    >>> round(path.aod_deg), round(path.gain_db), round(path.phase_deg)
    (30, -20, 90)
    """

    aod_sin: Real
    aoa_sin: Real
    gain: Complex
    aod_sin_std: Real | None = None
    aoa_sin_std: Real | None = None
    _: KW_ONLY
    aod_el_sin: Real | None = None
    aoa_el_sin: Real | None = None
    aod_behind: Mask | None = None
    aoa_behind: Mask | None = None
    delay_s: Real | None = None

    @classmethod
    def from_directions(
        cls, departures: Directions, arrivals: Directions, gain: Complex, delay_s: Real | None = None
    ) -> Self:
        """From unit vectors [path, 3]."""
        return cls(
            departures[:, 1],
            arrivals[:, 1],
            gain,
            aod_el_sin=departures[:, 2],
            aoa_el_sin=arrivals[:, 2],
            aod_behind=departures[:, 0] < 0,
            aoa_behind=arrivals[:, 0] < 0,
            delay_s=delay_s,
        )

    def __len__(self) -> int:
        return len(self.gain)

    @property
    def departures(self) -> Directions:
        return _directions(self.aod_sin, self.aod_el_sin, self.aod_behind)

    @property
    def arrivals(self) -> Directions:
        return _directions(self.aoa_sin, self.aoa_el_sin, self.aoa_behind)

    def take(self, rows: Ints | Mask | slice) -> "Paths":
        """Some of the paths, or all in another order."""
        columns = {field.name: getattr(self, field.name) for field in fields(Paths)}
        return Paths(**{name: column[rows] for name, column in columns.items() if column is not None})

    def scaled(self, amplitude: float) -> Self:
        return replace(self, gain=self.gain * amplitude)

    def channel(self, bs: AntennaArray, ms: AntennaArray) -> Complex:
        """H = Σ g · a_MS(arrival) · a_BS(departure)ᵀ at the carrier, [MS element, BS element].

        This is the paper's eq. (6), with a transpose for its a_BSᴴ, so that both ends count angles alike.
        """
        return (ms.response(self.arrivals) * self.gain) @ bs.response(self.departures).T

    def matrix(self, bs_positions: Real, ms_positions: Real) -> Complex:
        """As `channel`, between ideal line arrays with these positions [element], in wavelengths."""
        sent = plane_waves(on_y_axis(bs_positions), self.departures)
        return (plane_waves(on_y_axis(ms_positions), self.arrivals) * self.gain) @ sent.T

    def listed(self) -> tuple[Path, ...]:
        """The paths in degrees and dB, strongest first."""
        unknown = [None] * len(self)
        spreads = (unknown if std is None else std.tolist() for std in (self.aod_sin_std, self.aoa_sin_std))
        rows = zip(self.aod_sin.tolist(), self.aoa_sin.tolist(), self.gain.tolist(), *spreads, strict=True)
        return tuple(
            Path(
                degrees(aod),
                degrees(aoa),
                20 * math.log10(max(abs(gain), _NO_GAIN)),
                math.degrees(cmath.phase(gain)),
                _std_deg(aod, aod_std),
                _std_deg(aoa, aoa_std),
            )
            for aod, aoa, gain, aod_std, aoa_std in sorted(rows, key=lambda row: -abs(row[2]))
        )


NO_PATHS = Paths(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.complex128))


def _directions(sines: Real, elevation_sines: Real | None, behind: Mask | None) -> Directions:
    directions = from_sines(sines, elevation_sines)
    if behind is not None:
        directions[behind, 0] *= -1
    return directions


def _std_deg(sine: float, std: float | None) -> float | None:
    return None if std is None else (degrees(sine + std) - degrees(sine - std)) / 2
