"""The one interface to a front end: simulated, across a wire, or a vendor's board.

A **stepped** slot is `bs.load`, `ms.load`, `ms.capture`, and needs nothing between the two boards.
A **burst** is `bs.arm`, `ms.arm`, `ms.capture`: the receiver drives a shared trigger, and both ends move
to their next slot on each pulse. Times are in ticks of one nanosecond. Every failure is a DeviceError.
"""

from dataclasses import dataclass
from enum import IntFlag
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.band import Band
from beamrig_profiles.codes import Beams
from beamrig_profiles.errors import DeviceError
from beamrig_profiles.schema import Direction, Profile

TICKS_PER_US = 1000
Words = NDArray[np.int16]
LOWEST_DB = -300.0
"""A meter's reading of no power at all: a sensor's negative watts, or a beam that a log did not hear."""

Lack = Literal["level", "drive", "silence", "phase", "samples", "air"]
"""What a front end may be unable to do: follow `Schedule.levels` as a transmitter; send a `drive`; stop
radiating; hold its carrier's phase from one slot to the next; give ADC samples, in place of a meter's readings;
measure anything, since it plays a log back."""
FREE_RUNNING = frozenset[Lack]({"level", "drive", "silence", "phase"})
PLAYBACK = FREE_RUNNING | frozenset[Lack]({"samples", "air"})


class Flag(IntFlag):
    """What went wrong in a slot.

    Examples
    --------
    >>> Flag.CLIPPED in Flag(5)
    True
    """

    CLIPPED = 1  # a word or an antenna saturated
    UNSETTLED = 2  # the capture began before a beam had settled
    LATE = 4  # the slot began after its time in the pacing
    DROPPED = 8  # its radio lost samples since the slot before; the slot's own are unbroken
    UNHEARD = 16  # its radio had not yet found the tone, so its words are 0


@dataclass(frozen=True, slots=True)
class Identity:
    """What an opened front end says of itself.

    Parameters
    ----------
    name
        For messages and recordings.
    bursts
        Whether it can `arm` a schedule and play it on a trigger.
    scene
        Eight bytes that stand for an emulator's channel, seed and impairments; empty on real air.
    lacks
        What it cannot do.

    Examples
    --------
    >>> Identity("my board", bursts=False, lacks=frozenset({"level", "drive"})).scene
    b''
    """

    name: str
    bursts: bool
    scene: bytes = b""
    lacks: frozenset[Lack] = frozenset()


@dataclass(frozen=True, slots=True)
class Schedule:
    """One end's settings for a run of slots.

    Parameters
    ----------
    entries : [slot]
        The table entry to recall or, with `direct`, the row of it to write.
    levels : [slot]
        The transmit level in hundredths of a dB, or the receive gain code.
    direct
        Beams that are written over the bus in every slot, bypassing the table.
    drive : [slot, chain]
        Baseband codes that a transmitter sends in place of the beam's own. Once a band is set, they are
        [slot, subcarrier, chain].

    Examples
    --------
    >>> sweep = Schedule(entries=np.arange(4), levels=np.full(4, 1000))  # four beams at 10 dB
    >>> sweep.part(1, 3).entries.tolist()
    [1, 2]
    """

    entries: Ints
    levels: Ints
    direct: Beams | None = None
    drive: Complex | None = None

    def __len__(self) -> int:
        return len(self.entries)

    def part(self, first: int, last: int) -> "Schedule":
        """Slots `first` up to, but without, `last`."""
        drive = None if self.drive is None else self.drive[first:last]
        return Schedule(self.entries[first:last], self.levels[first:last], self.direct, drive)


@dataclass(frozen=True, slots=True)
class Pacing:
    """When captures start.

    Parameters
    ----------
    guard_ticks
        From the start of a slot to its capture; None waits until both beams have settled.
    period_ticks
        From the start of a slot to the next; None starts the next at once.

    Examples
    --------
    >>> Pacing(period_ticks=9000)  # 9 µs
    Pacing(guard_ticks=None, period_ticks=9000)
    """

    guard_ticks: int | None = None
    period_ticks: int | None = None


class Capture(NamedTuple):
    """What a receiver took in consecutive slots, from its slot number `first` on.

    Parameters
    ----------
    words : [slot, word, chain, 2]
        The ADC's I and Q. At a receive gain of 0 dB, one antenna's noise is 1 LSB rms. Once a band is set,
        a slot has the words of each subcarrier in turn, from the lowest.
    flags : [slot]
        Of `Flag`.
    ticks : [slot]
        The device's clock at the start of each capture.

    Examples
    --------
    >>> one = Capture(0, np.array([[[[3, -4]]]], np.int16), np.zeros(1, np.uint8), np.array([200]))
    >>> (one.words @ [1, 1j]).item()
    (3-4j)
    """

    first: int
    words: Words
    flags: NDArray[np.uint8]
    ticks: Ints


