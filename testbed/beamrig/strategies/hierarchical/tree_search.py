"""One end's way down the tree: which sectors each stage measures, and the bits that choose the next.

These are the sets T^BS and T^MS of Algorithm 3 in Alkhateeb et al. (2014). The BS keeps its own search
from the bits that it gets; the MS keeps one for itself and a copy for the BS.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from beamrig.beamforming.tiling import Tree
from beamrig.protocol.feedback import from_bits, to_bits, width
from beamrig.protocol.requests import Bits

_CHOICES = 1024  # that are remembered: a sweep makes the same few in every trial


class TreeSearch:
    """`sectors` are those of the present stage, rising. `tracks[path][level]` is each winner so far."""

    def __init__(self, tree: Tree, single: bool) -> None:
        """`single` is for one element, which has one beam a level and nothing to choose."""
        self._branching, self._kept = (1, 1) if single else (tree.branching, tree.paths)
        self.count = self._branching * self._kept
        # For each level, the sectors to keep beside the winner: none after the last.
        self._others = [self._kept - 1] * (len(tree.sectors) - 1) + [0]
        self.sectors = list(range(self.count))
        self.tracks: list[list[int]] = []
        self.level = 0

    def choose(self, winner: int, strengths: Sequence[float]) -> list[int]:
        """Places in `sectors` to refine: the winner's, those of earlier paths, then the strongest others."""
        level, sectors, places = self.level, self.sectors, [winner]
        for track in self.tracks[:-1] if level else self.tracks:
            if track[level] in sectors:
                places.append(sectors.index(track[level]))
        places += sorted(range(self.count), key=strengths.__getitem__, reverse=True)
        return list(dict.fromkeys(places))[: 1 + self._others[level]]

    def descend(self, places: Sequence[int]) -> None:
        """Takes the winner, `places[0]`, and moves to the children of all of them, or back to the top."""
        sectors, branching = self.sectors, self._branching
        if self.level == 0:
            self.tracks.append([])
        self.tracks[-1].append(sectors[places[0]])
        self.level = (self.level + 1) % len(self._others)
        self.sectors = [] if self.level else list(range(self.count))
        for place in sorted(places) if self.level else ():
            self.sectors += range(branching * sectors[place], branching * (sectors[place] + 1))

    @property
    def bits(self) -> int:
        """What the present stage's choice takes: the winner and the set of others, as one number."""
        return _width(self.count, self._others[self.level])

    def encode(self, places: Sequence[int]) -> Bits:
        return _encode(self.count, *places)

    def decode(self, bits: Bits) -> list[int]:
        """Every pattern of bits is some choice: one past the last wraps round."""
        return list(_decode(self.count, self._others[self.level], bits))


@lru_cache(maxsize=_CHOICES)
def _width(count: int, others: int) -> int:
    return width(count * math.comb(count - 1, others))


@lru_cache(maxsize=_CHOICES)
def _encode(count: int, winner: int, *others: int) -> Bits:
    """rank·count + winner, where rank is that of the others in the combinatorial number system."""
    closed_up = sorted(place - (place > winner) for place in others)
    rank = sum(math.comb(place, order) for order, place in enumerate(closed_up, 1))
    return to_bits(rank * count + winner, _width(count, len(others)))


@lru_cache(maxsize=_CHOICES)
def _decode(count: int, others: int, bits: Bits) -> tuple[int, ...]:
    rank, winner = divmod(from_bits(bits), count)
    rank %= math.comb(count - 1, others)
    places, place = [winner], count - 1
    for order in range(others, 0, -1):
        place -= 1
        while math.comb(place, order) > rank:
            place -= 1
        rank -= math.comb(place, order)
        places.append(place + (place >= winner))
    return tuple(places)
