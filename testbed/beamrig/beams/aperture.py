"""One end's array as the controller knows it: its profile and, after calibration, its element errors."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from beamrig.paths import steering
from beamrig_profiles import Beams, InputError, Profile, element_weights
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.codes import baseband_weights, beams_fault, level_codes


class Shapes(NamedTuple):
    """What a bank of beams does, with each beam scaled to unit norm.

    weights: [beam, element]. baseband: [beam, chain], which turns chain samples into the beam's output.
    norm_db: [beam], the norm that the codes themselves give; norm_cdb is its level code.
    """

    weights: Complex
    baseband: Complex
    norm_db: Real
    norm_cdb: Ints


@dataclass(frozen=True, eq=False)
class Aperture:
    """`errors` [element] is what calibration found. Every design and estimate goes through `steering`,
    and so applies it. Make one with `aperture`, so that equal ones share their codebooks."""

    profile: Profile
    errors: Complex | None = None
    _shapes: WeakKeyDictionary[Beams, Shapes] = field(default_factory=WeakKeyDictionary, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return aperture, (self.profile, self.errors)

    @cached_property
    def positions(self) -> Real:
        return self.profile.positions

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

    def grid(self, points: int) -> Real:
        """Sines of `points` directions, even in spatial frequency, rising, with broadside among them."""
        return (np.arange(points, dtype=np.float64) - points // 2) * (self.span / points)

    def steering(self, sines: Real) -> Complex:
        """[element, direction]: the array's response; the conjugate of a column points a beam there."""
        ideal = steering(self.positions, sines)
        return ideal if self.errors is None else self.errors[:, None] * ideal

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

    def shapes(self, beams: Beams) -> Shapes:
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
            known = self._shapes[beams] = Shapes(
                weights / norms, baseband / norms, norm_db, level_codes(norm_db)
            )
        return known


def aperture(profile: Profile, errors: Complex | None = None) -> Aperture:
    return _interned(profile, None if errors is None else errors.astype(np.complex128).tobytes())


@lru_cache(maxsize=64)
def _interned(profile: Profile, errors: bytes | None) -> Aperture:
    return Aperture(profile, None if errors is None else np.frombuffer(errors, dtype=np.complex128))
