"""Propagation paths, true or estimated."""

import cmath
import math
from dataclasses import KW_ONLY, asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from beamrig.antenna.array import AntennaArray, check_array
from beamrig.antenna.checks import numbers, reals, same_length
from beamrig.antenna.directions import (
    Directions,
    degrees,
    from_angles,
    from_sines,
    on_y_axis,
    plane_waves,
    to_angles,
)
from beamrig.antenna.field_of_view import Coordinates, FieldOfView
from beamrig.numerics.notebook import html_table, short_repr
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex, Ints, Mask, Real

_UNMEASURED_DEG = 180 / math.sqrt(12)  # the deviation of an angle that may be anywhere in a half turn
_NO_SINE = 2  # a fit may step a little past ±1, but not so far
_NO_GAIN = 1e-20  # stands for a gain of 0, which has no value in dB


@dataclass(frozen=True, repr=False)
class Path:
    """One path as users read it, in each array's own frame.

    Attributes
    ----------
    aod_deg, aoa_deg
        Azimuths from broadside, positive towards the high-numbered elements or columns. A level line sees only the
        angle from its broadside, which is the azimuth of a path on the horizon.
    aod_el_deg, aoa_el_deg
        Elevations; None where an array does not measure one.
    aod_std_deg, aoa_std_deg, aod_el_std_deg, aoa_el_std_deg
        Their standard deviations, from estimators that know them.
    delay_ns
        None where it is not known, as in an estimate from one subcarrier.

    Examples
    --------
    >>> Paths.from_angles(30, -10).listed()[0]
    Path(aod_deg=30, aoa_deg=-10, gain_db=0, phase_deg=0, aod_el_deg=0, aoa_el_deg=0)
    """

    aod_deg: float
    aoa_deg: float
    gain_db: float
    phase_deg: float
    aod_std_deg: float | None = None
    aoa_std_deg: float | None = None
    aod_el_deg: float | None = None
    aoa_el_deg: float | None = None
    aod_el_std_deg: float | None = None
    aoa_el_std_deg: float | None = None
    delay_ns: float | None = None

    def __repr__(self) -> str:
        return short_repr("Path", asdict(self))


