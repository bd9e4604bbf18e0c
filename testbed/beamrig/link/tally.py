"""Counts a training's slots, energy and bits from the sequencer's events."""

import hashlib
import math
from array import array
from typing import Any

import numpy as np

from beamrig.sequencer.events import Event, Observer, Slots, Turnaround


class Tally:
    """An observer, which passes each event on to another."""

    def __init__(self, observe: Observer | None = None) -> None:
        self._observe, self._hash = observe, hashlib.sha256()
        self._retaken = 0
        self._powers_db = array("d")  # a list of each stepped slot's own array would take 15 times as much
        self._turnarounds: list[Turnaround] = []

    def __call__(self, event: Event) -> None:
        if isinstance(event, Slots) and event.purpose == "training":
            self._hash.update(event.capture.words.astype("<i2", copy=False).tobytes())
            self._powers_db.frombytes(event.power_db.tobytes())
            self._retaken += event.retake * len(event.power_db)
        elif isinstance(event, Turnaround):
            self._turnarounds.append(event)
        if self._observe is not None:
            self._observe(event)

    def fields(self) -> dict[str, Any]:
        """The fields of a Result that say what the training cost."""
        slots, energy = len(self._powers_db), (10 ** (np.array(self._powers_db) / 10)).sum()
        return {
            "slots": slots,
            "training_snr_db": round(10 * math.log10(energy / slots), 9) + 0.0 if energy else None,
            "feedback_bits": sum(len(turn.sent) for turn in self._turnarounds if not turn.report),
            "report_bits": sum(len(turn.sent) for turn in self._turnarounds if turn.report),
            "samples_sha256": self._hash.hexdigest(),
            "retaken_slots": self._retaken,
            "stages": tuple(self._turnarounds),
        }
