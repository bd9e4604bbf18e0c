"""The one array model. Channels, estimators, codebooks and plots all ask it for responses.

Element n, at p_n in wavelengths, responds to the direction u with e_n·exp(+2πj·p_n·u). That is eq. (5) of
Alkhateeb et al. (2014) without its 1/√N, times the element's error e_n where calibration has found one.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from beamrig.antenna.directions import Directions, from_sines, on_y_axis, plane_waves
from beamrig_profiles import Beams, InputError, Profile, element_weights
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.codes import baseband_weights, beams_fault, level_codes


class BeamWeights(NamedTuple):
    """What a bank of beams does, with each beam scaled to unit norm.

    weights: [beam, element]. baseband: [beam, chain], which turns chain samples into the beam's output.
    norm_db: [beam], the norm that the codes themselves give; norm_cdb is its level code.
    """

    weights: Complex
    baseband: Complex
    norm_db: Real
    norm_cdb: Ints


@dataclass(frozen=True, eq=False)
class AntennaArray:
    """One end's array. Make one with `antenna_array`, so that equal ones share their codebooks.

    Parameters
    ----------
    profile
        The board: where its elements lie, and what its RF network can load.
    errors : [element], optional
        Each element's complex error. Every design and estimate goes through `response`, and so applies it.

    Examples
    --------
    >>> from beamrig.antenna.directions import from_angles
    >>> from beamrig_profiles import load_profile
    >>> array = antenna_array(load_profile("paper-ms"))
    >>> np.angle(array.response(from_angles(30))[:2, 0], deg=True).round().tolist()
    [0.0, 90.0]
    """

    profile: Profile
    errors: Complex | None = None
    _shapes: WeakKeyDictionary[Beams, BeamWeights] = field(default_factory=WeakKeyDictionary, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return antenna_array, (self.profile, self.errors)

    @cached_property
    def positions(self) -> Real:
        """[element]: y, in wavelengths."""
        return self.profile.positions

    @cached_property
    def points(self) -> Real:
        """[element, 3]: x, y and z, in wavelengths at the carrier."""
        return on_y_axis(self.positions)

    @property
    def ideal(self) -> "AntennaArray":
        """The same array without element errors."""
        return self if self.errors is None else antenna_array(self.profile)

    @cached_property
    def elements(self) -> int:
        return self.profile.array.elements

    @cached_property
    def chains(self) -> int:
        return self.profile.rf.chains

    @cached_property
    def period(self) -> float:
        """The step in sin(angle) after which the response repeats; infinite for uneven spacing."""
        places = np.unique(self.positions.round(9))
        if len(places) < 2:
            return np.inf
        steps = (places - places[0]) / np.diff(places).min()
        return float(1 / np.diff(places).min()) if np.allclose(steps, steps.round(), atol=1e-4) else np.inf

    @cached_property
    def span(self) -> float:
        """The width in sin(angle) of the directions that the array can tell apart."""
        return min(2.0, self.period) if self.elements > 1 else 0.0

    @cached_property
    def beamwidth(self) -> float:
        """From a pencil beam's peak to its first null, in sin(angle)."""
        length = float(np.ptp(self.positions))
        return min((self.elements - 1) / (self.elements * length), 2.0) if length else 2.0

    @cached_property
    def beamwidths(self) -> int:
        """How many directions the array resolves."""
        return max(round(self.span / self.beamwidth), 1)

    def grid(self, points: int) -> Real:
        """Sines of `points` directions, even in spatial frequency, rising, with broadside among them."""
        return (np.arange(points, dtype=np.float64) - points // 2) * (self.span / points)

    def response(self, directions: Directions, frequency_hz: float | None = None) -> Complex:
        """[element, direction]: the response to unit vectors [direction, 3], by default at the carrier.

        The conjugate of a column points a beam there.
        """
        points = self.points if frequency_hz is None else self.points * frequency_hz / self.profile.carrier_hz
        ideal = plane_waves(points, directions)
        return ideal if self.errors is None else self.errors[:, None] * ideal

    def steering(self, sines: Real) -> Complex:
        """[element, direction]: the `response` on the horizon, at angles from broadside with these sines."""
        return self.response(from_sines(sines))

    def corrected(self, weights: Complex) -> Complex:
        """What to load so that the real array acts as an ideal one would with `weights` [..., element].

        A weak element is raised by 6 dB at most, so that a dead one does not take the beam's power.
        """
        if self.errors is None:
            return weights
        power = np.abs(self.errors) ** 2
        return np.asarray(weights * self.errors.conj() / np.maximum(power, power.mean() / 4))

    def aliases(self, sine: float) -> list[float]:
        """Sines of the other visible directions that the array cannot tell from this one."""
        if self.period > 2 + 1e-9:
            return []
        most = int(2 / self.period) + 1
        others = [sine + turn * self.period for turn in range(-most, most + 1) if turn]
        return [min(max(other, -1), 1) for other in others if abs(other) <= 1 + 1e-9]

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


def antenna_array(profile: Profile, errors: Complex | None = None) -> AntennaArray:
    return _interned(profile, None if errors is None else errors.astype(np.complex128).tobytes())


@lru_cache(maxsize=64)
def _interned(profile: Profile, errors: bytes | None) -> AntennaArray:
    return AntennaArray(profile, None if errors is None else np.frombuffer(errors, dtype=np.complex128))
