"""The two halves of the tracker for steerable arrays.

Theory of operation
-------------------
A frame has up to four parts:

1. A few slots aimed at the known paths (`probes`), which update a Kalman filter (`estimation.path_filter`).
2. A few bits that ask for a search, or for none (`budget`).
3. The search: random beams at both ends, as in `compressive`. The estimator starts from the known paths.
4. The report, with the paths for the precoder and the next frame's aims (`messages`).

A search comes before its turn when the aimed slots hold power that no known path explains, or when a stream has no
path. With no path left, it is a fresh training. A blocked path is still aimed at, so the link is back on it in the
frame in which it clears.
"""

from collections.abc import Generator
from dataclasses import dataclass, field, fields
from functools import lru_cache
from itertools import count

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import NO_PATHS, Path, Paths
from beamrig.estimation.grid import AngleGrid, angle_grids
from beamrig.estimation.measurements import Measurements, measure
from beamrig.protocol import hamming
from beamrig.protocol.requests import Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import Estimate, Outline, Round
from beamrig.protocol.tracker import BsFrames, MsFrames, Tracker, TrackerSetup
from beamrig.strategies.compressive import random_beams
from beamrig.strategies.trackers.paths import probes
from beamrig.strategies.trackers.paths.budget import IDLE, SEARCH_BITS, Budget
from beamrig.strategies.trackers.paths.follower import Follower
from beamrig.strategies.trackers.paths.messages import Entry, Report
from beamrig.strategies.trackers.paths.scheme import Scheme, aimed_slots, entries_of, scheme_for, search_slots
from beamrig.strategies.trackers.paths.tracks import Track
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import rf_weights

_COLUMNS = [column.name for column in fields(Paths)]


@dataclass(frozen=True, eq=False)
class _TrackedPaths(Paths):
    """The paths that the weights are designed for. It lists those that are `heard`, whether or not they are used."""

    heard: Paths = field(default=NO_PATHS, kw_only=True)

    def listed(self) -> tuple[Path, ...]:
        return self.heard.listed()


def outline(setup: TrackerSetup) -> Outline:
    scheme = scheme_for(setup)
    aimed, search = max(scheme.sizes.aimed), scheme.sizes.searches[-1]
    rounds = Round(aimed, aimed, aimed, hamming.block_bits(SEARCH_BITS)), Round(search, search, search, None)
    return Outline(rounds[: 1 + bool(scheme.axes)], scheme.codec.most_bits, None, None)


def bs_half(setup: TrackerSetup, first: Estimate) -> BsFrames:
    scheme, estimate = scheme_for(setup), first
    codec = scheme.codec
    report = codec.from_bits((yield Expect(codec.most_bits)), Report(IDLE, ()))
    for frame in count(1):
        if report.pace != IDLE:
            beams = aimed_slots(scheme, frame, report)[1]
            yield Transmit(beams, np.arange(len(beams)), setup.power_db)
        if code := hamming.mend((yield Expect(hamming.block_bits(SEARCH_BITS))), SEARCH_BITS):
            beams = search_slots(scheme, frame, code)
            yield Transmit(beams, np.arange(len(beams)), setup.power_db)
        report = codec.from_bits((yield Expect(codec.most_bits)), report)
        if used := [entry for entry in entries_of(scheme, report) if entry.gain]:
            places = np.array([entry.place for entry in used])
            estimate = Estimate(scheme.paths(places, [entry.gain for entry in used]))
        yield estimate


