"""One end's way down the tree: which sectors each stage measures, and the bits that choose the next.

The BS keeps its own descent from the bits that it gets; the MS keeps one for itself and a copy for the BS.
"""

import math
from collections.abc import Sequence

from beamrig.beams.codebook import Tree
from beamrig.training.feedback import from_bits, to_bits, width
from beamrig.training.strategy import Bits


class Descent:
    """`sectors` are those of the present stage, rising. `tracks[path][level]` is each winner so far."""

    def __init__(self, tree: Tree, single: bool) -> None:
        """`single` is for one element, which has one beam a level and nothing to choose."""
        self._branching, self._kept = (1, 1) if single else (tree.branching, tree.paths)
        self._levels = len(tree.sectors)
        self.count = self._branching * self._kept
        self.sectors = list(range(self.count))
        self.tracks: list[list[int]] = []
        self.level = 0

    def _others(self) -> int:
        """Sectors to keep beside the winner; after the last level, none."""
        return self._kept - 1 if self.level + 1 < self._levels else 0

    def choose(self, winner: int, strengths: Sequence[float]) -> list[int]:
        """Places in `sectors` to refine: the winner's, those of earlier paths, then the strongest others."""
        done = self.tracks if self.level == 0 else self.tracks[:-1]
        earlier = [
            self.sectors.index(track[self.level]) for track in done if track[self.level] in self.sectors
        ]
        ranked = sorted(range(self.count), key=strengths.__getitem__, reverse=True)
        return list(dict.fromkeys([winner, *earlier, *ranked]))[: 1 + self._others()]

    def advance(self, places: list[int]) -> None:
        """Takes the winner, `places[0]`, and moves to the children of all of them, or back to the top."""
        if self.level == 0:
            self.tracks.append([])
        self.tracks[-1].append(self.sectors[places[0]])
        self.level = (self.level + 1) % self._levels
        parents = sorted(self.sectors[place] for place in places) if self.level else range(self._kept)
        self.sectors = [
            self._branching * parent + child for parent in parents for child in range(self._branching)
        ]

    @property
    def bits(self) -> int:
        """What the present stage's choice takes: the winner and the set of others, as one number."""
        return width(self.count * math.comb(self.count - 1, self._others()))

    def encode(self, places: list[int]) -> Bits:
        winner = places[0]
        others = sorted(place - (place > winner) for place in places[1:])
        rank = sum(math.comb(place, order) for order, place in enumerate(others, 1))
        return to_bits(rank * self.count + winner, self.bits)

    def decode(self, bits: Bits) -> list[int]:
        """Every pattern of bits is some choice: one past the last wraps round."""
        rank, winner = divmod(from_bits(bits), self.count)
        rank %= math.comb(self.count - 1, self._others())
        places, place = [winner], self.count - 1
        for order in range(self._others(), 0, -1):
            place -= 1
            while math.comb(place, order) > rank:
                place -= 1
            rank -= math.comb(place, order)
            places.append(place + (place >= winner))
        return places
