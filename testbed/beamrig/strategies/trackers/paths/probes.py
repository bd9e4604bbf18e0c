"""The beams of the slots that follow known paths. Both ends work the BS's out alike, from the report.

A path gets its slots in pairs, on opposite flanks of the beams that point at it, where the sample's size feels a
move most: sequential lobing, as in radar. The pairs take the `offsets` in turn. An MS with several chains on all its
elements hears a path with each, so the BS lights a group of paths at once. Spare chains listen through random beams,
and the BS scatters some of its power for them, so that a path that is not known yet leaves a trace.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.beamforming.shifters import pencil_weights
from beamrig.numerics.random_streams import RandomStream
from beamrig.strategies.compressive import random_beams
from beamrig_profiles import Beams, encode_beams, limits
from beamrig_profiles.arrays import Codes, Complex, Ints, Real
from beamrig_profiles.codes import rf_codes

_FLANK = 0.4  # beamwidths off the peak, over all axes: 2.4 dB down
_SCATTERED = 0.7  # the random part of the BS's weights, beside an aimed part of 1
_RANDOM_SLOTS = 127  # after which the random parts repeat; a prime, so that they meet other offsets then
_HADAMARD = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


@lru_cache(maxsize=8)
def offsets(axes: int) -> Real:
    """[turn, axis], in beamwidths: directions that together span all coordinates of both ends."""
    return np.asarray(_HADAMARD[: 4 if axes > 2 else max(axes, 1), :axes] * _FLANK / max(axes, 1) ** 0.5)


def heard_at_once(ms: AntennaArray) -> int:
    """How many paths the MS can point at in one slot."""
    return ms.chains if ms.profile.rf.connection == "full" and ms.view.axes else 1


class Schedule(NamedTuple):
    """One row for each path in each slot.

    slot, path, chain: [row]; the chain is the path's place in its group. offset: [row, axis], in beamwidths.
    shares: [slot, row], the amplitude of each row's pencil beam in the BS's beam.
    """

    slots: int
    slot: Ints
    path: Ints
    chain: Ints
    offset: Real
    shares: Real


@lru_cache(maxsize=256)
def schedule(slots: int, turns: tuple[int, ...], at_once: int, axes: int) -> Schedule:
    """Deals pairs of slots to the groups of paths, and a last odd one to the first. `turns` has each path's first."""
    groups = [range(first, min(first + at_once, len(turns))) for first in range(0, len(turns), at_once)]
    taken, rows, table = [0] * len(groups), [], offsets(axes)
    for slot in range(slots if groups else 0):
        group = slot // 2 % len(groups) if slot < slots // 2 * 2 else 0
        pair, second = divmod(taken[group], 2)
        taken[group] += 1
        for chain, path in enumerate(groups[group]):
            rows.append((slot, path, chain, (turns[path] + pair) % len(table), 1 - 2 * second))
    slot_of, path_of, chain_of, turn, side = np.array(rows, np.int64).reshape(-1, 5).T
    member = slot_of == np.arange(slots)[:, None]
    shares = member / np.sqrt(member.sum(axis=1, keepdims=True).clip(1))
    return Schedule(slots, slot_of, path_of, chain_of, table[turn] * side[:, None], shares)


@lru_cache(maxsize=4)
def _random_phasors(array: AntennaArray) -> Complex:
    """[slot, element + path]."""
    return RandomStream("aimed slots").phasors(_RANDOM_SLOTS, array.elements + limits.CHAINS)


@lru_cache(maxsize=4)
def _random_bank(array: AntennaArray) -> Beams:
    return random_beams(array, _RANDOM_SLOTS, RandomStream("spare chains"))


def _random_rows(plan: Schedule, frame: int) -> Ints:
    return np.arange(frame * plan.slots, (frame + 1) * plan.slots) % _RANDOM_SLOTS


def _phase_codes(array: AntennaArray, weights: Complex) -> Codes:
    """[beam, element, chain or 1], for weights [beam, element] of any size."""
    return rf_codes(array.profile, (weights / np.abs(weights).clip(1e-12))[..., None])[0]


def bs_beams(bs: AntennaArray, plan: Schedule, aims: Coordinates, scatter: bool, frame: int) -> Beams:
    """A beam for each slot: the phases of the sum of its paths' pencil beams. `aims` is [path, BS axis]."""
    pencils = pencil_weights(bs, aims[plan.path] + plan.offset[:, : bs.view.axes] * bs.view.beamwidth)
    pencils *= pencils[:, bs.elements // 2, None].conj()  # or a small error of aim would turn the whole beam
    random, full = _random_phasors(bs)[_random_rows(plan, frame)], _full_gain(bs, plan.slots)
    weights = (plan.shares * random[:, bs.elements + plan.chain]) @ pencils
    if scatter or not len(pencils):
        weights += _SCATTERED * random[:, : bs.elements]
    return Beams(full.phase + _phase_codes(bs, weights), full.gain, full.baseband)


def ms_beams(ms: AntennaArray, plan: Schedule, aims: Coordinates, frame: int) -> Beams:
    """An RF matrix for each slot. `aims` is [path, MS axis]."""
    flanks = aims[plan.path] + plan.offset[:, plan.offset.shape[1] - ms.view.axes :] * ms.view.beamwidth
    pencils, full = _phase_codes(ms, pencil_weights(ms, flanks)), _full_gain(ms, plan.slots)
    phase = _random_bank(ms).phase[_random_rows(plan, frame)]
    if heard_at_once(ms) > 1:
        phase[plan.slot, :, plan.chain] = pencils[..., 0]
    else:
        phase[plan.slot] = pencils
    return Beams(phase, full.gain, full.baseband)


@lru_cache(maxsize=8)
def _full_gain(array: AntennaArray, count: int) -> Beams:
    """So many beams with every shifter at full gain and the phase code 0."""
    ones = encode_beams(array.profile, np.ones((count, array.elements, array.chains), np.complex128))
    return Beams(np.zeros_like(ones.phase), ones.gain, ones.baseband)
