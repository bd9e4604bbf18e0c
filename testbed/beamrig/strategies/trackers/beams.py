"""The tracker for boards that select among beams, from powers alone.

Theory of operation
-------------------
The MS keeps a `BeamFilter` for each end that has several beams, and asks for one probe at a time, while the other end
holds its best beam. It stops once the choice is sure, and saves the slots that are left for frames in doubt. Nothing
is spent before it is saved, so the mean holds wherever a track ends.

Slots beyond the savings go to scouts, which visit all beams in turn. They measure the floor, note the reflections to
fall back on, and take the link over if they read more than the best beam. After a blockage, the scouts also return
to the beams that were blocked. When nothing is heard, they try all pairs of beams.

Each request is a Hamming block, which names the BS's beam and says whether it is for a probe or for the data.
"""

import math
from collections.abc import Generator
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import NO_PATHS, Paths
from beamrig.beamforming.patterns import patterns
from beamrig.estimation.beam_filter import BeamFilter
from beamrig.estimation.beam_model import learn_beams
from beamrig.estimation.beam_places import BeamPlaces, assumed_places, learnt_places
from beamrig.estimation.detection import detection_threshold
from beamrig.experiment import EndName
from beamrig.protocol import hamming
from beamrig.protocol.feedback import width
from beamrig.protocol.requests import Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import Estimate, LinkEvent, Outline, Round
from beamrig.protocol.tracker import BsFrames, MsFrames, Tracker, TrackerSetup
from beamrig.strategies.beam_select import model_of, served_path
from beamrig.strategies.selectable import selectable
from beamrig.strategies.trackers.blockage import Events, Level
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Real

Pair = dict[EndName, int]

_ENDS: tuple[EndName, EndName] = ("bs", "ms")
_MOST_A_FRAME, _SAVED_FRAMES = 4, 10  # times tracking.slots: the longest frame, and the savings
_MOST_PROBES = 256  # in a frame: more would only slow it
_SURE, _SURE_IF_SHORT = 0.04, 0.12  # the doubt at which probing stops: with full savings, and with none
_SCOUT_EVERY = 4  # frames, at least
_ON_LOBE = 0.25  # the gain of a beam that serves the path
_AS_GOOD_DB = 1.5  # a path this near to the blocked one's level ends the blockage
_HEARD = detection_threshold(24)  # for the strongest of a long frame's readings
_LOST_AFTER = 2  # frames in which nothing is heard, since one garbled request looks the same
# Steps of these shares of the beams leave no wide gap at any time, at one end or over both.
_STRIDES = {"bs": math.sqrt(2) - 1, "ms": (math.sqrt(5) - 1) / 2}
_FEWEST = 2  # probes of an end: its lobe's two flanks
_POINTS_A_BEAMWIDTH = 4


def _request_bits(beams: int) -> int:
    """A request is 0 to end the frame on the same beam, and else 2·beam + 2 for the data, or 1 less for a probe."""
    return width(2 * beams + 1)


def _most_probes(setup: TrackerSetup) -> int:
    return min(_MOST_A_FRAME * setup.slots, _MOST_PROBES)


def outline(setup: TrackerSetup) -> Outline:
    bs, ms = (len(selectable(setup, end)) for end in _ENDS)
    bits = hamming.block_bits(_request_bits(bs))
    return Outline((Round(1, 1, 1, bits),) * _most_probes(setup), bits, bs, ms)


def _first_beam(setup: TrackerSetup, end: EndName, first: Estimate, half: EndName) -> int:
    """By the estimate of that `half`: the beam that the training ended on, or else the best for its paths."""
    array = setup.array(end)
    bank = array.shapes(selectable(setup, end)).weights
    if end == "bs" and first.bs_beam is not None:
        return first.bs_beam
    if first.beam is not None and end == half:
        return int(np.abs(bank @ array.shapes(first.beam).weights[0].conj()).round(9).argmax())
    if not len(first.paths):
        return 0
    directions = first.paths.departures if end == "bs" else first.paths.arrivals
    strongest = array.view.coordinates(directions[[np.abs(first.paths.gain).argmax()]])
    return int(np.abs(bank @ array.steering(strongest)).round(9).argmax())


