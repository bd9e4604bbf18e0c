"""The virtual clock that two simulated devices share. Only modelled operations advance it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamrig_drivers.frontend import Flag, Pacing
from beamrig_drivers.simulator import noise
from beamrig_drivers.simulator.scene import Scene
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


@lru_cache(maxsize=8)
def _steps(count: int, length: int) -> Ints:
    return np.arange(count, dtype=np.int64) * length


class SlotTimes(NamedTuple):
    """When each capture of a run of slots starts, the guard before it, and each slot's LATE flag."""

    ticks: Ints
    guard: int
    flags: NDArray[np.uint8]


class VirtualClock:
    def __init__(self, bs: Profile, ms: Profile, scene: Scene) -> None:
        self._bs, self._ms, self._scene = bs, ms, scene
        self.reset()

    def reset(self) -> None:
        self.now = 0
        self._due: int | None = None  # when the pacing wants the next slot to start
        self._turned_at = 0  # the slots taken when the link last turned round

    def pause(self) -> None:
        """Between two frames the pacing stops, so the next slot is not late."""
        self._due = None

    def turn_round(self, bits: int, slots: int) -> None:
        """The MS processes; if it has bits to send, the link turns, carries them and turns back."""
        bs, ms, faults = self._bs.timing, self._ms.timing, self._scene.faults
        self.now += ms.processing_ns or 0
        if bits:
            turn = max(bs.turnaround_ns or 0, ms.turnaround_ns or 0)
            self.now += 2 * turn + bits * (ms.feedback_bit_ns or 0)
        if faults:
            self.now += sum(faults.slow_turns.get(slot, 0) for slot in range(self._turned_at, slots))
        self._due, self._turned_at = None, slots

    def run_slots(self, first: int, count: int, switch: int, pacing: Pacing) -> SlotTimes:
        """Passes `count` slots from number `first` on, in which the slower end settles in `switch` ticks."""
        guard = switch if pacing.guard_ticks is None else pacing.guard_ticks
        period = pacing.period_ticks
        length = max(guard + (self._ms.timing.capture_ns or 0), switch, period or 0)
        ticks = _steps(count, length) + (self.now + guard)
        flags = np.zeros(count, dtype=np.uint8)
        if self._due is not None and self.now > self._due:
            flags[0] = Flag.LATE
        if period is not None and length > period:
            flags[1:] = Flag.LATE
        self.now += count * length
        if faults := self._scene.faults:
            numbers = range(first, first + count)
            delays = np.array([faults.late.get(n, 0) + length * (n in faults.dropped) for n in numbers])
            flags[delays > 0] = Flag.LATE
            key = noise.stream_key(self._scene.seed, self._scene.trial, noise.Purpose.JITTER)
            lags = noise.hashes(key, first, count, 1, 1).ravel() % np.uint64(faults.jitter + 1)
            ticks += np.cumsum(delays) + lags.astype(np.int64)
            self.now += int(delays.sum())
        self._due = None if period is None else self.now - length + period
        return SlotTimes(ticks, guard, flags)

    def stale_shares(self, overrun: int) -> Real:
        """[word]: the 256ths of each word that pass before a beam `overrun` ticks late has settled."""
        words, capture = self._ms.baseband.words_per_slot, self._ms.timing.capture_ns or 1
        shares = [256 * (overrun * words - word * capture) // capture for word in range(words)]
        return np.array([min(max(share, 0), 256) for share in shares], dtype=np.float64)
