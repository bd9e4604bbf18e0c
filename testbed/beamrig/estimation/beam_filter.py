"""Follows the strongest path over a board's beams, from a few powers in each frame.

Theory of operation
-------------------
This is the forward filter of a hidden Markov model (Rabiner, Proc. IEEE 77(2), 1989), whose state is a path's place
and speed among the `BeamPlaces`. A beam reads floor + level·gain. The level fades from frame to frame, so it is no
part of the state: each frame weighs a ladder of levels round the last one and the usual one. Errors follow Student's
t law in amplitude, and any reading may be wild. The path may also jump, above all to where another has been heard.

The next probe is the beam whose predicted reading varies most among the hypotheses, beside its own error. While the
place is sure, those are the flanks of the lobe. Once the lobe is empty, they are wherever a path may still hide.
"""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.estimation.beam_model import Single
from beamrig.estimation.beam_places import FLOOR_QUANTILE, BeamPlaces
from beamrig_profiles.arrays import Real

_LADDER_DB = np.array([-30, -20, -14, -10, -7, -5, -3.5, -2.2, -1.1, 0, 1.1, 2.2, 3.5, 5, 7, 10, 15, 22, 30])
_RUNGS_DB = np.gradient(_LADDER_DB)
_FADING_DB = 1.5  # the level's step from frame to frame
_TO_USUAL, _USUAL_DB = 0.25, 3.0  # the chance that it is near the usual level instead, and how near
_USUAL_RATE = 0.1  # at which the usual level follows a rise; a fall it follows at a fifth of that
_ACCELERATION = 0.5  # in steps between the speeds
_ANY_SPEED, _ANY_KIND, _JUMP = 0.01, 1e-4, 0.01  # chances in a frame
_JUMP_IF_FADED, _FADED_DB = 0.3, 10.0  # the further chance of a jump, so far below the usual level
_ERROR, _LEAK = 0.05, 0.045  # a reading's error, as shares of its own amplitude and of the best beam's
_LEAST_SCATTER = 0.02  # of the floor's amplitude
_WILD = 0.02  # the chance that a reading has nothing to do with the path
_MISSING, _MISSING_SHARE = 0.05, 0.6  # beams with less gain read the floor, and so do this share of all
_FLOOR_READINGS = 24
_FEWEST_FOR_FLOOR = 3
_FIRST_FLOOR, _FIRST_SCATTER = 0.05, 0.3  # until then: the floor, over the first reading, and its scatter
_ASTRAY = 0.2  # the chance that the training has ended on a wrong beam
_TINY = np.float32(1e-12)  # keeps the arithmetic clear of subnormal numbers, which are slow


class Choice(NamedTuple):
    """The beam to use, and its power. doubt: the share of the best beam's gain that it is expected to lose."""

    beam: int
    power: float
    doubt: float


@lru_cache(maxsize=4)
def _accelerations(speeds: int) -> Single:
    """[speed, earlier speed]."""
    chances = (1 + (np.subtract.outer(*2 * [np.arange(speeds)]) / _ACCELERATION) ** 2 / 3) ** -2.0
    return np.asarray((1 - _ANY_SPEED) * chances / chances.sum(axis=0) + _ANY_SPEED / speeds, np.float32)


