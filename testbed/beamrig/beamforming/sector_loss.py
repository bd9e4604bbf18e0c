"""Tunes one level of the paper design's analog beams for what training does with them: pick the strongest.

The loss is the chance that a Rayleigh path gives another beam a larger output than the beam of its own sector,
summed over directions and rivals. It rewards gain, a flat top, steep edges and low sidelobes, each by what it is
worth. The work is bounded, so the beams of a very large array stay near their start.
"""

from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.shifters import Shifters
from beamrig.numerics.ties import round_off
from beamrig_profiles.arrays import Complex, Ints, Mask, Real
from beamrig_profiles.codes import STATE_ONE, state_table

_SNR = 30  # of an ideal beam's output; the beams hardly change from 8 to 100
_WORK = 1 << 26  # the most for one level, in beams × directions × elements × steps
_STEPS, _SWEEPS = 60, 4  # of the descent and of the search, after which the loss hardly falls
_STARTS, _TURNS = 4, 4  # searches for shifters of 1 or 2 bits, and the common phases that each picks from
_SWEEP_STEPS = 32  # what a sweep over the codes costs
_STRIDE, _MOMENTUM = 0.1, 0.8  # of the descent; the stride falls to 0, in units of full amplitude
_LAST_ELEMENT = 0.3  # a beam keeps this much energy, so that its last element is never switched off
_TIE = 1e-9


class SectorLoss(NamedTuple):
    """responses: [element, direction], sector after sector. owner: [direction], its sector.
    stakes: [beam, direction], how much it counts if that beam beats the owner's. steps: how many are affordable.
    """

    responses: Complex
    owner: Ints
    stakes: Real
    steps: int

    def patterns(self, weights: Complex) -> tuple[Complex, Real]:
        """Each beam's response [beam, direction], and its squared norm."""
        return weights @ self.responses, (abs(weights) ** 2).sum(axis=1)

    def own(self, snr: Real) -> Real:
        return snr[self.owner, np.arange(len(self.owner))]

    def losses(self, snr: Real, rivals: Real) -> Real:
        """[beam]: its part in the loss, if it alone had `snr` [beam, direction] while the others kept `rivals`."""
        beaten = (
            (self.stakes * pairwise_error_probability(self.own(snr), rivals))
            .sum(axis=0)
            .reshape(len(snr), -1)
        )
        return np.asarray(
            beaten.sum(axis=1) + (self.stakes * pairwise_error_probability(self.own(rivals), snr)).sum(axis=1)
        )


def _snr(fields: Complex, energies: Real) -> Real:
    return np.asarray((fields.real**2 + fields.imag**2) / (energies[:, None] + _TIE))


def pairwise_error_probability(own: Real, rival: Real) -> Real:
    """The chance that the rival's output is the larger, for one CN(0, 1) path and these mean SNRs."""
    lead = own - rival
    return np.asarray(0.5 - 0.5 * lead / np.sqrt(lead**2 + 4 * (1 + own + rival)))


def sector_loss_for(array: AntennaArray, elements: Mask, positions: Real, centres: Real) -> SectorLoss | None:
    """Between beams on these `elements` for the sectors round `centres`; None if it is pointless or too large."""
    sectors, count = len(centres), int(elements.sum())
    width = array.view.span[0] / sectors
    each = max(int(4 * width * np.ptp(positions) + _TIE) + 1, 3)
    steps = _WORK // (sectors**2 * each * count)
    if sectors == 1 or count == 1 or steps < 8:
        return None
    sines = (centres[:, None] + (np.arange(each) + 0.5 - each / 2) * (width / each)).ravel()
    responses, owner = array.steering(sines)[elements], np.arange(sectors).repeat(each)
    ideal = np.mean(abs(responses) ** 2) * min(sectors, count) or 1
    apart = abs(np.arange(sectors)[:, None] - owner)
    apart = np.minimum(apart, sectors - apart)
    return SectorLoss(responses * np.sqrt(_SNR / ideal), owner, (apart > 0) / np.maximum(apart, 1), steps)


