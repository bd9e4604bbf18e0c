"""What the sequencer tells its observer, in the order in which it happens."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from beamrig.experiment import EndName
from beamrig.protocol.requests import Bits, Decision
from beamrig.protocol.strategy import Estimate
from beamrig_drivers import Capture, Identity, Schedule
from beamrig_drivers.frontend import Lack
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Ints, Real

Purpose = Literal["training", "noise", "ranging", "verification", "pointing", "calibration"]
"""What slots are for. "noise" slots follow a training; "ranging" pilots set the gain for the verification.
On a meter, the "noise" slots come first, and a "pointing" slot reads the power through the best beams."""


class Opened(NamedTuple):
    """Both devices answered; RF is still off."""

    bs: Identity
    ms: Identity
    bursts: bool

    @property
    def lacks(self) -> frozenset[Lack]:
        """What one end or the other cannot do. A network analyser is its own source, and so holds its phase."""
        coherent_meter = "samples" in self.ms.lacks and "phase" not in self.ms.lacks
        return (self.bs.lacks | self.ms.lacks) - ({"phase"} if coherent_meter else set())


class Upload(NamedTuple):
    """So many beams were stored in an end's table."""

    end: EndName
    beams: int


class Clock(NamedTuple):
    """The MS's clock at a named moment: "start" and "end" of the training."""

    moment: str
    ticks: int


class EndSlots(NamedTuple):
    """One end's part in some slots: slot i used `beams[rows[i]]`, and the device was given `schedule`."""

    beams: Beams
    rows: Ints
    schedule: Schedule


class Slots(NamedTuple):
    """Consecutive slots. `bs` is None where it was silent. `retake` marks a second try after clipping."""

    purpose: Purpose
    bs: EndSlots | None
    ms: EndSlots
    power_db: Real
    capture: Capture
    retake: bool


class Turnaround(NamedTuple):
    """Feedback after `slots` slots: the bits that the MS sent, and those that reached the BS.

    Examples
    --------
    >>> import beamrig
    >>> first = beamrig.run().stages[0]
    >>> first.slots, first.sent == first.received
    (36, True)
    """

    slots: int
    sent: Bits
    received: Bits
    report: bool
    decision: Decision | None


class Estimates(NamedTuple):
    """What the two halves of a training returned."""

    bs: Estimate
    ms: Estimate


Event = Opened | Upload | Clock | Slots | Turnaround | Estimates
Observer = Callable[[Event], None]
