"""The two halves of the tracker for steerable arrays.

Theory of operation
-------------------
A frame has up to four parts:

1. A few slots aimed at the known paths (`probes`), which update a Kalman filter (`estimation.path_filter`).
2. A few bits that ask for a search, or for none (`budget`).
3. The search: random beams at both ends, as in `compressive`. The estimator starts from the known paths.
4. The report, with the paths for the precoder and the next frame's aims (`messages`).

A search is pressing when the strongest path has just been blocked, when the aimed slots hold power that no known
path explains, or when a stream has no path. With no path left, it is a fresh training. A blocked path is still aimed
at, so the link is back on it in the frame in which it clears.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from beamrig.antenna.paths import NO_PATHS, Path, Paths
from beamrig.estimation.grid import angle_grids
from beamrig.estimation.measurements import Measurements, measure
from beamrig.protocol import hamming
from beamrig.protocol.requests import Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import Estimate, Outline, Round
from beamrig.protocol.tracker import BsFrames, MsFrames, Tracker, TrackerSetup
from beamrig.strategies.compressive import random_beams
from beamrig.strategies.trackers.paths import probes
from beamrig.strategies.trackers.paths.budget import IDLE, SEARCH_BITS, Budget
from beamrig.strategies.trackers.paths.follower import Follower
from beamrig.strategies.trackers.paths.messages import Codec, Entry, Report
from beamrig.strategies.trackers.paths.tracks import Track
from beamrig_profiles import Beams, InputError
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import rf_weights

_FEWEST_REPORTED = 4  # paths in a report, or one more than there are streams


@dataclass(frozen=True, eq=False)
class _TrackedPaths(Paths):
    """The paths that the weights are designed for. It lists those that are `heard`, whether or not they are used."""

    heard: Paths = field(default=NO_PATHS, kw_only=True)

    def listed(self) -> tuple[Path, ...]:
        return self.heard.listed()


class _Scheme:
    """What both ends work out alike."""

    def __init__(self, setup: TrackerSetup) -> None:
        for end in (setup.bs, setup.ms):
            if end.profile.rf.fixed_beams:
                raise InputError(
                    f'tracking.tracker = "paths" steers its own beams, and {end.profile.name} has fixed ones; '
                    'set it to "beams"'
                )
        self.setup, self.budget = setup, Budget(setup)
        self.axes = setup.bs.view.axes + setup.ms.view.axes
        self.reported = max(setup.streams + 1, _FEWEST_REPORTED)
        self.codec = Codec(setup.bs, setup.ms, self.reported, len(probes.offsets(self.axes)))

    def aimed(self, frame: int, pace: int, entries: list[Entry]) -> tuple[probes.Schedule, Beams]:
        """The schedule of a frame's aimed slots, and the BS's beams."""
        bs, at_once = self.setup.bs, self.budget.at_once
        aimed = [entry for entry in entries if entry.turn is not None]
        turns = tuple(entry.turn or 0 for entry in aimed)
        plan = probes.schedule(self.budget.aimed[pace], turns, at_once, self.axes)
        aims = np.array([entry.place[: bs.view.axes] + entry.lead for entry in aimed])
        aims = aims.reshape(len(aimed), bs.view.axes)
        return plan, probes.bs_beams(bs, plan, aims, at_once > len(aimed), self.setup.draws("aimed", frame))

    def searching(self, frame: int, code: int) -> Beams:
        """The BS's beams for a search."""
        return random_beams(self.setup.bs, self.budget.searches[code], self.setup.draws("search", frame))

    def paths(self, places: Real, gains: list[complex]) -> Paths:
        bs, ms, places = self.setup.bs, self.setup.ms, places.reshape(len(gains), self.axes)
        split, gain = bs.view.axes, np.array(gains, np.complex128)
        return Paths.from_coordinates(bs, ms, places[:, :split], places[:, split:], gain)


def outline(setup: TrackerSetup) -> Outline:
    scheme = _Scheme(setup)
    aimed, search = max(scheme.budget.aimed), scheme.budget.searches[-1]
    rounds = Round(aimed, aimed, aimed, hamming.block_bits(SEARCH_BITS)), Round(search, search, search, None)
    return Outline(rounds, scheme.codec.most_bits, None, None)


