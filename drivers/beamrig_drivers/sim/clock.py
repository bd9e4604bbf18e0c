"""The virtual clock that two simulated devices share. Only modelled operations advance it."""

from typing import NamedTuple

import numpy as np

from beamrig_drivers.frontend import Pacing
from beamrig_profiles.arrays import Ints, Real
from beamrig_profiles.schema import Profile


def bus_ticks(profile: Profile, bits: int) -> int:
    """Time for one transfer of `bits`: whole bus cycles, rounded up to a tick."""
    timing = profile.timing
    cycles = -(-bits // timing.bus_lanes)
    return -(-cycles * 1_000_000_000 // timing.bus_hz) if timing.bus_hz else 0


def switch_ticks(profile: Profile, direct: bool) -> int:
    """From the start of a slot until its beam has settled."""
    timing = profile.timing
    if direct:
        return bus_ticks(profile, profile.beam_bits) + (timing.settle_ns or 0)
    return bus_ticks(profile, timing.recall_bits) + (timing.recall_ns or 0) + (timing.settle_ns or 0)


class Slots(NamedTuple):
    """When each capture of a run of slots starts, the guard before it, and which slots start late."""

    ticks: Ints
    guard: int
    first_late: bool
    rest_late: bool


class Clock:
    def __init__(self, bs: Profile, ms: Profile) -> None:
        self._bs, self._ms = bs, ms
        self.reset()

    def reset(self) -> None:
        self.now = 0
        self._due: int | None = None  # when the pacing wants the next slot to start

    def turn_round(self, bits: int) -> None:
        """The MS processes; if it has bits to send, the link turns, carries them and turns back."""
        bs, ms = self._bs.timing, self._ms.timing
        self.now += ms.processing_ns or 0
        if bits:
            turn = max(bs.turnaround_ns or 0, ms.turnaround_ns or 0)
            self.now += 2 * turn + bits * (ms.feedback_bit_ns or 0)
        self._due = None

    def run_slots(self, count: int, switch: int, pacing: Pacing) -> Slots:
        """Passes `count` slots in which the slower end takes `switch` ticks to settle."""
        guard = switch if pacing.guard_ticks is None else pacing.guard_ticks
        period = pacing.period_ticks
        length = max(guard + (self._ms.timing.capture_ns or 0), switch, period or 0)
        ticks = np.arange(count, dtype=np.int64) * length + (self.now + guard)
        first_late = self._due is not None and self.now > self._due
        self.now += count * length
        self._due = None if period is None else self.now - length + period
        return Slots(ticks, guard, first_late, period is not None and length > period)

    def stale_shares(self, overrun: int) -> Real:
        """[word]: the 256ths of each word that pass before a beam `overrun` ticks late has settled."""
        words, capture = self._ms.baseband.words_per_slot, self._ms.timing.capture_ns or 1
        shares = [256 * (overrun * words - word * capture) // capture for word in range(words)]
        return np.array([min(max(share, 0), 256) for share in shares], dtype=np.float64)
