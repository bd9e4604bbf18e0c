"""The front end of a board that only steers: no trigger, no level control, no data path, no clock."""

import contextlib
import time
import weakref
from abc import ABC, abstractmethod

from beamrig_drivers.frontend import Capture, Identity, Lack, Pacing, Schedule, Status
from beamrig_profiles.arrays import Codes, Ints
from beamrig_profiles.codes import Beams, beams_fault, fixed_beams
from beamrig_profiles.errors import BeamrigError, DeviceError, InputError
from beamrig_profiles.schema import Direction, Profile

END_OF: dict[Direction, str] = {"tx": "bs", "rx": "ms"}
_HOST_DELAY_S = 2e-5  # at least this passes between loading a beam and the other end's capture


class Beamformer(ABC):
    """Something that sets codes. `Steered` makes a FrontEnd of it. Codes are one beam's, [element, chain].

    Attributes
    ----------
    label
        Names it in messages.
    lacks
        What it cannot do. `open` adds "silence" for a board that cannot turn its RF off.

    Examples
    --------
    >>> class Printer(Beamformer):
    ...     def open(self, profile, direction):
    ...         return "a printer"
    ...     def write(self, phase, gain):
    ...         print(phase[:, 0])
    >>> front_end = Steered(Printer())
    """

    label = "the board"
    lacks = frozenset[Lack]({"level", "drive"})

    @abstractmethod
    def open(self, profile: Profile, direction: Direction) -> str:
        """Checks the profile and that the board is there, turns its RF off, and gives its name."""

    @abstractmethod
    def write(self, phase: Codes, gain: Codes) -> None:
        """Makes this beam act."""

    def close(self) -> None:
        """Turns RF off, if `open` got as far as finding the board, and lets go of it. The beam stays."""

    def set_rf(self, on: bool) -> None:
        """Lets a transmitter radiate, or a receiver listen."""

    def store(self, entry: int, phase: Codes, gain: Codes) -> None:
        """Keeps the beam in the board's own memory, if it has one."""

    def recall(self, entry: int, phase: Codes, gain: Codes) -> None:
        """Makes the beam act that was stored with these same arguments."""
        self.write(phase, gain)

    def check(self) -> None:
        """Raises unless the board still answers, and is as it was left."""

    def describe(self) -> dict[str, str]:
        """Lines for `beamrig probe`, found without disturbing the board."""
        return {"device": f"{self.label}, which steers beams"}


def require_chip(profile: Profile, direction: Direction, chip: str, shipped: str) -> None:
    if profile.board.chip != chip:
        end = END_OF[direction]
        raise InputError(
            f"{end}.profile is {profile.name}, which does not describe the board given as --{end}; set "
            f'{end}.profile = "{shipped}", or a profile of your own with board.chip = "{chip}"'
        )


def _shut(board: Beamformer) -> None:
    with contextlib.suppress(BeamrigError):
        board.close()


class Steered:
    """Its clock is the host's. As a receiver it needs a radio or a meter: see `Sampled` and `Metered`."""

    def __init__(self, board: Beamformer) -> None:
        self._board = board
        self._profile: Profile | None = None
        self._table: dict[int, tuple[Codes, Codes]] = {}
        self._slots = self._began = 0
        self._rf_on = False
        self._sound: Beams | None = None

    def _refusal(self, why: str) -> DeviceError:
        return DeviceError(f"{self._board.label} refuses: {why}")

    def _opened(self) -> Profile:
        if self._profile is None:
            raise self._refusal("it is not open; open it first")
        return self._profile

    def open(self, profile: Profile, direction: Direction) -> Identity:
        if self._profile is not None:
            raise self._refusal("it is open already; close it first")
        self._finish = weakref.finalize(self, _shut, self._board)  # it has no lease to turn it off
        try:
            name = self._board.open(profile, direction)
            self._profile = profile
        except BaseException:
            self._finish()
            raise
        self._table, self._slots, self._rf_on, self._began = {}, 0, False, time.perf_counter_ns()
        if profile.rf.fixed_beams:
            own = fixed_beams(profile)
            self._table = dict(enumerate(zip(own.phase, own.gain, strict=True)))
        self._sound = None
        self._settle_s = (profile.timing.settle_ns or 0) * 1e-9 * (direction == "tx")
        return Identity(name, bursts=False, lacks=self._board.lacks)

    def close(self) -> None:
        if self._profile is not None:
            self._profile = None
            self._finish()

    def set_rf(self, on: bool) -> None:
        self._opened()
        self._board.set_rf(on)
        self._rf_on = on

    def _codes(self, beams: Beams, row: int) -> tuple[Codes, Codes]:
        if not 0 <= row < len(beams):
            raise self._refusal(f"a slot names a beam outside the {len(beams)} that came with it")
        if beams is not self._sound:  # a bank is read-only, so one check serves for all its slots
            if fault := beams_fault(self._opened(), beams):
                raise self._refusal(fault)
            self._sound = beams
        return beams.phase[row], beams.gain[row]

    def store(self, entries: Ints, beams: Beams) -> None:
        depth, places = self._opened().rf.table_depth, entries.tolist()
        if not len(set(places)) == len(places) == len(beams) or not all(
            0 <= place < depth for place in places
        ):
            raise self._refusal(f"{len(beams)} beams need as many different entries in its table of {depth}")
        for entry, codes in zip(places, [self._codes(beams, row) for row in range(len(beams))], strict=True):
            self._table.pop(entry, None)
            self._board.store(entry, *codes)
            self._table[entry] = codes

    def load(self, slot: Schedule) -> None:
        self._opened()
        if len(slot) != 1 or slot.drive is not None:
            raise self._refusal("it takes one slot at a time, and has no data path for a drive")
        entry = slot.entries.item()
        if slot.direct is not None:
            self._board.write(*self._codes(slot.direct, entry))
        elif entry in self._table:
            self._board.recall(entry, *self._table[entry])
        else:
            raise self._refusal(f"table entry {entry} holds no beam; store one first")
        if self._settle_s > _HOST_DELAY_S:  # a receiver waits only for its own beam
            time.sleep(self._settle_s)
        self._slots += 1

    def capacity(self, direct: bool, drive: bool) -> int:
        return 1

    def arm(self, schedule: Schedule) -> None:
        raise self._refusal('it has no trigger; set link.mode = "stepped"')

    def capture(self, pacing: Pacing) -> Capture:
        raise self._refusal("it only steers; add ?samples=… to its URI to take samples from a radio")

    def turn_round(self, bits: int) -> None:
        """The bits pass within the host, whose clock shows what they take."""

    def status(self) -> Status:
        self._opened()
        self._board.check()
        return Status(self._slots, time.perf_counter_ns() - self._began, self._rf_on)