def descend(loss: SectorLoss, weights: Complex, floor: float) -> Complex:
    """Gradient descent on `weights` [beam, element], with momentum, and each amplitude from `floor` to 1."""
    columns, velocity = np.arange(len(loss.owner)), np.zeros_like(weights)
    steps, adjoint = min(loss.steps, _STEPS), loss.responses.conj().T
    for step in range(steps):
        fields, energies = loss.patterns(weights)
        snr = _snr(fields, energies)
        own = loss.own(snr)
        lead, total = own - snr, 1 + own + snr
        scale = loss.stakes / (lead**2 + 4 * total) ** 1.5
        derivative = scale * (2 * total + lead)  # of the loss against each SNR
        derivative[loss.owner, columns] = (scale * (lead - 2 * total)).sum(axis=0)
        gradient = (derivative * fields) @ adjoint - (derivative * snr).sum(axis=1)[:, None] * weights
        outward, size = (gradient * weights.conj()).real, abs(weights)
        held = np.where(outward < 0, size > 1 - 1e-3, size < floor + 1e-3)
        gradient = round_off(gradient - held * outward * weights / size**2)  # or a nil one would be all noise
        velocity = round_off(_MOMENTUM * velocity + gradient / (np.sqrt(np.mean(abs(gradient) ** 2)) + 1e-6))
        moved = round_off(weights - _STRIDE * (1 - step / steps) * velocity)
        weights = np.clip(abs(moved), floor, 1) * np.exp(1j * np.angle(moved))
    return weights


def search(loss: SectorLoss, shifters: Shifters, weights: Complex) -> Ints:
    """Codes [beam, element, 2] for coarse states: the best of a few local searches round `weights`.

    A beam's common phase is free, and decides how it rounds; so each search starts from other ones.
    """
    profile = shifters.profile
    sweeps = min(loss.steps // _SWEEP_STEPS, _SWEEPS)
    starts = min(max(loss.steps // (_SWEEP_STEPS * _SWEEPS), 1), _STARTS if profile.rf.phase_bits <= 2 else 1)
    states, wanted = state_table(profile.rf) / STATE_ONE, _snr(*loss.patterns(weights))
    turns = np.exp(2j * np.pi * np.arange(starts * _TURNS) / (starts * _TURNS * states.shape[1]))
    found = []
    for start in range(starts):
        turned = np.moveaxis(shifters.nearest(weights * turns[start::starts, None, None]), -1, 1)
        losses = np.array([loss.losses(_snr(*loss.patterns(states[g, p])), wanted) for p, g in turned])
        phase, gain = turned[_first_least(losses), :, np.arange(len(weights))].transpose(1, 0, 2)
        for _ in range(sweeps):
            _sweep(loss, states, phase, gain)
        snr = _snr(*loss.patterns(states[gain, phase]))
        found.append((loss.losses(snr, snr).sum(), phase, gain))
    _, phase, gain = found[_first_least(np.array([total for total, _, _ in found]))]
    return np.stack([phase, gain], axis=-1)


def _first_least(losses: Real) -> Ints:
    return np.asarray((losses <= losses.min(axis=0) + _TIE).argmax(axis=0))


def _sweep(loss: SectorLoss, states: Complex, phase: Ints, gain: Ints) -> None:
    """Element by element, moves a beam's codes by a step, in place, wherever that lowers its loss."""
    gains, phases = states.shape
    turn, rise = max(phases // 16, 1), max(gains // 16, 1)
    moves = [(turn, 0), (-turn, 0), (0, rise), (0, -rise)][: 4 if gains > 1 else 2]
    fields, energies = loss.patterns(states[gain, phase])
    for element, response in enumerate(loss.responses):
        rivals = _snr(fields, energies)
        least = loss.losses(rivals, rivals)
        for turn, rise in moves:
            codes = np.clip(gain[:, element] + rise, 0, gains - 1), (phase[:, element] + turn) % phases
            old, new = states[gain[:, element], phase[:, element]], states[codes]
            tried = fields + (new - old)[:, None] * response, energies + abs(new) ** 2 - abs(old) ** 2
            changed = loss.losses(_snr(*tried), rivals)
            better = (changed < least - _TIE) & (tried[1] > _LAST_ELEMENT)
            fields[better], energies[better], least[better] = (
                tried[0][better],
                tried[1][better],
                changed[better],
            )
            gain[better, element], phase[better, element] = codes[0][better], codes[1][better]
