"""What all receivers share that are made of two things: a front end that steers, and a radio or meter behind it."""

import time
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beamrig_drivers.frontend import Capture, Flag, FrontEnd, Identity, Pacing, Schedule, Status
from beamrig_profiles.arrays import Ints
from beamrig_profiles.codes import Beams, rx_gains_cdb
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.schema import Direction, Profile


class PairedReceiver(ABC):
    """A FrontEnd that steps its slots on the host's clock. A subclass opens, closes and reads what listens."""

    def __init__(self, beams: FrontEnd, label: str) -> None:
        self._beams, self._label = beams, label
        self._profile: Profile | None = None

    @abstractmethod
    def _open_listener(self, profile: Profile, steering: Identity) -> Identity:
        """Gives the pair's identity."""

    @abstractmethod
    def _close_listener(self) -> None: ...

    @abstractmethod
    def capture(self, pacing: Pacing) -> Capture: ...

    def open(self, profile: Profile, direction: Direction) -> Identity:
        if direction != "rx":
            raise InputError(f"{self._label} only receives; give it as --ms")
        steering = self._beams.open(profile, direction)
        try:
            identity = self._open_listener(profile, steering)
        except BaseException:
            self.close()
            raise
        self._profile, self._unity_gain = profile, np.abs(rx_gains_cdb(profile.baseband)).argmin()
        self._loaded: tuple[Schedule, int] | None = None
        self._due: int | None = None
        self._slots, self._rf_on, self._began = 0, False, time.perf_counter_ns()
        return identity

    def close(self) -> None:
        self._profile = None
        try:
            self._beams.close()
        finally:
            self._close_listener()

    def _now(self) -> int:
        return time.perf_counter_ns() - self._began

    def _opened(self) -> Profile:
        if self._profile is None:
            raise DeviceError(f"{self._label} is not open; open it first")
        return self._profile

    def store(self, entries: Ints, beams: Beams) -> None:
        self._beams.store(entries, beams)

    def set_rf(self, on: bool) -> None:
        self._beams.set_rf(on)
        self._rf_on = on

    def capacity(self, direct: bool, drive: bool) -> int:
        return 1

    def arm(self, schedule: Schedule) -> None:
        raise DeviceError(f'{self._label} has no trigger; set link.mode = "stepped"')

    def load(self, slot: Schedule) -> None:
        if not all(0 <= code < self._opened().baseband.rx_gain_steps for code in slot.levels.tolist()):
            raise DeviceError(f"{self._label} has no gain code {slot.levels.tolist()}; keep to its profile")
        began = self._now()
        self._steer(slot)
        self._loaded = slot, began

    def _steer(self, slot: Schedule) -> None:
        """The board's own gain, if it has any, is held at 0 dB or the nearest to it."""
        self._beams.load(replace(slot, levels=np.full(len(slot), self._unity_gain, np.int64)))

    def turn_round(self, bits: int) -> None:
        self._due = None

    def status(self) -> Status:
        self._opened()
        return Status(self._slots, self._now(), self._beams.status().rf_on)

    def _take_loaded(self) -> tuple[Schedule, int]:
        """The slot to capture, and when it began."""
        self._opened()
        if self._loaded is None or not self._rf_on:
            raise DeviceError(f"{self._label}: a capture needs RF on, and a slot loaded since the last")
        loaded, self._loaded = self._loaded, None
        return loaded

    def _pace(self, began: int, pacing: Pacing) -> Flag:
        """Waits for the slot's time and its guard."""
        late = self._due is not None and began > self._due
        start = max(began, self._due or 0)
        self._due = None if pacing.period_ticks is None else start + pacing.period_ticks
        settled = self._now() + (self._opened().timing.settle_ns or 0)
        if (wait := max(start + (pacing.guard_ticks or 0), settled) - self._now()) > 0:
            time.sleep(wait * 1e-9)
        return Flag.LATE if late else Flag(0)

    def _captured(self, words: NDArray[np.int16], flags: Flag, ticks: int) -> Capture:
        """Counts a slot of `words` [word, chain, 2], once the board is known to have held its beam."""
        self._beams.status()
        self._slots += 1
        return Capture(self._slots - 1, words[None], np.array([flags], np.uint8), np.array([ticks], np.int64))