def bs_half(setup: TrackerSetup, first: Estimate) -> BsFrames:
    bank, beam = selectable(setup, "bs"), _first_beam(setup, "bs", first, "bs")
    bits = _request_bits(len(bank))
    while True:
        request = hamming.mend((yield Expect(hamming.block_bits(bits))), bits)
        if request is None or request % 2:
            probed = beam if request is None else request // 2 % len(bank)
            yield Transmit(bank, np.array([probed]), setup.power_db)
            continue
        beam = (request // 2 - 1) % len(bank) if request else beam
        yield Estimate(NO_PATHS, beam=bank.take(slice(beam, beam + 1)))


@lru_cache(maxsize=4)
def _steered_places(array: AntennaArray, bank: Beams) -> BeamPlaces:
    gains = patterns(array, array.shapes(bank).weights, array.view.grid(_POINTS_A_BEAMWIDTH))
    return learnt_places(learn_beams(10 * np.log10(gains.T + 1e-6)))


def _places(setup: TrackerSetup, end: EndName) -> BeamPlaces:
    """From the end's table, or from its array if that has phases to load."""
    table, array, bank = setup.beam_patterns[end == "ms"], setup.array(end), selectable(setup, end)
    if table is not None:
        return learnt_places(model_of(table))
    return _steered_places(array, bank) if array.view.axes else assumed_places(len(bank))


class _Follower:
    """The MS's side. `held` has each end's best beam, and `power` what they read together."""

    def __init__(self, setup: TrackerSetup, first: Estimate) -> None:
        self._setup, self.bank = setup, selectable(setup, "ms")
        self._sizes = {end: len(selectable(setup, end)) for end in _ENDS}
        self._bits = _request_bits(self._sizes["bs"])
        self.held: Pair = {end: _first_beam(setup, end, first, "ms") for end in _ENDS}
        self.filters: dict[EndName, BeamFilter] = {}
        self.power, self.lost = 0.0, not first.detected
        self._trained = None if first.powers is None else np.maximum(first.powers, 1)
        self._level, self._events, self._home = Level(), Events(self.lost), dict(self.held)
        self._saved = self._left = self._scouts = self._silent = 0

    def request(self, beam: int, probe: bool) -> Feedback:
        return Feedback(hamming.protect(2 * beam + 2 - probe, self._bits), report=not probe)

    def _read(self, pair: Pair) -> Generator[Listen | Feedback, Any, float]:
        """The power, with the noise's own as the least."""
        self._saved, self._left = self._saved - 1, self._left - 1
        yield self.request(pair["bs"], probe=True)
        (samples,) = yield Listen(self.bank, np.array([pair["ms"]]))
        return max(float(abs(samples @ self._setup.ms.shapes(self.bank).baseband[pair["ms"]])) ** 2, 1.0)

    def frame(self, number: int) -> Generator[Listen | Feedback, Any, LinkEvent | None]:
        slots = self._setup.slots
        self._saved += slots
        self._left = min(self._saved, _most_probes(self._setup))
        if not self.power or max(self._sizes.values()) == 1:
            self.power = yield from self._read(self.held)
            self.filters = {
                end: BeamFilter(_places(self._setup, end), self.held[end], self.power, self._trained)
                for end in _ENDS
                if self._sizes[end] > 1
            }
        before, followed = dict(self.held), [] if self.filters else [self.power]
        ends = list(self.filters)[:: 1 if number % 2 else -1]
        due = number % _SCOUT_EVERY == 0 or self._level.blocked
        due |= not all(each.knows_floor for each in self.filters.values())
        for later, end in zip(reversed(range(len(ends))), ends, strict=True):
            for_scouts = self._left // 2 if self._silent else int(due and self._left > 1)
            free = self._left - for_scouts
            followed += yield from self._follow(end, free // (1 + later) if free >= 2 * _FEWEST else free)
        while self.filters and self._left and (due or self._silent or self._saved > _SAVED_FRAMES * slots):
            due = False
            yield from self._scout()
        self._saved = min(self._saved, _SAVED_FRAMES * slots)
        return self._event(before, followed)

    def _follow(self, end: EndName, most: int) -> Generator[Listen | Feedback, Any, list[float]]:
        """Probes one end's beams. Gives the readings of those that were expected to serve the path."""
        follower, slots = self.filters[end], self._setup.slots
        follower.begin()
        for probe in range(min(most, self._sizes[end])):
            short = max(1 - self._saved / (_SAVED_FRAMES * slots), 0)
            least = min(max(slots // (2 * len(self.filters)), _FEWEST), slots)
            if probe >= least and follower.best().doubt < _SURE + (_SURE_IF_SHORT - _SURE) * short:
                break
            beam = follower.next_probe()
            follower.add(beam, (yield from self._read(self.held | {end: beam})))
        if follower.readings:
            self.held[end], self.power, _ = follower.best()
        follower.end()
        return [power for beam, power in follower.readings.items() if follower.expected[beam] > _ON_LOBE]

    def _scouted(self) -> Pair:
        """The next scout's beams: one end's next, or both ends' if nothing is heard; or those round a blockage."""
        self._scouts += 1
        turn, homeward = divmod(self._scouts, 2) if self._level.blocked else (self._scouts, 0)
        if homeward:
            aside = (0, 1, 0, -1)[turn % 4]
            return {end: (beam + aside) % self._sizes[end] for end, beam in self._home.items()}
        ends = list(self.filters)
        if not self._silent:
            turn, which = divmod(turn, len(ends))
            ends = [ends[which]]
        return self.held | {end: int(turn * _STRIDES[end] % 1 * self._sizes[end]) for end in ends}

    def _scout(self) -> Generator[Listen | Feedback, Any, None]:
        ends, pair = list(self.filters), self._scouted()
        power = yield from self._read(pair)
        changed = [end for end in ends if pair[end] != self.held[end]]
        astray = [end for end in changed if self.filters[end].gains()[pair[end]] < _ON_LOBE]
        if power > _HEARD and self.filters[ends[0]].exceeds(power, self.power):
            for end in astray:
                self.filters[end].note(self.held[end], self.power)
                self.filters[end].move_to(pair[end], power)
            self.held, self.power = pair, power
        elif len(changed) == 1 and astray:
            self.filters[astray[0]].note(pair[astray[0]], power)

    def _event(self, before: Pair, followed: list[float]) -> LinkEvent | None:
        level, was_blocked, was_lost = self._level, self._level.blocked, self.lost
        self._silent = 0 if self.power > _HEARD else self._silent + 1
        self.lost = self._silent >= _LOST_AFTER or (was_lost and self._silent > 0)
        power_db = 10 * math.log10(self.power)
        if was_blocked:
            home = all(each.gains()[self._home[end]] > _ON_LOBE for end, each in self.filters.items())
            level.add(power_db, home or power_db > level.usual_db - _AS_GOOD_DB)
        elif followed:
            level.add(10 * math.log10(max(followed)), not self._silent)
            self._home = before
        changed = level.blocked != was_blocked
        event: LinkEvent | None = "blocked" if level.blocked else "recovered" if level.returned else None
        return self._events.of(self.lost, event if changed else None)

    def path(self) -> Paths:
        def row_chances(end: EndName) -> Real:
            follower = self.filters[end]
            places = follower.places
            assert places.of_row is not None
            chances = (follower.chances() + 1e-9) * places.gains[0, :, self.held[end]] ** 4
            by_row = chances[places.of_row] / np.bincount(places.of_row)[places.of_row]
            return np.asarray(by_row / by_row.sum())

        return NO_PATHS if self.lost else served_path(self._setup, self.held, row_chances)


def ms_half(setup: TrackerSetup, first: Estimate) -> MsFrames:
    follower = _Follower(setup, first)
    for number in count(1):
        event = yield from follower.frame(number)
        yield follower.request(follower.held["bs"], probe=False)
        beam = follower.bank.take(slice(follower.held["ms"], follower.held["ms"] + 1))
        yield Estimate(follower.path(), not follower.lost, beam=beam, event=event)


TRACKER = Tracker(bs_half, ms_half, outline)
