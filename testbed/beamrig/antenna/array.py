"""The one array model. Channels, estimators, codebooks and plots all ask it for responses.

Element n, at p_n in wavelengths, responds to the direction u with e_n·E(u)·exp(+2πj·p_n·u). That is eq. (5) of
Alkhateeb et al. (2014) without its 1/√N, times the element's pattern E, and its error e_n where calibration has
found one. A table of measured responses takes the place of all but e_n.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from beamrig.antenna.ambiguity import Lookalikes, grating_lobes, likest_direction
from beamrig.antenna.checks import detuning_hz, instance, numbers
from beamrig.antenna.directions import Directions, given_directions, plane_waves, to_angles
from beamrig.antenna.elements import element_amplitude
from beamrig.antenna.field_of_view import (
    FLAT,
    Coordinates,
    FieldOfView,
    Limits,
    angle_view,
    flat_view,
    is_flat,
    mesh,
)
from beamrig.numerics.notebook import short_repr
from beamrig_profiles import Beams, InputError, Profile, element_weights, load_profile
from beamrig_profiles.arrays import Complex, Ints, Mask, Real
from beamrig_profiles.codes import baseband_weights, beams_fault, level_codes
from beamrig_profiles.patterns.table import PatternTable

_COVERAGE_POINTS = 201  # along each axis of a view
_NUDGE = 1e-4  # beamwidths: the step of a numerical derivative


class BeamWeights(NamedTuple):
    """What a bank of beams does, with each beam scaled to unit norm.

    weights: [beam, element]. baseband: [beam, chain], which turns chain samples into the beam's output.
    norm_db: [beam], the norm that the codes themselves give; norm_cdb is its level code.
    """

    weights: Complex
    baseband: Complex
    norm_db: Real
    norm_cdb: Ints


@dataclass(frozen=True, eq=False, repr=False)
class AntennaArray:
    """One end's array, as `line_array`, `planar_array` or `antenna_array` makes it.

    Attributes
    ----------
    elements, chains
        How many antennas and RF chains it has.
    points : [element, 3]
        x, y and z of each element, in wavelengths at the carrier.
    profile
        The board: where its elements lie, and what its RF network can load.
    errors : [element], optional
        Each element's complex error. Every design and estimate goes through `response`, and so applies it.
    azimuth_deg, elevation_deg : (least, most), optional
        Where codebooks and estimates look.

    Examples
    --------
    >>> antenna_array("planar-4x8").points[9].tolist()
    [0.0, 0.5, 0.5]
    """

    profile: Profile
    errors: Complex | None = None
    azimuth_deg: Limits | None = None
    elevation_deg: Limits | None = None
    _shapes: WeakKeyDictionary[Beams, BeamWeights] = field(default_factory=WeakKeyDictionary, repr=False)

    def __repr__(self) -> str:
        size = {"name": self.profile.name, "elements": self.elements}
        return short_repr(
            "AntennaArray", size | {"chains": self.chains, "phase_bits": self.profile.rf.phase_bits}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return antenna_array, (self.profile, self.errors, self.azimuth_deg, self.elevation_deg)

    @cached_property
    def elements(self) -> int:
        return self.profile.array.elements

    @cached_property
    def chains(self) -> int:
        return self.profile.rf.chains

    @cached_property
    def points(self) -> Real:
        """[element, 3]: x, y and z, in wavelengths at the carrier. Measured responses make no use of them."""
        return self.profile.array.points

    @property
    def ideal(self) -> "AntennaArray":
        """The same array without element errors."""
        if self.errors is None:
            return self
        return antenna_array(self.profile, None, self.azimuth_deg, self.elevation_deg)

    def within(self, azimuth_deg: Limits | None, elevation_deg: Limits | None) -> "AntennaArray":
        """The same array, looking only between these limits."""
        return antenna_array(self.profile, self.errors, azimuth_deg, elevation_deg)

    @cached_property
    def view(self) -> FieldOfView:
        """What it can tell apart, within its limits, and the coordinates that `steering` takes."""
        measured = self.profile.array.element_patterns
        if self.profile.active_elements == 1:  # of fixed beams, nothing is known here
            whole = flat_view(self.points[:1])
        elif measured is None and is_flat(self.points):
            whole = flat_view(self.points)
        else:
            whole = angle_view(*(measured.extent_deg if measured else self._told_apart), self._known)
        view = whole.within(self.azimuth_deg, self.elevation_deg)
        if (view.high <= view.low).any():
            raise InputError(
                f"training.azimuth_deg and training.elevation_deg leave {self.profile.name} nowhere to look; "
                "widen them to take in directions in front of it, or that its element patterns cover"
            )
        return view if self.pattern is None or not view.axes else self._covered(view)

    def _covered(self, view: FieldOfView) -> FieldOfView:
        """The box round the part of the view that its pattern covers."""
        points = mesh(
            [np.linspace(*side, _COVERAGE_POINTS) for side in zip(view.low, view.high, strict=True)]
        )
        points = points[view.contains(points)]
        covered = points[self.covers(view.directions(points))]
        if len(covered) == len(points):
            return view
        if not len(covered) or not np.ptp(covered, axis=0).all():
            raise InputError(
                f"{self.profile.name}: {self.pattern and self.pattern.source} does not cover the directions that "
                "the array searches; give a pattern with both cuts, or turn this one with array.element_up"
            )
        return replace(view, low=covered.min(axis=0), high=covered.max(axis=0))

    @property
    def _told_apart(self) -> tuple[Limits, Limits]:
        """The azimuths and elevations of an array with depth. A level one sees up and down alike."""
        _, width, height = np.ptp(self.points, axis=0) > FLAT
        azimuth = (-180 if width or self.azimuth_deg else 0), 180
        if not width and not height:
            return azimuth, (0, 0)
        return azimuth, (-90 if height or self.elevation_deg else 0, 90)

    @cached_property
    def places(self) -> Real | None:
        """[element, axis]: a flat array's positions along its view's axes. None for any other array."""
        return None if self.view.basis is None else self.points @ self.view.basis.T

    @cached_property
    def isotropic(self) -> bool:
        """Whether its response is that of its positions and errors alone."""
        return self.profile.array.element_model == "isotropic" and self.profile.array.element_patterns is None

    def response(
        self,
        directions: Directions | None = None,
        frequency_hz: float | None = None,
        *,
        azimuth_deg: ArrayLike | None = None,
        elevation_deg: ArrayLike | None = None,
    ) -> Complex:
        """[element, direction]: E(u)·exp(+j2π·p·u) of each element. The conjugate of a column points a beam there.

        Parameters
        ----------
        azimuth_deg, elevation_deg : [direction], or one number
            One that is left out is 0. A direction that a measured pattern does not cover is refused.
        directions : [direction, 3]
            Unit vectors, in place of the angles.
        frequency_hz
            The whole frequency, not its offset. By default the carrier.

        Examples
        --------
        >>> antenna_array("paper-ms").response(azimuth_deg=[-30, 0, 30]).shape
        (32, 3)
        """
        if (
            azimuth_deg is not None
            or elevation_deg is not None
            or getattr(directions, "shape", ())[1:] != (3,)
        ):
            directions = given_directions(directions, azimuth_deg, elevation_deg)
        assert directions is not None
        if frequency_hz is not None:
            detuning_hz(frequency_hz, self.profile.carrier_hz)
        ideal = self._ideal_response(directions, frequency_hz)
        if not self.isotropic and (unknown := np.isnan(ideal[0])).any():
            azimuth, elevation = (angles[0] for angles in to_angles(directions[unknown]))
            raise InputError(
                f"{self.profile.name}: {self.pattern and self.pattern.source} does not cover azimuth {azimuth:.1f}°, "
                f"elevation {elevation:.1f}°; give a pattern that does, or keep to directions that it covers"
            )
        return self._with_errors(ideal)

    def band_response(self, directions: Directions, offsets_hz: Real) -> Complex:
        """[subcarrier, element, direction]: the `response` at these offsets [subcarrier] from the carrier.

        Positions count for 1 + offset/carrier of their wavelengths, so beams squint. Patterns, measured responses
        and errors are taken to be flat over the band.
        """
        return self.response(directions) * self.squint(directions, offsets_hz)

    def squint(self, directions: Directions, offsets_hz: Real) -> Complex:
        """[subcarrier, element, direction]: what turns the response at the carrier into that at each offset."""
        turns = self.squinting_points @ directions.T
        return np.asarray(np.exp((2j * np.pi / self.profile.carrier_hz) * offsets_hz[:, None, None] * turns))

    @cached_property
    def squinting_points(self) -> Real:
        """[element, 3]: its `points`; or zeros for measured responses, which say nothing of other frequencies."""
        return self.points * (self.profile.array.element_patterns is None)

    @property
    def pattern(self) -> PatternTable | None:
        """The table of its elements' responses, or of their common pattern."""
        model = self.profile.array.element_model
        return model if isinstance(model, PatternTable) else self.profile.array.element_patterns

    def covers(self, directions: Directions) -> Mask:
        """[direction]: whether `response` knows these unit vectors [direction, 3]."""
        if self.pattern is None:
            return np.ones(len(directions), dtype=np.bool_)
        return np.asarray(~np.isnan(self.pattern.at(directions)[0]))

    def steering(self, coordinates: Coordinates) -> Complex:
        """[element, direction]: the response at coordinates [direction, axis], and 0 outside a pattern.

        A line's coordinate is the sine of the angle from broadside, and `grid(n)` gives n even ones. A panel's
        are u_y and u_z.

        Examples
        --------
        >>> array = antenna_array("paper-ms")
        >>> array.steering(array.grid(64)).shape
        (32, 64)
        """
        if self.isotropic and self.places is not None:
            return self._with_errors(plane_waves(self.places, self.view.shaped(coordinates)))
        return self._with_errors(self._known(self.view.directions(coordinates)))

    def derivatives(self, coordinates: Coordinates) -> Complex:
        """[axis, element, direction]: those of `steering` by each coordinate."""
        coordinates, view = self.view.shaped(coordinates), self.view
        if self.isotropic and self.places is not None:
            return np.asarray(2j * np.pi * self.places.T[..., None] * self.steering(coordinates))
        slopes = np.zeros((view.axes, self.elements, len(coordinates)), dtype=np.complex128)
        for axis, step in enumerate(np.diag(_NUDGE * view.beamwidth)):
            ahead, back = self.steering(coordinates + step), self.steering(coordinates - step)
            slopes[axis] = (ahead - back) / (2 * step[axis]) * (ahead.any(axis=0) & back.any(axis=0))
        return slopes

    def _ideal_response(self, directions: Directions, frequency_hz: float | None = None) -> Complex:
        """NaN where a pattern does not cover the direction."""
        keys = self.profile.array
        if keys.element_patterns is not None:
            return keys.element_patterns.at(directions)
        points = self.points if frequency_hz is None else self.points * frequency_hz / self.profile.carrier_hz
        waves = plane_waves(points, directions)
        return waves if self.isotropic else waves * element_amplitude(keys.element_model, directions)

    def _known(self, directions: Directions) -> Complex:
        return np.nan_to_num(self._ideal_response(directions))

    def _with_errors(self, ideal: Complex) -> Complex:
        return ideal if self.errors is None else self.errors[:, None] * ideal

    @cached_property
    def lookalikes(self) -> Lookalikes:
        """Gives the other directions, within its limits, that it cannot tell from one."""
        if self.places is not None:
            return grating_lobes(self.view, self.places)
        with_mirrors = self.within(self.azimuth_deg or (-180, 180), self.elevation_deg or (-90, 90))
        return likest_direction(with_mirrors.view, self.elements, self.steering)

    # A line array's one coordinate, the sine of the angle from broadside, as plain numbers.

    @cached_property
    def positions(self) -> Real:
        """[element]: y, in wavelengths."""
        return self.profile.positions

    @cached_property
    def period(self) -> float:
        """The step in the sine after which the response repeats; infinite for uneven spacing."""
        return float(self.view.period[0]) if self.view.axes else np.inf

    @cached_property
    def span(self) -> float:
        """The width of the sines that it searches; 0 for one antenna."""
        return float(self.view.span[0]) if self.view.axes else 0.0

    def grid(self, points: int) -> Real:
        """`points` even sines across its span, rising, with the span's middle among them."""
        middle = self.view.centre[0] if self.view.axes else 0.0
        return np.asarray((np.arange(points, dtype=np.float64) - points // 2) * (self.span / points) + middle)

    def aliases(self, sine: float) -> list[float]:
        """Its `lookalikes` of one sine."""
        return [float(other[0]) for other in self.lookalikes(self.view.shaped(np.array([sine]))[0])]

    def corrected(self, weights: Complex) -> Complex:
        """What to load so that the real array acts as an ideal one would with `weights` [..., element].

        A weak element is raised by 6 dB at most, so that a dead one does not take the beam's power.
        """
        if self.errors is None:
            return weights
        power = np.abs(self.errors) ** 2
        return np.asarray(weights * self.errors.conj() / np.maximum(power, power.mean() / 4))

    def shapes(self, beams: Beams) -> BeamWeights:
        """Kept for as long as the bank lives."""
        known = self._shapes.get(beams)
        if known is None:
            if fault := beams_fault(self.profile, beams):
                raise InputError(f"{self.profile.name} cannot load these beams: {fault}; use encode_beams")
            weights = element_weights(self.profile, beams)
            norms = np.linalg.norm(weights, axis=1, keepdims=True)
            if not norms.all():
                raise InputError(
                    f"beam {norms.argmin()} for {self.profile.name} is all zero; give it weights"
                )
            baseband = baseband_weights(beams.baseband, self.profile.baseband.weight_bits)
            norm_db = 20 * np.log10(norms[:, 0])
            known = self._shapes[beams] = BeamWeights(
                weights / norms, baseband / norms, norm_db, level_codes(norm_db)
            )
        return known


def antenna_array(
    profile: Profile | str | Path,
    errors: ArrayLike | None = None,
    azimuth_deg: Limits | None = None,
    elevation_deg: Limits | None = None,
) -> AntennaArray:
    """The array of a board. Equal ones are one object, so they share their codebooks.

    Parameters
    ----------
    profile
        A Profile, a shipped one's name, or a TOML file.
    errors : [element]
        What each element's response is multiplied by, such as `Calibration.errors`.
    azimuth_deg, elevation_deg : (least, most)
        Where codebooks and estimates are to look. By default, everywhere that it can tell apart.

    Examples
    --------
    >>> antenna_array("cn0566")
    AntennaArray(name=cn0566, elements=8, chains=2, phase_bits=7)
    """
    instance("profile", profile, Profile | str | Path, "a Profile, a shipped one's name or a TOML file")
    profile = profile if isinstance(profile, Profile) else load_profile(profile)
    if errors is not None:
        errors = numbers("errors", errors, {"element": profile.array.elements}).tobytes()
    return _interned(
        profile, errors, _limits("azimuth_deg", azimuth_deg), _limits("elevation_deg", elevation_deg)
    )


def check_array(name: str, array: object) -> None:
    instance(name, array, AntennaArray, "an AntennaArray, from line_array, planar_array or antenna_array")


def _limits(name: str, given: Limits | None) -> Limits | None:
    if given is None:
        return None
    least, most = numbers(name, given, {"least and most": 2}).real.tolist()
    return least, most


@lru_cache(maxsize=64)
def _interned(
    profile: Profile, errors: bytes | None, azimuth_deg: Limits | None, elevation_deg: Limits | None
) -> AntennaArray:
    unpacked = None if errors is None else np.frombuffer(errors, dtype=np.complex128)
    return AntennaArray(profile, unpacked, azimuth_deg, elevation_deg)
