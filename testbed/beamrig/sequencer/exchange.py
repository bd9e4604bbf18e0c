"""Runs a strategy's two halves against each other. Nothing passes between them but the air and the bits.

The MS sets the pace. When flipped bits have put the halves out of step, it goes as it would over the air:
a BS that is waiting or done is silent in the slots that the MS listens to, and slots that the BS sends while
the MS is talking or done go unheard, as do those of a BS that sends another number than the MS listens to.
"""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from beamrig.numerics.extremes import largest, smallest
from beamrig.protocol.feedback import FeedbackLink
from beamrig.protocol.requests import Bits, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import BsHalf, Estimate, MsHalf
from beamrig.protocol.tracker import BsFrames, MsFrames
from beamrig.sequencer.engine import Sequencer
from beamrig.sequencer.events import Turnaround
from beamrig_profiles import Beams, InputError, limits

_BITS = frozenset((0, 1))


class Half:
    """A generator, stopped at its next `request`, which is its Estimate once it has returned.

    Making one runs it to its first request, so its design work and refusals come before any device opens.
    A tracker's half has Estimate among its `kinds`, since it yields one for each frame.
    """

    def __init__(self, name: str, generator: Generator[Any, Any, Any], kinds: tuple[type, ...]) -> None:
        self._name, self._generator, self._kinds = name, generator, kinds
        self.key = "tracking.tracker" if Estimate in kinds else "training.strategy"
        self._steps = 0
        self.request: Transmit | Expect | Listen | Feedback | Estimate
        self.resume(None)

    def next_frame(self) -> None:
        self._steps = 0
        self.resume(None)

    def resume(self, answer: Any) -> None:
        self._steps += 1
        try:
            request = self._generator.send(answer)
        except StopIteration as stop:
            if Estimate in self._kinds:
                raise self._fault(
                    "has ended; make it loop for ever, and yield an Estimate in each frame"
                ) from None
            if not isinstance(stop.value, Estimate):
                raise self._fault("must return an Estimate") from None
            self.request = stop.value
            return
        kind = type(request)
        if kind not in self._kinds:
            raise self._fault(f"may yield only {' or '.join(kind.__name__ for kind in self._kinds)}")
        if self._steps > 3 * limits.SLOTS:
            raise self._fault(f"does not end within the limit of {limits.SLOTS:,} slots")
        self.request = request
        if isinstance(request, Expect):
            if not request.bits:
                self.resume(())
        elif isinstance(request, Feedback):
            if not _BITS.issuperset(request.bits):
                raise self._fault("may feed back only bits, 0 or 1; pack numbers with to_bits")
        elif not isinstance(request, Estimate):
            self.request = self._checked(request)

    @property
    def estimate(self) -> Estimate:
        assert isinstance(self.request, Estimate), "the half has not returned"
        return self.request

    def _checked(self, request: Transmit | Listen) -> Transmit | Listen:
        beams, rows = request.beams, np.asarray(request.rows)
        if not isinstance(beams, Beams) or rows.ndim != 1 or rows.dtype.kind not in "iu" or not len(rows):
            raise self._fault("must give Beams, and a list of at least one row of them")
        if smallest(rows) < 0 or largest(rows) >= len(beams):
            raise self._fault(f"names a row outside its {len(beams)} beams")
        return request if rows is request.rows else request._replace(rows=rows)

    def _fault(self, what: str) -> InputError:
        return InputError(f"{self.key}: its {self._name} half {what}")


class Halves(NamedTuple):
    bs: Half
    ms: Half


def start(bs: BsHalf, ms: MsHalf) -> Halves:
    return Halves(Half("BS", bs, (Transmit, Expect)), Half("MS", ms, (Listen, Feedback)))


def start_tracker(bs: BsFrames, ms: MsFrames) -> Halves:
    return Halves(Half("BS", bs, (Transmit, Expect, Estimate)), Half("MS", ms, (Listen, Feedback, Estimate)))


class Trained(NamedTuple):
    """Each end's estimate, and the time that the training took.

    noise_db: the receiver's noise over its profile's, once it has been measured.
    """

    bs: Estimate
    ms: Estimate
    ticks: int
    noise_db: float | None = None


def train(sequencer: Sequencer, halves: Halves, link: FeedbackLink) -> Trained:
    """The time runs from the first slot to the end of the report, with the tables filled beforehand."""
    bs, ms = halves
    sequencer.find_floor(bs.request if isinstance(bs.request, Transmit) else None)
    sequencer.preload(
        *(half.request.beams if isinstance(half.request, Transmit | Listen) else None for half in halves)
    )
    began, first = sequencer.clock("start"), sequencer.slots
    while not isinstance(request := ms.request, Estimate):
        if isinstance(request, Listen):
            transmit = bs.request if isinstance(bs.request, Transmit) else None
            astray = transmit and link.error_rate and len(transmit.rows) != len(request.rows)
            heard = None if astray else transmit
            _check_slots(heard, request, sequencer.slots - first, ms.key)
            samples = sequencer.measure("training", heard, request)
            if transmit is not None:
                bs.resume(None)
            ms.resume(samples)
        elif isinstance(request, Feedback):
            sent = tuple(map(int, request.bits))
            received = link.carry(sent)
            sequencer.turn_round(
                Turnaround(sequencer.slots, sent, received, request.report, request.decision)
            )
            if received:
                _deliver(bs, received)
            ms.resume(None)
    ticks = sequencer.clock("end") - began
    while not isinstance(bs.request, Estimate):
        _deliver(bs, ())
    return Trained(bs.request, request, ticks)


def _deliver(bs: Half, bits: Bits) -> None:
    while isinstance(bs.request, Transmit):
        bs.resume(None)
    if isinstance(bs.request, Expect):
        wanted = bs.request.bits
        bs.resume(bits[:wanted] + (0,) * (wanted - len(bits)))


def _check_slots(transmit: Transmit | None, listen: Listen, taken: int, key: str) -> None:
    count = len(listen.rows)
    if transmit is not None:
        powers = 1 if isinstance(transmit.power_db, float) else np.size(transmit.power_db)
        if len(transmit.rows) != count or powers not in (1, count):
            raise InputError(
                f"{key}: from slot {taken}, its BS half sends {len(transmit.rows)} slots with "
                f"{powers} powers and its MS half listens to {count}; make them agree"
            )
    if taken + count > limits.SLOTS:
        raise InputError(f"{key} goes past the limit of {limits.SLOTS:,} slots; use fewer")