class BeamFilter:
    """Starts near `beam`, which read `power`. `trained` has all powers that the training read.

    Powers are linear, on any one scale, and above 0. A frame is `begin`, any number of `add`, and `end`.

    >>> from beamrig.estimation.beam_places import assumed_places
    >>> follower = BeamFilter(assumed_places(32), beam=5, power=101.0)
    >>> for place in range(5, 21):
    ...     follower.begin()
    ...     for _ in range(3):
    ...         beam = follower.next_probe()
    ...         follower.add(beam, 1 + 100 * 0.5 ** ((beam - place) / 2) ** 2)
    ...     follower.end()
    >>> follower.best().beam
    20
    """

    def __init__(self, places: BeamPlaces, beam: int, power: float, trained: Real | None = None) -> None:
        self.places, self._roots = places, np.sqrt(places.gains)
        self._flat = places.gains.reshape(-1, places.gains.shape[2])
        speed_place_kind = *places.moves.shape[:2], len(places.gains)
        self._belief = np.ones(speed_place_kind, np.float32)
        self._missed: deque[float] = deque(maxlen=_FLOOR_READINGS)
        self.floor, self._scatter = _FIRST_FLOOR * power, _FIRST_SCATTER
        if trained is not None and len(trained) > _FEWEST_FOR_FLOOR:
            shares = np.linspace(_MISSING_SHARE, 0, min(len(trained), _FLOOR_READINGS) // 2, endpoint=False)
            for weak in np.quantile(trained, shares).tolist():
                self._note_floor(weak)
        self.elsewhere = np.zeros(self._flat.shape[1])
        self.readings: dict[int, float] = {}
        self.move_to(beam, power)
        self._usual_db = max(self._level_db, 10 * np.log10(self.floor))
        self._belief += _ASTRAY / self._belief.size

    @property
    def knows_floor(self) -> bool:
        return len(self._missed) >= _FEWEST_FOR_FLOOR

    def move_to(self, beam: int, power: float) -> None:
        """Takes the path to be one that this beam serves, at any speed."""
        speeds = np.linspace(-3, 3, len(self._belief)) if len(self._belief) > 1 else np.zeros(1)
        near = self.places.gains[:, :, beam].T ** 3 + _TINY
        near *= self._belief.sum(axis=(0, 1)) / near.sum(axis=0)
        self._belief = (near / (1 + speeds[:, None, None] ** 2)).astype(np.float32)
        self._belief /= self._belief.sum()
        self._level_db = 10 * np.log10(max(power - self.floor, self.floor / 4))

    def begin(self) -> None:
        """One frame on."""
        places, belief = self.places, self._belief
        stopped = belief * places.stopped[..., None]
        belief = belief - stopped + stopped.mean(axis=0)
        belief = (_accelerations(len(belief)) @ belief.reshape(len(belief), -1)).reshape(belief.shape)
        belief = places.moves @ belief
        kinds = belief.sum(axis=(0, 1)) + np.float32(_ANY_KIND)
        heard = (places.gains * self.elsewhere.astype(np.float32)).max(axis=2).T / 10 ** (self._usual_db / 10)
        landing = 1 / belief.shape[1] + heard**2 / (heard**2).sum(axis=0).clip(1e-3)
        faded = min(max((self._usual_db - self._level_db) / _FADED_DB, 0), 1)
        jumps = ((_JUMP + _JUMP_IF_FADED * faded**2) * landing * kinds).astype(np.float32)
        self._belief, self._jumps = belief, jumps
        last, usual = (
            _RUNGS_DB * (1 + (_LADDER_DB - centre) ** 2 / width**2 / 2) ** -1.5
            for centre, width in ((0, _FADING_DB), (self._usual_db - self._level_db, _USUAL_DB))
        )
        last, usual = last / last.sum(), usual / usual.sum()
        self._staying = ((1 - _TO_USUAL) * last + _TO_USUAL * usual).astype(np.float32)
        self._landing = usual.astype(np.float32)
        self._levels = (10 ** ((self._level_db + _LADDER_DB) / 10) / self.floor).astype(np.float32)[:, None]
        self._prior = np.outer(self._staying, belief.sum(axis=0).T) + np.outer(self._landing, jumps.T)
        self._likelihood = np.ones_like(self._prior)  # [level, kind·place]
        self._weights, self.readings = self._prior / self._prior.sum(), {}
        self.expected = self._weights.sum(axis=0) @ self._flat

    def add(self, beam: int, power: float) -> None:
        self.readings[beam], amplitude = power, np.float32(np.sqrt(power / self.floor))
        predicted = 1 + self._levels * self._flat[:, beam]
        variance = np.float32(_ERROR**2) * predicted + (_LEAK**2 * self._levels + self._scatter**2)
        spread = 1 + np.square(amplitude - np.sqrt(predicted)) / (3 * variance)
        self._likelihood *= 0.37 / (np.sqrt(variance) * spread * spread) + _WILD / (amplitude + 1)
        self._likelihood *= 1 / self._likelihood.max()
        self._likelihood += _TINY
        self._weights = self._prior * self._likelihood
        self._weights *= 1 / self._weights.sum()

    def next_probe(self) -> int:
        """A beam that this frame has not read, if there is one."""
        sizes = np.sqrt(self._levels[:, 0])
        mean = sizes @ self._weights @ self._roots.reshape(self._flat.shape)
        by_place = self._levels[:, 0] @ self._weights
        square = by_place @ self._flat
        score = (square - mean**2) / (_ERROR**2 * square + _LEAK**2 * by_place.sum() + self._scatter**2)
        score[list(self.readings)] = -1
        return int((score / (abs(score.max()) + _TINY)).round(3).argmax())

    def best(self) -> Choice:
        """Read or not. A beam that has read clearly more than the model's favourite wins."""
        levels = self._levels[:, 0]
        share = (levels / (1 + levels)) @ self._weights  # a path under the floor has no say
        gains = share @ self._flat / share.sum()
        beam = int(gains.round(4).argmax())
        level = float(np.exp(np.log(levels) @ self._weights.sum(axis=1)))
        power = self.readings.get(beam, self.floor * (1 + level * float(gains[beam])))
        doubt, read = 1 - float(gains[beam]), max(self.readings, key=self.readings.__getitem__, default=beam)
        if self.exceeds(self.readings.get(read, 0), power):
            beam, power = read, self.readings[read]
        return Choice(beam, power, doubt)

    def exceeds(self, power: float, other: float) -> bool:
        """Whether a reading lies above the other by more than the floor's scatter."""
        return math.sqrt(power) > math.sqrt(other) + self._scatter * math.sqrt(self.floor)

    def chances(self) -> Real:
        """[place]."""
        return np.asarray(
            self._weights.sum(axis=0, dtype=np.float64).reshape(len(self._roots), -1).sum(axis=0)
        )

    def gains(self) -> Single:
        """[beam]: each one's expected gain for the path."""
        return np.asarray(self._weights.sum(axis=0) @ self._flat)

    def end(self) -> None:
        """Takes the frame's readings into the state, the level and the floor."""
        shape = self._jumps.T.shape
        stayed, landed = (
            (prior @ self._likelihood).reshape(shape).T for prior in (self._staying, self._landing)
        )
        belief = self._belief * stayed + self._jumps * landed / len(self._belief)
        self._belief = belief / belief.sum() + _TINY
        if not self.readings:
            return
        rung = np.searchsorted(np.cumsum(self._weights.sum(axis=1)), 0.5)
        self._level_db = max(self._level_db + _LADDER_DB[rung], 10 * np.log10(self.floor / 10))
        step_db = self._level_db - self._usual_db
        self._usual_db += step_db * _USUAL_RATE * (1 if step_db > 0 else 0.2)
        gains = self.gains()
        least = max(_MISSING, np.sort(gains)[int(_MISSING_SHARE * (len(gains) - 1))])
        for beam, power in self.readings.items():
            self.note(beam, power, gains[beam] < least)

    def note(self, beam: int, power: float, missing: bool = True) -> None:
        """Keeps the reading of a beam that is `missing` the path: it tells of the floor, and of other paths."""
        self.elsewhere[beam] = max(power - self.floor, 0) * missing
        if missing:
            self._note_floor(power)

    def _note_floor(self, power: float) -> None:
        self._missed.append(power)
        ordered = sorted(self._missed)
        self.floor = ordered[int(FLOOR_QUANTILE * len(ordered))]
        if self.knows_floor:
            self._scatter = max((ordered[len(ordered) * 3 // 5] / self.floor) ** 0.5 - 1, _LEAST_SCATTER)