@dataclass(frozen=True, eq=False, repr=False)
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
    aod_std_deg, aoa_std_deg : [path, 2], optional
        The standard deviations of azimuth and elevation, in place of the sines'.
    delay_s, doppler_hz : [path], optional
        In seconds and hertz. A path's phase advances by 2π·doppler_hz radians a second.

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
    aod_std_deg: Real | None = None
    aoa_std_deg: Real | None = None
    delay_s: Real | None = None
    doppler_hz: Real | None = None

    def __post_init__(self) -> None:
        for name, kind in (("aod_sin", float), ("aoa_sin", float), ("gain", complex)):
            if not isinstance(column := getattr(self, name), np.ndarray):
                object.__setattr__(self, name, np.array(column, kind, ndmin=1))

    @classmethod
    def from_coordinates(
        cls,
        bs: AntennaArray,
        ms: AntennaArray,
        departures: Coordinates,
        arrivals: Coordinates,
        gain: Complex,
        departure_std: Real | None = None,
        arrival_std: Real | None = None,
    ) -> Self:
        """An estimate, from coordinates of each array's view and their standard deviations, all [path, axis]."""
        columns: dict[str, Any] = {}
        for name, view, found, std in (
            ("aod", bs.view, departures, departure_std),
            ("aoa", ms.view, arrivals, arrival_std),
        ):
            directions = view.directions(found)
            columns[f"{name}_sin"] = directions[:, 1]
            if view.basis is None or view.basis[:, 2].any():
                columns |= {f"{name}_el_sin": directions[:, 2], f"{name}_behind": directions[:, 0] < 0}
            if std is not None:
                columns[f"{name}_std_deg"] = _angle_deviations(view, view.shaped(found), view.shaped(std))
        return cls(gain=gain, **columns)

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

    @classmethod
    def from_angles(
        cls,
        aod_deg: ArrayLike,
        aoa_deg: ArrayLike,
        gain: ArrayLike = 1.0,
        *,
        aod_el_deg: ArrayLike = 0.0,
        aoa_el_deg: ArrayLike = 0.0,
        delay_ns: ArrayLike | None = None,
    ) -> Self:
        """From azimuths, elevations, complex amplitudes and delays, each [path] or one number for all.

        Examples
        --------
        >>> Paths.from_angles([20, -40], [0, 10], gain=[1, 0.1j]).listed()[1].gain_db
        -20.0
        """
        given = {
            name: reals(name, value, "path", -most, most, unit)
            for name, value, most, unit in (
                ("aod_deg", aod_deg, 360, "degrees"),
                ("aod_el_deg", aod_el_deg, 90, "degrees"),
                ("aoa_deg", aoa_deg, 360, "degrees"),
                ("aoa_el_deg", aoa_el_deg, 90, "degrees"),
                ("delay_ns", 0 if delay_ns is None else delay_ns, 1e9, "nanoseconds"),
            )
        }
        gains = np.atleast_1d(numbers("gain", gain, {"path": None}, {}))
        *angles, delays, gains = same_length({**given, "gain": gains}, "path")
        delay_s = None if delay_ns is None else delays * 1e-9
        return cls.from_directions(from_angles(*angles[:2]), from_angles(*angles[2:]), gains, delay_s)

    def columns(self) -> dict[str, Real]:
        """As a table of paths has them, each [path].

        Examples
        --------
        >>> Paths.from_angles([20, -40], 0).columns()["aod_deg"].round().tolist()
        [20.0, -40.0]
        """
        (aod, aod_el), (aoa, aoa_el) = to_angles(self.departures), to_angles(self.arrivals)
        table = {
            "aod_deg": aod,
            "aoa_deg": aoa,
            "gain_db": 20 * np.log10(np.maximum(np.abs(self.gain), _NO_GAIN)),
            "phase_deg": np.angle(self.gain, deg=True),
            "aod_el_deg": aod_el,
            "aoa_el_deg": aoa_el,
            "delay_ns": None if self.delay_s is None else self.delay_s * 1e9,
            "doppler_hz": self.doppler_hz,
        }
        return {name: column for name, column in table.items() if column is not None}

    def __repr__(self) -> str:
        return short_repr("Paths", {"paths": len(self), "strongest": next(iter(self.listed()), None)})

    def _repr_html_(self) -> str:
        return html_table("Paths", list(map(asdict, self.listed()))) or "<p>No paths</p>"

    def __len__(self) -> int:
        return len(self.gain)

    @cached_property
    def departures(self) -> Directions:
        return _directions(self.aod_sin, self.aod_el_sin, self.aod_behind)

    @cached_property
    def arrivals(self) -> Directions:
        return _directions(self.aoa_sin, self.aoa_el_sin, self.aoa_behind)

    def take(self, rows: Ints | Mask | slice) -> "Paths":
        """Some of the paths, or all in another order.

        Examples
        --------
        >>> len(Paths.from_angles([20, -40, 5], 0).take(slice(2)))
        2
        """
        columns = {field.name: getattr(self, field.name) for field in fields(Paths)}
        return Paths(**{name: column[rows] for name, column in columns.items() if column is not None})

    def scaled(self, amplitude: float) -> Self:
        """With every gain multiplied by `amplitude`, as to take a path loss out.

        Examples
        --------
        >>> Paths.from_angles(20, 0).scaled(10).listed()[0].gain_db
        20.0
        """
        return replace(self, gain=self.gain * amplitude)

    def channel(self, bs: AntennaArray, ms: AntennaArray, offsets_hz: Real | None = None) -> Complex:
        """H = Σ g · a_MS(arrival) · a_BS(departure)ᵀ at the carrier, [MS element, BS element].

        This is the paper's eq. (6), with a transpose for its a_BSᴴ, so that both ends count angles alike.
        At `offsets_hz` [subcarrier] from the carrier it is [subcarrier, MS element, BS element], with each path's
        delay and squint.

        Examples
        --------
        >>> from beamrig.antenna import line_array
        >>> Paths.from_angles(30, 0).channel(line_array(2), line_array(1)).round(3).tolist()
        [[(1+0j), 1j]]
        """
        for name, array, sines in (("bs", bs, self.aod_sin), ("ms", ms, self.aoa_sin)):
            check_array(name, array)
            if max(map(abs, sines.tolist()), default=0) > _NO_SINE:
                raise InputError("Paths takes sines, from -1 to 1; for degrees, call Paths.from_angles")
        if offsets_hz is None:
            return (ms.response(self.arrivals) * self.gain) @ bs.response(self.departures).T
        offsets_hz, carrier_hz = np.asarray(offsets_hz), bs.profile.carrier_hz
        if offsets_hz.ndim != 1 or not np.abs(offsets_hz).max(initial=0) <= carrier_hz:
            raise InputError(
                f"offsets_hz must be [subcarrier], in hertz from the carrier of {carrier_hz:g} Hz"
            )
        heard = ms.band_response(self.arrivals, offsets_hz) * self.band_gains(offsets_hz)[:, None]
        return heard @ bs.band_response(self.departures, offsets_hz).transpose(0, 2, 1)

    def band_gains(self, offsets_hz: Real) -> Complex:
        """[subcarrier, path]: g·exp(−j2π·offset·delay). Paths without delays have none."""
        delays = np.zeros(len(self)) if self.delay_s is None else self.delay_s
        return np.asarray(self.gain * np.exp(-2j * np.pi * np.outer(offsets_hz, delays)))

    def matrix(self, bs_positions: Real, ms_positions: Real) -> Complex:
        """As `channel`, between ideal line arrays with these positions [element], in wavelengths."""
        sent = plane_waves(on_y_axis(bs_positions), self.departures)
        return (plane_waves(on_y_axis(ms_positions), self.arrivals) * self.gain) @ sent.T

    def listed(self) -> tuple[Path, ...]:
        """The paths in degrees and dB, strongest first.

        Examples
        --------
        >>> [round(path.aod_deg) for path in Paths.from_angles([10, 20], 0, gain=[1, 2]).listed()]
        [20, 10]
        """
        aod = _angles(self.departures, self.aod_el_sin is not None, self.aod_sin_std, self.aod_std_deg)
        aoa = _angles(self.arrivals, self.aoa_el_sin is not None, self.aoa_sin_std, self.aoa_std_deg)
        delays = [None] * len(self) if self.delay_s is None else (self.delay_s * 1e9).tolist()
        rows = sorted(zip(self.gain.tolist(), aod, aoa, delays, strict=True), key=lambda row: -abs(row[0]))
        return tuple(
            Path(
                sent.azimuth,
                heard.azimuth,
                20 * math.log10(max(abs(gain), _NO_GAIN)),
                math.degrees(cmath.phase(gain)),
                sent.azimuth_std,
                heard.azimuth_std,
                sent.elevation,
                heard.elevation,
                sent.elevation_std,
                heard.elevation_std,
                delay_ns,
            )
            for gain, sent, heard, delay_ns in rows
        )


