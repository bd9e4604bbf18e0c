"""Measures one end against a fixed beam at the other, for as many passes as the signal needs."""

import math

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import mesh
from beamrig.calibration.analog_link import AnalogBeams, AnalogLink, own_beams, random_beams, steered_beams
from beamrig.calibration.fitting import ElementFit, coherent_fit, power_fit
from beamrig.calibration.repeats import follows_beam, no_signal_error, noise_power, phase_holds
from beamrig_profiles import BeamrigError, Profile
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import state_table

_PROBES_PER_ELEMENT = 8  # twice the 4 at which powers alone can fix x, so that the retrieval is sure
_FEWEST_PROBES = 64  # leaves a small array enough residuals to tell its uncertainty
_PASSES_TO_HEAR, _MOST_PASSES = (
    16,
    32,
)  # averaging gains 12 and 15 dB by then; more power is the better remedy
_SEARCH_BEAMS, _SEARCH_ROUNDS = (
    4,
    16,
)  # this end's random beams in a round of the far end's search, and the rounds
_CLEAR_STDS = 4  # by so many standard deviations the far end's best beam must stand out
_WARM_UP_SLOTS = 16
_NEARLY_REAL = 0.9  # |Σ s²| over Σ |s|² of phase states that lie on one line through 0


def why_powers_fail(profile: Profile) -> str | None:
    """Why powers alone cannot calibrate this board, or None."""
    states = state_table(profile.rf)[-1]
    if abs(np.sum(states**2)) > _NEARLY_REAL * np.vdot(states, states).real:
        return f"with the 1-bit phases of {profile.name}, powers cannot tell an error from its negative"
    if profile.array.elements < 3:
        return f"powers cannot tell which of the two elements of {profile.name} is the stronger"
    return None


def _covering_beams(array: AntennaArray) -> AnalogBeams:
    if array.profile.rf.fixed_beams:
        return own_beams(array, np.arange(array.elements))
    view = array.view  # a beam for each beamwidth, with the middle among them, where the two ends face
    cells = mesh([np.arange(count) - count // 2 for count in view.resolved])
    points = view.centre + cells * view.span / view.resolved
    return steered_beams(array, view.directions(points[view.contains(points, margin=0.5)]))


def best_far_beam(link: AnalogLink) -> AnalogBeams:
    """The far end's strongest steered beam, heard through random beams, since this end may have nulls anywhere.

    Whatever the far end's errors, its beams' mean gain is 1, so the best is in no null. The search goes on until
    that one stands clear of the others.
    """
    candidates = _covering_beams(link.far)
    if candidates.size == 1:  # nothing to choose, but the receiver must find the tone and settle its gain
        link.sweep(random_beams(link.own, link.random, _WARM_UP_SLOTS), candidates)
        return candidates
    total = np.zeros(candidates.size)
    for rounds in range(1, _SEARCH_ROUNDS + 1):
        outputs = link.sweep(random_beams(link.own, link.random, _SEARCH_BEAMS), candidates)
        total += np.sum(np.abs(outputs) ** 2, axis=0)
        if total.max() > total.mean() * (1 + _CLEAR_STDS / math.sqrt(rounds * _SEARCH_BEAMS)):
            break
    return candidates.one(int(total.argmax()))


class ProbeSeries:
    """Passes over one set of random probes. `coherent` turns false once the phase is seen not to hold."""

    def __init__(self, link: AnalogLink, far: AnalogBeams, coherent: bool) -> None:
        self.link, self.far, self.coherent = link, far, coherent
        self.probes = random_beams(
            link.own, link.random, max(_PROBES_PER_ELEMENT * link.own.elements, _FEWEST_PROBES)
        )
        self.passes: Complex = np.empty((0, self.probes.size), dtype=np.complex128)
        self._fit: ElementFit | None = None

    def until(self, phase_std: float) -> ElementFit:
        """Doubles the passes until the fit is that good, in radians, or more would not help."""
        while self._fit is None or (
            self._fit.phase_std > phase_std and len(self.passes) < _MOST_PASSES and not self._fit.misfit
        ):
            more = [self.link.sweep(self.probes, self.far).T for _ in range(len(self.passes) or 2)]
            self.passes = np.concatenate([self.passes, *more])
            self._fit = self.fitted(self.passes) if self._heard() else None
            if self._fit is None and len(self.passes) >= _PASSES_TO_HEAR:
                raise no_signal_error(self.passes, self.link.end, self.link.own.profile.name)
        return self._fit

    def fitted(self, passes: Complex, start: Complex | None = None) -> ElementFit:
        if self.coherent:
            return coherent_fit(self.probes.weights, passes)
        return power_fit(self.probes.weights, passes, noise_power(self.passes), start)

    def _heard(self) -> bool:
        if self.coherent and not phase_holds(self.passes):
            fault = why_powers_fail(self.link.own.profile)
            if fault is None:
                self.coherent = False
            elif not follows_beam(self.passes):
                raise BeamrigError(
                    f"the carrier phase does not hold from slot to slot, and {fault}; lock both ends to one "
                    "reference, and calibrate again"
                )
        return follows_beam(self.passes if self.coherent else np.abs(self.passes))
