"""The MS's report at the end of a frame: the paths for this frame's precoder, and the aims for the next frame's slots.

Nothing in it refers to an earlier report, so an error does not outlast the next one. Each path has a Hamming block of
its own. For a block that is beyond repair, the BS keeps the last one in that place.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.protocol import hamming
from beamrig.protocol.feedback import width
from beamrig.protocol.requests import Bits
from beamrig_profiles.arrays import Complex, Real

# Codes in a beamwidth. Rounding costs the BS's beam 0.005 dB; of arrivals it need only know which overlap.
_DEPARTURE_STEPS, _ARRIVAL_STEPS = 16, 4
_LEAD_BITS, _LEAD_STEP = 3, 0.25  # beamwidths
_SIZE_BITS, _SIZE_STEP_DB, _PHASE_BITS = 4, 2.0, 3
_PACE_BITS = 2


class Entry(NamedTuple):
    """One path of a report.

    place: [axis], the coordinates of its departure and its arrival. gain: 0 if the data is not to use it.
    lead: [BS axis], how far the departure will have moved in the next frame.
    turn: the first of `probes.offsets` to use on it then; None if no slot is to be aimed at it.
    """

    place: Real
    gain: complex
    lead: Real
    turn: int | None


class Report(NamedTuple):
    """As numbers: the next frame's pace, of which `budget` makes slots, and a word for each path."""

    pace: int
    words: tuple[int, ...]


class Codec:
    """Between entries, words and bits, for at most so many paths."""

    def __init__(self, bs: AntennaArray, ms: AntennaArray, paths: int, streams: int, turns: int) -> None:
        self._bs, self._ms, self.paths, self._streams, self._turns = bs, ms, paths, streams, turns
        counts = [*(_DEPARTURE_STEPS * bs.view.resolved), *(_ARRIVAL_STEPS * ms.view.resolved)]
        places = [width(int(count)) for count in counts]
        span = np.concatenate([bs.view.span, ms.view.span])
        self._top = 2.0 ** np.array(places) - 1
        self._step = span / (self._top + 1)
        self._first = np.concatenate([bs.view.centre, ms.view.centre]) + (self._step - span) / 2
        self._fields = [*places, *[_LEAD_BITS] * bs.view.axes, _SIZE_BITS, _PHASE_BITS, width(turns), 1]
        self._word_bits = sum(self._fields)
        self._head, self._block = hamming.block_bits(_PACE_BITS), hamming.block_bits(self._word_bits)
        self.most_bits = self._head + paths * self._block

    def words(self, entries: list[Entry]) -> tuple[int, ...]:
        """For at least one entry. Where paths must share a stream, their phases are made to suit the rounding."""
        places, gains, leads = (np.array(column) for column in list(zip(*entries, strict=True))[:3])
        codes = np.clip(np.rint((places - self._first) / self._step), 0, self._top)
        if np.count_nonzero(gains) > self._streams:
            gains = gains * self._likeness(places, self._first + codes * self._step)
        middle = 2 ** (_LEAD_BITS - 1)
        leads = np.clip(np.rint(leads / (_LEAD_STEP * self._bs.view.beamwidth)) + middle, 0, 2 * middle - 1)
        strongest, words = np.abs(gains).max(), []
        rows = np.hstack([codes, leads]).astype(np.int64).tolist()
        for row, gain, entry in zip(rows, gains.tolist(), entries, strict=True):
            below = round(20 * math.log10(strongest / abs(gain)) / _SIZE_STEP_DB) if gain else 0
            size = max(2**_SIZE_BITS - 1 - below, 1) if gain else 0
            phase = round(cmath.phase(gain) / math.tau * 2**_PHASE_BITS) % 2**_PHASE_BITS
            word = 0
            values = *row, size, phase, entry.turn or 0, entry.turn is not None
            for value, bits in zip(values, self._fields, strict=True):
                word = word << bits | value
            words.append(word)
        return tuple(words)

    def _likeness(self, places: Coordinates, rounded: Coordinates) -> Complex:
        """[path]: the phasor by which the responses at `places` lead those at `rounded`."""
        both, match = np.concatenate([places, rounded]), np.ones(len(places), np.complex128)
        split = self._bs.view.axes
        for responses in (self._bs.steering(both[:, :split]), self._ms.steering(both[:, split:])):
            match *= np.vecdot(responses.T[len(places) :], responses.T[: len(places)])
        return np.asarray(np.exp(1j * np.angle(match)))

    def entries(self, words: tuple[int, ...]) -> list[Entry]:
        """Any word is some entry."""
        rows, axes = [], len(self._step)
        for word in words:
            values = []
            for bits in reversed(self._fields):
                word, value = divmod(word, 1 << bits)
                values.append(value)
            rows.append(values[::-1])
        codes = np.array(rows).reshape(len(rows), len(self._fields))
        places = self._first + self._step * codes[:, :axes]
        leads = (codes[:, axes:-4] - 2 ** (_LEAD_BITS - 1)) * (_LEAD_STEP * self._bs.view.beamwidth)
        entries = []
        for place, lead, (*_, size, phase, turn, aimed) in zip(places, leads, rows, strict=True):
            below_db = (2**_SIZE_BITS - 1 - size) * _SIZE_STEP_DB
            gain = cmath.rect(10 ** (-below_db / 20) if size else 0, math.tau * phase / 2**_PHASE_BITS)
            entries.append(Entry(place, gain, lead, turn % self._turns if aimed else None))
        return entries

    def to_bits(self, report: Report) -> Bits:
        blocks = (hamming.protect(word, self._word_bits) for word in report.words)
        return sum(blocks, hamming.protect(report.pace, _PACE_BITS))

    def from_bits(self, bits: Bits, last: Report) -> Report:
        """From `most_bits`. What is beyond repair stays as it was in the `last` report."""
        pace, words = hamming.mend(bits[: self._head], _PACE_BITS), list[int]()
        for place, start in enumerate(range(self._head, self.most_bits, self._block)):
            word = hamming.mend(bits[start : start + self._block], self._word_bits)
            words.append(sum(last.words[place : place + 1]) if word is None else word)
        return Report(last.pace if pace is None else pace, tuple(filter(None, words)))