NO_PATHS = Paths(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.complex128))


def _directions(sines: Real, elevation_sines: Real | None, behind: Mask | None) -> Directions:
    directions = from_sines(sines, elevation_sines)
    if behind is not None:
        directions[behind, 0] *= -1
    return directions


class _Angles(NamedTuple):
    azimuth: float
    elevation: float | None
    azimuth_std: float | None
    elevation_std: float | None


def _angles(
    directions: Directions, raised: bool, sine_std: Real | None, std_deg: Real | None
) -> list[_Angles]:
    rows = []
    for path, (x, y, z) in enumerate(directions.tolist()):
        spread: list[float | None] = [None, None]
        if std_deg is not None:
            spread = std_deg[path].tolist()
        elif sine_std is not None:
            spread[0] = (degrees(y + sine_std[path]) - degrees(y - sine_std[path])) / 2
        azimuth = math.degrees(math.atan2(y, x)) + 0.0 if z or x < 0 else degrees(y)
        rows.append(
            _Angles(azimuth, degrees(z) if raised else None, spread[0], spread[1] if raised else None)
        )
    return rows


def _angle_deviations(view: FieldOfView, coordinates: Coordinates, std: Real) -> Real:
    """[path, 2]: how far azimuth and elevation move, in degrees, with each coordinate's deviation."""
    deviations = np.full((len(coordinates), 2), _UNMEASURED_DEG if view.axes else 0.0)
    if view.basis is None:
        deviations[:, : view.axes] = np.degrees(std)
        return deviations
    variance = np.zeros_like(deviations)
    for axis in np.eye(view.axes):
        ahead, back = (to_angles(view.directions(coordinates + side * std * axis)) for side in (1, -1))
        variance += (np.subtract(ahead, back).T / 2) ** 2
    if (
        view.axes == 1 and view.basis[0, 2]
    ):  # a line that is not level sees a cone, on which the azimuth is free
        deviations[:, 1] = _UNMEASURED_DEG if view.basis[0, 1] else np.sqrt(variance[:, 1])
        return deviations
    return np.sqrt(variance)
