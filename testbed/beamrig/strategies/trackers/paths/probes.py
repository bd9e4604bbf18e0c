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
from beamrig_profiles import Beams, encode_beams
from beamrig_profiles.arrays import Ints, Real

_FLANK = 0.45  # beamwidths off the peak, over all axes: about 3 dB down
_SCATTERED = 0.7  # the random part of the BS's weights, beside an aimed part of 1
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
    """

    slots: int
    slot: Ints
    path: Ints
    chain: Ints
    offset: Real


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
    return Schedule(slots, slot_of, path_of, chain_of, table[turn] * side[:, None])


def bs_beams(
    bs: AntennaArray, plan: Schedule, aims: Coordinates, scatter: bool, draws: RandomStream
) -> Beams:
    """A beam for each slot: the phases of the sum of its paths' pencil beams. `aims` is [path, BS axis]."""
    flanks = aims[plan.path] + plan.offset[:, : bs.view.axes] * bs.view.beamwidth
    member = plan.slot == np.arange(plan.slots)[:, None]
    random = draws.phasors(plan.slots, bs.elements + plan.chain.max(initial=0) + 1)
    pencils = pencil_weights(bs, flanks)
    pencils *= pencils[
        :, [bs.elements // 2]
    ].conj()  # so that a small error of aim does not turn a whole beam
    shares = member * random[:, bs.elements + plan.chain] / np.sqrt(member.sum(axis=1, keepdims=True) + 1e-9)
    weights = shares @ pencils + random[:, : bs.elements] * (_SCATTERED if scatter else 1e-6)
    return encode_beams(bs.profile, np.exp(1j * np.angle(weights))[..., None].repeat(bs.chains, axis=2))


def ms_beams(ms: AntennaArray, plan: Schedule, aims: Coordinates, draws: RandomStream) -> Beams:
    """An RF matrix for each slot. `aims` is [path, MS axis]."""
    flanks = aims[plan.path] + plan.offset[:, plan.offset.shape[1] - ms.view.axes :] * ms.view.beamwidth
    weights = draws.phasors(plan.slots, ms.elements, ms.chains)
    if heard_at_once(ms) > 1:
        weights[plan.slot, :, plan.chain] = pencil_weights(ms, flanks)
    else:
        weights[plan.slot] = pencil_weights(ms, flanks)[..., None]
    return encode_beams(ms.profile, weights)