def ms_half(setup: TrackerSetup, first: Estimate) -> MsFrames:
    scheme, draws, ms = scheme_for(setup), setup.draws("listening"), setup.ms
    follower, budget, weights, beam = Follower(setup, first), Budget(setup), first.paths, first.beam
    aimed, report = _report(scheme, budget, follower, [], follower.tracks.coordinates())
    yield Feedback(scheme.codec.to_bits(report), report=True)
    for frame in count(1):
        follower.begin(aimed)
        if report.pace != IDLE:
            plan, sent = aimed_slots(scheme, frame, report)
            places = np.array([track.motion.place for track in aimed]).reshape(len(aimed), scheme.axes)
            heard = probes.ms_beams(ms, plan, places[:, setup.bs.view.axes :] * ms.view.beamwidth, frame)
            follower.follow((yield from _slots(setup, _no_grids(setup.bs, ms), sent, heard)))
        code = budget.search(follower.need(), follower.snr) if scheme.axes else 0
        yield Feedback(hamming.protect(code, SEARCH_BITS))
        if code:
            sent = search_slots(scheme, frame, code)
            heard = random_beams(ms, len(sent), draws)
            follower.search((yield from _slots(setup, angle_grids(setup.bs, ms), sent, heard)))
        event, used, coordinates = follower.end(), follower.used(), follower.tracks.coordinates()
        aimed, report = _report(scheme, budget, follower, used, coordinates)
        yield Feedback(scheme.codec.to_bits(report), report=True)
        known = [] if follower.lost else follower.tracks.heard
        listed = _paths(scheme, known, coordinates)
        if used:
            weights, beam = listed if used == known else _paths(scheme, used, coordinates), None
        paths = _TrackedPaths(**{name: getattr(weights, name) for name in _COLUMNS}, heard=listed)
        yield Estimate(paths, not follower.lost, beam=beam, event=event)


def _paths(scheme: Scheme, tracks: list[Track], coordinates: dict[Track, Real]) -> Paths:
    places = np.array([coordinates[track] for track in tracks]).reshape(len(tracks), scheme.axes)
    return scheme.paths(places, [track.gain for track in tracks])


@lru_cache(maxsize=4)
def _no_grids(bs: AntennaArray, ms: AntennaArray) -> tuple[AngleGrid, AngleGrid]:
    """For slots in which nothing is sought, whose responses to the grids would be wasted."""
    departures, arrivals = (
        AngleGrid(grid.array, grid.points[:1], grid.per_beamwidth) for grid in angle_grids(bs, ms)
    )
    return departures, arrivals


def _slots(
    setup: TrackerSetup, grids: tuple[AngleGrid, AngleGrid], sent: Beams, heard: Beams
) -> Generator[Listen, Complex, Measurements]:
    samples = yield Listen(heard, np.arange(len(heard)))
    tx = setup.bs.shapes(sent).weights * 10 ** (setup.power_db / 20)
    rx = rf_weights(setup.ms.profile, heard.phase, heard.gain).transpose(0, 2, 1)
    return measure(grids, tx, rx, samples)


def _report(
    scheme: Scheme, budget: Budget, follower: Follower, used: list[Track], coordinates: dict[Track, Real]
) -> tuple[list[Track], Report]:
    """Plans the next frame, and gives the tracks that it aims at. Each starts with its least certain offset."""
    tracks, axes, most = follower.tracks, scheme.axes, scheme.codec.paths
    pace = budget.next_pace(lost=not tracks.heard and bool(axes))
    room = min(scheme.sizes.aimed[pace] // 2 * probes.heard_at_once(scheme.ms), most)
    aimed = tracks.to_aim_at(room, scheme.streams) if room else []
    if not (sent := (aimed + [track for track in used if track not in aimed])[:most]):
        return aimed, Report(pace, ())
    offsets, view = probes.offsets(axes), scheme.bs.view
    spreads = np.array([track.motion.spread for track in sent])
    turns = np.vecdot(offsets @ spreads, offsets).round(12).argmax(axis=1).tolist()
    leads = np.array([track.motion.mean[axes : axes + view.axes] for track in sent]) * view.beamwidth
    entries = [
        Entry(coordinates[track], track.gain * (track in used), lead, turn if track in aimed else None)
        for track, lead, turn in zip(sent, leads, turns, strict=True)
    ]
    return aimed, Report(pace, scheme.codec.words(entries))


TRACKER = Tracker(bs_half, ms_half, outline)