def bs_half(setup: TrackerSetup, first: Estimate) -> BsFrames:
    scheme, estimate = _Scheme(setup), first
    codec = scheme.codec
    report = codec.from_bits((yield Expect(codec.most_bits)), Report(IDLE, []))
    entries = codec.entries(report.words)
    for frame in count(1):
        if report.pace != IDLE:
            beams = scheme.aimed(frame, report.pace, entries)[1]
            yield Transmit(beams, np.arange(len(beams)), setup.power_db)
        if code := hamming.mend((yield Expect(hamming.block_bits(SEARCH_BITS))), SEARCH_BITS):
            beams = scheme.searching(frame, code)
            yield Transmit(beams, np.arange(len(beams)), setup.power_db)
        report = codec.from_bits((yield Expect(codec.most_bits)), report)
        entries = codec.entries(report.words)
        if used := [entry for entry in entries if entry.gain]:
            places = np.array([entry.place for entry in used])
            estimate = Estimate(scheme.paths(places, [entry.gain for entry in used]))
        yield estimate


def ms_half(setup: TrackerSetup, first: Estimate) -> MsFrames:
    scheme, draws = _Scheme(setup), setup.draws("listening")
    follower, budget, weights = Follower(setup, first), scheme.budget, first
    aimed, report = _report(scheme, follower, [])
    yield Feedback(scheme.codec.to_bits(report), report=True)
    for frame in count(1):
        follower.begin(aimed)
        if report.pace != IDLE:
            plan, sent = scheme.aimed(frame, report.pace, scheme.codec.entries(report.words))
            arrivals = follower.tracks.coordinates(aimed)[:, setup.bs.view.axes :]
            follower.follow(
                (yield from _slots(setup, sent, probes.ms_beams(setup.ms, plan, arrivals, draws)))
            )
        code = budget.search(follower.need(), follower.snr) if scheme.axes else 0
        yield Feedback(hamming.protect(code, SEARCH_BITS))
        if code:
            sent = scheme.searching(frame, code)
            follower.search((yield from _slots(setup, sent, random_beams(setup.ms, len(sent), draws))))
        event, used, heard = follower.end(), follower.used(), follower.tracks.heard * (not follower.lost)
        aimed, report = _report(scheme, follower, used)
        yield Feedback(scheme.codec.to_bits(report), report=True)
        listed = scheme.paths(follower.tracks.coordinates(heard), [track.gain for track in heard])
        if used:
            same = used == heard
            weights = Estimate(
                listed if same else scheme.paths(follower.tracks.coordinates(used), [t.gain for t in used])
            )
        paths = _TrackedPaths(**{name: getattr(weights.paths, name) for name in _COLUMNS}, heard=listed)
        yield Estimate(paths, not follower.lost, beam=weights.beam, event=event)


_COLUMNS = tuple(Paths.__dataclass_fields__)


def _slots(setup: TrackerSetup, sent: Beams, heard: Beams) -> Generator[Listen, Complex, Measurements]:
    samples = yield Listen(heard, np.arange(len(heard)))
    tx = setup.bs.shapes(sent).weights * 10 ** (setup.power_db / 20)
    rx = rf_weights(setup.ms.profile, heard.phase, heard.gain).transpose(0, 2, 1)
    return measure(angle_grids(setup.bs, setup.ms), tx, rx, samples)


def _report(scheme: _Scheme, follower: Follower, used: list[Track]) -> tuple[list[Track], Report]:
    """Plans the next frame, and gives the tracks that it aims at."""
    budget, tracks, setup = scheme.budget, follower.tracks, scheme.setup
    pace = budget.next_pace(lost=not tracks.heard and bool(scheme.axes))
    room = min(budget.aimed[pace] // 2 * budget.at_once, scheme.reported)
    aimed = tracks.to_aim_at(room, setup.streams) if room else []
    sent = (aimed + [track for track in used if track not in aimed])[: scheme.reported]
    entries, offsets = [], probes.offsets(scheme.axes)
    for track, place in zip(sent, tracks.coordinates(sent), strict=True):
        lead = (track.motion.mean[scheme.axes :] * tracks.widths)[: setup.bs.view.axes]
        turn = int(np.vecdot(offsets @ track.motion.spread, offsets).round(12).argmax())
        entries.append(Entry(place, track.gain * (track in used), lead, turn if track in aimed else None))
    return aimed, Report(pace, scheme.codec.words(entries))


TRACKER = Tracker(bs_half, ms_half, outline)
