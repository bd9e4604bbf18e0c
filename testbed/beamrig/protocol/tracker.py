"""What a tracker is: a strategy whose two halves go on from frame to frame.

Each half is given the setup and its own end's `Estimate` from the training in frame 0. It yields the same requests
as a strategy's half, and ends each frame by yielding its `Estimate`, from which that end's weights are designed.
It never returns, and what it knows lives in its own variables. Frames share no carrier phase.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from beamrig.protocol.requests import Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import Estimate, Outline, Setup


@dataclass(frozen=True, kw_only=True)
class TrackerSetup(Setup):
    """What both ends know beforehand: a strategy's `Setup`, and what a frame may spend.

    Parameters
    ----------
    slots
        `tracking.slots`: the mean that the frames may take.
    power_db
        What to send them at: `training.snr_db`, or else the mean of frame 0.
    streams
        How many streams the data has.

    Examples
    --------
    >>> def bs_half(setup, estimate):
    ...     while True:
    ...         yield Transmit(estimate.beam, [0] * setup.slots, setup.power_db)
    ...         yield estimate
    """

    slots: int
    power_db: float
    streams: int


BsFrames = Generator[Transmit | Expect | Estimate, Any, None]
MsFrames = Generator[Listen | Feedback | Estimate, Any, None]


@dataclass(frozen=True)
class Tracker:
    """A way to keep a trained link up. Only the two halves are needed.

    Parameters
    ----------
    bs, ms
        The two halves. The `event` of the MS's estimate is the frame's.
    outline
        The most that one frame takes, a recovery included. It must be quick, and raises InputError for settings
        that cannot be carried out.

    Examples
    --------
    >>> def stay(setup, estimate):
    ...     while True:
    ...         yield estimate
    >>> never_update = Tracker(stay, stay)
    """

    bs: Callable[[TrackerSetup, Estimate], BsFrames]
    ms: Callable[[TrackerSetup, Estimate], MsFrames]
    outline: Callable[[TrackerSetup], Outline] | None = None