class Status(NamedTuple):
    """A device's counters since `open`. As `slots`, a transmitter counts loads and triggers, a receiver captures.

    Examples
    --------
    >>> Status(slots=96, ticks=800_000, rf_on=True).ticks / 1000  # in µs
    800.0
    """

    slots: int
    ticks: int
    rf_on: bool


class FrontEnd(Protocol):
    """One end of a link. Making one opens nothing.

    Examples
    --------
    One stepped slot between two simulated horns, at 30 dB:

    >>> from beamrig_drivers.simulator import Scene, simulated_link
    >>> from beamrig_profiles import encode_beams, load_profile
    >>> horn = load_profile("horn")
    >>> bs, ms = simulated_link(horn, horn, Scene(np.ones((1, 1), complex)))
    >>> beam = encode_beams(horn, np.ones((1, 1, 1), complex))
    >>> for device, direction, level in ((bs, "tx", 3000), (ms, "rx", 16)):
    ...     identity = device.open(horn, direction)
    ...     device.set_rf(True)
    ...     device.load(Schedule(np.array([0]), np.array([level]), direct=beam))
    >>> ms.capture(Pacing()).words.shape
    (1, 1, 1, 2)
    >>> bs.close()
    >>> ms.close()
    """

    def open(self, profile: Profile, direction: Direction) -> Identity:
        """Checks that the device is this board and works in this direction, then takes its lease.

        That leaves RF off and the table empty, and resets the clock and the slot counter.
        """

    def close(self) -> None:
        """Turns RF off and gives the lease back. Safe to call at any time, and never raises."""

    def store(self, entries: Ints, beams: Beams) -> None:
        """Puts beam i in table entry `entries[i]`. No entry is ever left half written."""

    def set_rf(self, on: bool) -> None:
        """Lets a transmitter radiate, or a receiver capture."""

    def load(self, slot: Schedule) -> None:
        """Applies a schedule of one slot now, and holds it."""

    def capacity(self, direct: bool, drive: bool) -> int:
        """The most slots in one burst of a schedule with or without those parts."""

    def arm(self, schedule: Schedule) -> None:
        """Takes a schedule to play on the trigger, in place of any earlier one."""

    def capture(self, pacing: Pacing) -> Capture:
        """On a receiver: takes the loaded slot, or triggers and takes the armed ones. Each is taken once."""

    def turn_round(self, bits: int) -> None:
        """On a receiver: spends the time to process a stage and, unless it is 0, to send `bits` back."""

    def status(self) -> Status:
        """Also proves that the device has kept its lease, and has not rebooted, since `open`."""


@runtime_checkable
class WidebandFrontEnd(FrontEnd, Protocol):
    """A front end that can send or take several pilot subcarriers in a slot. It opens narrowband, at the carrier.

    Examples
    --------
    >>> from beamrig_drivers.simulator import Scene, simulated_link
    >>> from beamrig_profiles import load_profile
    >>> horn, band = load_profile("horn"), Band(subcarriers=8, width_hz=400e6)
    >>> bs, ms = simulated_link(horn, horn, Scene(np.ones((8, 1, 1), complex), band=band))
    >>> ms.open(horn, "rx").name, ms.set_band(band).name
    ('horn', 'horn')
    """

    def set_band(self, band: Band) -> Identity:
        """Works on these subcarriers until it is closed, or refuses them. It comes before the first slot.

        The answer takes the place of `open`'s, and `capacity` may be less from here on.
        """


def set_band(device: FrontEnd, opened: Identity, band: Band) -> Identity:
    """Sets an open front end to the band, and refuses a narrowband one by its name."""
    if not isinstance(device, WidebandFrontEnd):
        raise narrowband(opened.name, band)
    return device.set_band(band)


def narrowband(name: str, band: Band, remedy: str = "") -> DeviceError:
    """The refusal of a band by a device that works on one tone."""
    return DeviceError(
        f"{name} is narrowband, and band.subcarriers = {band.subcarriers}; set band.subcarriers = 1{remedy}"
    )


def begin_frame(receiver: FrontEnd, number: int) -> bytes:
    """Moves an emulator's channel to that frame of a track, and gives the new `Identity.scene`.

    Only an emulated receiver has a method of this name. Empty bytes mean that the channel stays as it is.
    """
    method = getattr(receiver, "begin_frame", None)
    return b"" if method is None else bytes(method(number))
