"""How the frames share their slots between following known paths and searching for new ones.

A frame that only follows takes less than `tracking.slots`, and the rest is saved for searches. Nothing is spent
before it is saved, so the mean holds wherever a track ends.
"""

import math
from typing import Literal, NamedTuple

from beamrig.protocol.tracker import TrackerSetup
from beamrig.strategies.trackers.paths.probes import heard_at_once

Need = Literal["routine", "short", "pressing", "lost"]

SEARCH_BITS = 3
_SEARCHES = (0, 0.6, 0.8, 1, 1.5, 2, 3, 4)  # the sizes on offer, over the usual one
_USUAL = _SEARCHES.index(1)
_FOLLOWING = 0.75  # the share of the slots that may be aimed
_WATCHING = 0.25  # that share while all is lost
_FEWEST_THRIFTY = 3  # slots: while a stream lacks a path, a third of the aimed ones is saved, down to this
_MOST_AIMED = 64  # slots in a frame: more would only slow it
_SAMPLES_A_BIT = 6  # of a pair of directions' number, for a search; half as many again without phase
_SLOTS_A_BIT = 2  # of a departure's number, however many chains listen
_FEWEST_SLOTS = 4
_COLLECTED = 300  # the SNR that a search should gather from the strongest path, to find one 12 dB weaker
IDLE, WATCH, FOLLOW, THRIFTY = range(4)


class Sizes(NamedTuple):
    """In slots: a frame's aimed ones at each pace, and a search's for each code."""

    aimed: tuple[int, ...]
    searches: tuple[int, ...]


def sizes_for(setup: TrackerSetup) -> Sizes:
    following = min(max(int(_FOLLOWING * setup.slots), 2), _MOST_AIMED)
    thrifty = max(following * 2 // 3, min(following, _FEWEST_THRIFTY))
    bs_bits, ms_bits = (math.log2(end.view.resolved.prod()) for end in (setup.bs, setup.ms))
    samples = _SAMPLES_A_BIT * (bs_bits + ms_bits) * (1 if setup.training.coherent else 1.5)
    usual = max(samples / setup.ms.chains, _SLOTS_A_BIT * bs_bits, _FEWEST_SLOTS)
    return Sizes((0, 2, following, thrifty), tuple(math.ceil(usual * size) for size in _SEARCHES))


class Budget:
    """The MS's account of the slots."""

    def __init__(self, setup: TrackerSetup) -> None:
        self._slots, self._chains = setup.slots, setup.ms.chains
        self._aimed, self._searches = sizes_for(setup)
        self._watchful = heard_at_once(setup.ms) > setup.streams
        self._saved, self._allowance, self._failures, self._routines = 0, 0.0, 0, 0
        self._thrifty = False

    def next_pace(self, lost: bool) -> int:
        """Opens the next frame's account, and takes its aimed slots out of it."""
        pace = WATCH if lost else THRIFTY if self._thrifty else FOLLOW
        self._saved = min(self._saved, 2 * self._searches[-1]) + self._slots
        self._allowance = min(self._allowance, 2) + self._slots * (_WATCHING if lost else _FOLLOWING)
        if self._aimed[pace] > min(self._allowance, self._saved):
            return IDLE
        self._saved -= self._aimed[pace]
        self._allowance -= self._aimed[pace]
        return pace

    def search(self, need: Need, snr: float) -> int:
        """The code of the search to make now, which is 0 for none. `snr` is the strongest path's at one antenna.

        A routine search leaves enough for a pressing one. Every other routine search is a long one, for weak paths,
        if spare chains meanwhile watch for strong ones. While all is lost, the sizes grow in turn. A stream that is
        short of a path is pressing, unless spare chains would have heard a strong one: then it takes a long search.
        """
        enough = [slots * self._chains * snr >= _COLLECTED for slots in self._searches]
        longest = len(self._searches) - 1
        wanted = max(enough.index(True) if any(enough) else longest, _USUAL)
        affordable = max(code for code, slots in enumerate(self._searches) if slots <= self._saved)
        self._thrifty = need == "short" and self._watchful
        if self._thrifty:
            code = min(wanted + 1 + self._failures % 3, longest)
            code *= affordable >= code
        elif need == "routine":
            code = min(wanted + 3 * (self._watchful and self._routines % 2), longest)
            code *= self._saved >= self._searches[code] + self._searches[_USUAL]
            self._routines += bool(code)
        else:
            least = wanted - 2
            least += self._failures % (longest + 1 - least) if need == "lost" else 0
            code = 0 if affordable < least else min(affordable, max(wanted + 1, least))
        self._failures = self._failures + bool(code) if need == "lost" or self._thrifty else 0
        self._saved -= self._searches[code]
        return code
