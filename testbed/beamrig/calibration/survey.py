"""Measures one end against a fixed beam at the other, for as many passes as the signal needs."""

import math

import numpy as np

from beamrig.calibration.fitting import Fit, coherent_fit, power_fit
from beamrig.calibration.repeats import follows_beam, noise_power, phase_holds, silence
from beamrig.calibration.rig import Bank, Rig, scrambled, steered
from beamrig_profiles import BeamrigError, Profile
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import state_table

_PROBES_PER_ELEMENT, _FEWEST_PROBES = 8, 64
_PASSES_TO_HEAR, _MOST_PASSES = 16, 32
_SEARCH_BEAMS, _SEARCH_ROUNDS, _WARM_UP = 4, 16, 16


def powers_fault(profile: Profile) -> str | None:
    """Why powers alone cannot calibrate this board, or None."""
    states = state_table(profile.rf)[-1]
    if abs(np.sum(states**2)) > 0.9 * np.vdot(states, states).real:
        return f"with the 1-bit phases of {profile.name}, powers cannot tell an error from its negative"
    if profile.array.elements < 3:
        return f"powers cannot tell which of the two elements of {profile.name} is the stronger"
    return None


def aim(rig: Rig) -> Bank:
    """The far end's strongest steered beam, heard through random beams, since this end may have nulls anywhere.

    Whatever the far end's errors, its beams' mean gain is 1, so the best is in no null. The search goes on until
    that one stands clear of the others.
    """
    candidates = steered(rig.far, rig.far.grid(rig.far.elements))
    if candidates.size == 1:  # nothing to choose, but the receiver must find the tone and settle its gain
        rig.sweep(scrambled(rig.own, rig.draws, _WARM_UP), candidates)
        return candidates
    total = np.zeros(candidates.size)
    for rounds in range(1, _SEARCH_ROUNDS + 1):
        outputs = rig.sweep(scrambled(rig.own, rig.draws, _SEARCH_BEAMS), candidates)
        total += np.sum(np.abs(outputs) ** 2, axis=0)
        if total.max() > total.mean() * (1 + 4 / math.sqrt(rounds * _SEARCH_BEAMS)):
            break
    return candidates.one(int(total.argmax()))


class Survey:
    """Passes over one set of random probes. `coherent` turns false once the phase is seen not to hold."""

    def __init__(self, rig: Rig, far: Bank, coherent: bool) -> None:
        self.rig, self.far, self.coherent = rig, far, coherent
        self.probes = scrambled(
            rig.own, rig.draws, max(_PROBES_PER_ELEMENT * rig.own.elements, _FEWEST_PROBES)
        )
        self.passes: Complex = np.empty((0, self.probes.size), dtype=np.complex128)
        self._fit: Fit | None = None

    def until(self, phase_std: float) -> Fit:
        """Doubles the passes until the fit is that good, in radians, or more would not help."""
        while self._fit is None or (
            self._fit.phase_std > phase_std and len(self.passes) < _MOST_PASSES and not self._fit.misfit
        ):
            more = [self.rig.sweep(self.probes, self.far).T for _ in range(len(self.passes) or 2)]
            self.passes = np.concatenate([self.passes, *more])
            self._fit = self.fitted(self.passes) if self._heard() else None
            if self._fit is None and len(self.passes) >= _PASSES_TO_HEAR:
                raise silence(self.passes, self.rig.end, self.rig.own.profile.name)
        return self._fit

    def fitted(self, passes: Complex, start: Complex | None = None) -> Fit:
        if self.coherent:
            return coherent_fit(self.probes.weights, passes)
        return power_fit(self.probes.weights, passes, noise_power(self.passes), start)

    def _heard(self) -> bool:
        if self.coherent and not phase_holds(self.passes):
            fault = powers_fault(self.rig.own.profile)
            if fault is None:
                self.coherent = False
            elif not follows_beam(self.passes):
                raise BeamrigError(
                    f"the carrier phase does not hold from slot to slot, and {fault}; lock both ends to one "
                    "reference, and calibrate again"
                )
        return follows_beam(self.passes if self.coherent else np.abs(self.passes))
