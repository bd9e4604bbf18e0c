"""Wide beams for a board that has so few beams that every pair of them can be tried.

Four or five elements with 2-bit phases have no beam that fills a sector. The best-looking ones tie with their
siblings far inside it, and a search for one path then takes a wrong turn that no later level mends. So these levels
are chosen by what matters: the chance that the whole search ends far from the path.

For each direction, `missed` is that chance once a sector is reached, which follows from the levels below it, and
`reached` is the chance of getting there, which follows from those above. Given both, one parent's best pair of
children is found by trying all. Levels are revisited from the last to the first, a few times.
"""

import itertools

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.shifters import Shifters
from beamrig.beamforming.tiling import Sectors
from beamrig.numerics.ties import first_best
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Real

_MOST_BEAMS = 256
_PER_BEAMWIDTH = (16, 4)  # directions: on one axis, and on each of two
_SHARPNESS = 15.0  # the log odds of a win for each rms amplitude of lead: those of an SNR of some 17 dB
_FAR = 0.4, 0.7  # beamwidths from the path, between which an ending goes from right to wrong
_HOLE = 0.5  # of the rms amplitude: below this in both beams, the other end's choice is drowned too
_STRAY = 0.02  # is added to the chance of reaching a sector, so that the levels above remain free to change
_PASSES = 3


def has_few_beams(array: AntennaArray, chains: range | None) -> bool:
    """Whether `searched_levels` applies. With one bit, a direction and its mirror image look alike anyway."""
    shifters, rf = Shifters.of(array, chains), array.profile.rf
    count = 2 ** (rf.phase_bits * (int(shifters.elements.sum()) - 1))
    return 1 < count <= _MOST_BEAMS and rf.phase_bits > 1 and not (shifters.paired or rf.gain_bits)


def searched_levels(
    array: AntennaArray, sectors: tuple[Sectors, ...], levels: list[Beams], chains: range | None
) -> list[Beams]:
    """The `levels` of a tree of halves for one path, with new beams wherever a sector is wider than a beam."""
    view, shifters = array.view, Shifters.of(array, chains)
    others = [range(2**array.profile.rf.phase_bits)] * (shifters.elements.sum() - 1)
    phases = np.array(list(itertools.product([0], *others)))  # a beam's common phase changes nothing
    bank = shifters.beams(np.stack([phases, np.zeros_like(phases)], axis=-1))
    points = view.grid(_PER_BEAMWIDTH[view.axes - 1])
    responses = array.steering(points)
    responses = responses / np.sqrt((np.abs(responses) ** 2).mean())

    def sizes(beams: Beams, level: int) -> Real:
        """[beam, direction], over the rms that a beam of that level has in its sector."""
        gain = min(len(sectors[level].centres), shifters.elements.sum())
        return np.asarray(np.abs(array.shapes(beams).weights @ responses) / gain**0.5)

    wide = [level for level, (_, widths) in enumerate(sectors) if (widths > 0.99 * view.beamwidth).any()]
    apart = np.abs(view.difference(sectors[-1].centres[:, None], points) / view.beamwidth).max(axis=2)
    levels = list(levels)
    for _ in range(_PASSES):
        wins = [_wins(*_siblings(sizes(beams, level))) for level, beams in enumerate(levels)]
        reached = [np.ones((1, len(points)))]
        for first in wins:
            reached.append(
                np.stack([reached[-1] * first, reached[-1] * (1 - first)], 1).reshape(-1, len(points))
            )
        missed = np.clip((apart - _FAR[0]) / (_FAR[1] - _FAR[0]), 0, 1)
        for level in reversed(range(len(levels))):
            if level in wide:
                every = sizes(bank, level)
                pairs = _wins(every[:, None], every), _hole(every[:, None], every)
                rows = map(
                    lambda *each: _best_pair(*pairs, *each), reached[level] + _STRAY, *_siblings(missed)
                )
                levels[level] = bank.take(np.ravel(list(rows)))
            own = _siblings(sizes(levels[level], level))
            missed = _missed(_wins(*own), _hole(*own), *_siblings(missed))
    return levels


def _siblings(by_sector: Real) -> tuple[Real, Real]:
    return by_sector[0::2], by_sector[1::2]


def _wins(first: Real, second: Real) -> Real:
    """The chance that the first beam's output is the stronger."""
    return np.asarray(1 / (1 + np.exp(_SHARPNESS * (second - first))))


def _hole(first: Real, second: Real) -> Real:
    return np.asarray(np.maximum(1 - np.maximum(first, second) / _HOLE, 0))


def _missed(wins: Real, hole: Real, first: Real, second: Real) -> Real:
    """A parent's chance of a miss, from its children's."""
    return hole + wins * first + (1 - wins) * second


def _best_pair(wins: Real, hole: Real, reached: Real, first: Real, second: Real) -> tuple[int, int]:
    """`wins` and `hole` are [first beam, second beam, direction], and the others [direction]."""
    losses = hole @ reached + wins @ (reached * (first - second))
    return divmod(first_best((losses.max() - losses).ravel()), len(wins))
