"""The paths that the MS knows: which are heard, which are blocked, which to aim at next, and which to forget."""

import math
from dataclasses import dataclass

import numpy as np

from beamrig.estimation.grid import AngleGrid
from beamrig.estimation.path_filter import HEARD, Motion, Sighting, found_at, predicted
from beamrig.protocol.strategy import LinkEvent
from beamrig.strategies.trackers.blockage import Level
from beamrig_profiles.arrays import Real

_SURE = 25.0  # the SNR, summed over frames in a row, from which a link that was lost is up again
_NO_PERIOD = 1e3  # stands for that of a coordinate which never repeats
_SAME = 0.3  # beamwidths: paths this near at both ends are one
_GATE = 0.6  # beamwidths: a search's path this near to a track is that track's
_GATE_DEVIATIONS = 3  # of the track's place, by which its gate is wider
_TWIN = 2.5  # beamwidths: a path that comes up this near to a blocked one is that one
_MISSES = 4  # in a row end a fade; twice as many end a track, and half as many a new one
_WATCHED_FRAMES, _KEPT_FRAMES = 30, 500  # for so long a silent blocked path is aimed at, and then remembered
_DRIFT_MEMORY = 8  # measurements
_NEAR_STRONGEST_DB = 2.0  # a path this near to the strongest counts as that
_BLOCKED_FIRST = 3  # how much more often a blocked path is aimed at than a spare one


@dataclass(eq=False)
class Track:
    """One path. `gain` is from the last frame that measured it, which was `age` frames ago.

    heard: whether that frame heard it. misses, silence: the measurements, and the frames, since one did.
    collected: its SNR, summed over the measurements in a row that have heard it.
    waiting: the frames since slots were aimed at it. announced: its blockage was an event.
    masked: when it was last aimed at, a stronger path leaked into its beams, and powers could not tell the two apart.
    course: where it would be by now, had it gone on from where it was blocked.
    drift: [axis], the mean of its recent steps, by which it goes on while it is blocked.
    """

    motion: Motion
    gain: complex
    level: Level
    heard: bool = True
    collected: float = 0.0
    age: int = 0
    misses: int = 0
    silence: int = 0
    waiting: int = 0
    announced: bool = False
    masked: bool = False
    course: Motion | None = None
    drift: Real | float = 0.0

    @property
    def size(self) -> float:
        return abs(self.gain)

    @property
    def sure(self) -> bool:
        """A blocked path needs far more, or one on the edge of hearing would come and go."""
        return self.collected > _SURE * (4 if self.level.blocked else 1)

    def take(self, seen: Sighting) -> None:
        """A path that goes unheard but is not far below its usual level has only faded, and counts as heard a while."""
        self.gain, self.age, self.misses = seen.gain, 0, self.misses + 1
        self.collected = (self.collected + seen.snr) * seen.heard
        was_blocked, axes = self.level.blocked, len(self.motion.place)
        blocked = self.level.add(seen.level_db, seen.heard)
        if self.sure or (seen.heard and not blocked):  # what is faint in a blocked path's beams may be a leak
            self.motion, self.misses, self.silence = seen.motion, 0, 0
            self.drift += (self.motion.mean[axes:] - self.drift) / min(
                self.level.readings or 1, _DRIFT_MEMORY
            )
        elif blocked and not was_blocked:
            self.motion.mean[axes:] = self.drift
        faded = self.heard and self.level.settled and not blocked and self.misses < _MISSES
        self.heard = seen.heard or faded

    @property
    def gone(self) -> bool:
        if self.announced:
            return self.silence > _KEPT_FRAMES
        return self.misses >= (2 * _MISSES if self.level.settled else _MISSES // 2)


class Tracks:
    """At most so many. Places are [axis], in beamwidths."""

    def __init__(self, grids: tuple[AngleGrid, AngleGrid], most: int) -> None:
        self._grids, self._most = grids, most
        self.widths = np.concatenate([grid.view.beamwidth for grid in grids])
        periods = [np.where(grid.view.periodic, grid.view.period, _NO_PERIOD) for grid in grids]
        self._periods = np.concatenate(periods) / self.widths
        self._centre = np.concatenate([grid.view.centre for grid in grids]) / self.widths
        self.all: list[Track] = []

    @property
    def heard(self) -> list[Track]:
        """Strongest first."""
        return sorted((track for track in self.all if track.heard), key=lambda track: -track.size)

    def coordinates(self) -> dict[Track, Real]:
        """Each track's [axis], as the arrays' views have them."""
        places = np.array([track.motion.place for track in self.all]).reshape(len(self.all), len(self.widths))
        (bs, ms), places = self._grids, self._centre + self._apart(places, self._centre)
        places *= self.widths
        if not (bs.edgeless and ms.edgeless):
            places = np.hstack([bs.nearest(places[:, : bs.axes]), ms.nearest(places[:, bs.axes :])])
        return dict(zip(self.all, places, strict=True))

    def advance(self) -> None:
        """To the next frame. A path that has long been silent is no longer taken to move on."""
        for track in self.all:
            motion = found_at(track.motion.place) if track.silence > _KEPT_FRAMES else predicted(track.motion)
            if track.silence > _WATCHED_FRAMES:
                motion.mean[len(self.widths) :] *= 1 - 1 / _WATCHED_FRAMES
            track.motion, track.age = motion, track.age + 1
            track.silence, track.waiting = track.silence + 1, track.waiting + 1

    def _apart(self, first: Real, second: Real) -> Real:
        return np.asarray((first - second + self._periods / 2) % self._periods - self._periods / 2)

    def add(self, places: Real, gains: list[complex], followed: list[Track]) -> list[Track]:
        """Takes a search's paths, and gives the tracks that are new or have moved. The `followed` stay as they are."""
        free, changed = list(self.all), []
        for place, gain in sorted(zip(places, gains, strict=True), key=lambda path: -abs(path[1])):
            scores = [self._distance(track, place, abs(gain)) for track in free]
            if min(scores, default=2) > 1:
                changed.append(Track(found_at(place), gain, Level()))
                self.all.append(changed[-1])
            elif (track := free.pop(scores.index(min(scores)))) not in followed:
                fresh = found_at(place)
                fresh.mean[len(place) :] = track.motion.mean[len(place) :]
                track.motion, track.gain = fresh, gain
                changed.append(track)
        return changed

    def guess(self, place: Real, gain: complex) -> None:
        """A path too weak for a search to be sure of. The next aimed slots will tell."""
        self.all.append(Track(found_at(place), gain, Level(), heard=False))

    def _distance(self, track: Track, place: Real, size: float) -> float:
        """Over that of the track's gate. A wide gate admits only a path of about the track's usual strength."""
        variances = track.motion.spread.diagonal() * track.level.is_usual(20 * math.log10(size + 1e-100))
        gates = _GATE**2 + _GATE_DEVIATIONS**2 * variances
        return float((self._apart(place, track.motion.place) ** 2 / gates).sum())

    def take(self, sightings: dict[Track, Sighting], aimed: list[Track]) -> LinkEvent | None:
        """Takes what a frame has shown, and gives the event of a blockage that begins or ends.

        A path that was not aimed at has only gone unheard if the frame should have heard it clearly.
        """
        clear = [track.level for track in self.all if track.heard and not track.level.blocked]
        strongest_db = max((level.usual_db for level in clear if level.settled), default=-math.inf)
        events = set[LinkEvent]()
        for track, seen in sightings.items():
            if not (seen.heard or track in aimed or track.size**2 > 4 * HEARD * seen.variance):
                continue
            level, was_blocked = track.level, track.level.blocked
            if seen.heard and not was_blocked and (twin := self._blocked_twin(track, seen)):
                twin.announced, twin.heard, twin.misses = False, False, 2 * _MISSES
                events.add("recovered")
            track.take(seen)
            if level.blocked and not was_blocked:
                track.announced = level.settled and level.usual_db >= strongest_db - _NEAR_STRONGEST_DB
                events.update(["blocked"] if track.announced else [])
            elif track.announced and not level.blocked:
                track.announced = False
                events.update(["recovered"] if level.returned else [])
        return min(events, default=None)

    def _blocked_twin(self, track: Track, seen: Sighting) -> Track | None:
        """The blocked track whose path this is, if it has just come up to that one's level near its place."""
        if not track.level.is_far_above(seen.level_db):
            return None
        for other in self.all:
            if other.announced and other.level.is_usual(seen.level_db):
                apart = self._apart(seen.motion.place, other.motion.place)
                if apart @ apart < _TWIN**2:
                    return other
        return None

    def split_strays(self) -> None:
        """A blocked track that has slid onto another path leaves a new one there, and goes back to its course."""
        for track in list(self.all):
            if not (track.announced and track.heard):
                track.course = None
                continue
            track.course = course = predicted(track.course) if track.course else track.motion
            apart = self._apart(track.motion.place, course.place)
            if apart @ apart > _GATE**2:
                self.all.append(Track(found_at(track.motion.place), track.gain, Level()))
                track.motion, track.heard, track.collected = course, False, 0.0

    def prune(self) -> None:
        """Forgets paths that stay silent, the lesser of two that have met, and the weakest of too many."""
        ranked, kept = sorted(self.all, key=_rank), list[int]()
        anything = any(track.heard for track in self.all)
        places = np.array([track.motion.place for track in ranked]).reshape(len(ranked), len(self.widths))
        apart = self._apart(places[:, None], places)
        met = (np.vecdot(apart, apart) < _SAME**2).tolist()
        for rank, track in enumerate(ranked):
            if (
                (track.gone and (anything or kept))
                or len(kept) == self._most
                or any(met[rank][other] for other in kept)
            ):
                self.all.remove(track)
            else:
                kept.append(rank)

    def to_aim_at(self, count: int, streams: int) -> list[Track]:
        """The paths that carry the data, and then in turn the others; at least one of those, if two can be."""
        heard = self.heard
        chosen = heard[: max(min(streams, count - (len(self.all) > count)), 1)]
        others = [
            track
            for track in self.all
            if track not in chosen and (track.heard or track.silence <= _WATCHED_FRAMES or not heard)
        ]
        others.sort(key=lambda track: -(track.waiting + 1) * (_BLOCKED_FIRST if track.announced else 1))
        if count == 1 and chosen and others and others[0].waiting >= (2 if others[0].announced else 4):
            chosen = []
        chosen = (chosen + others)[:count]
        for track in chosen:
            track.waiting = -1
        return chosen[:1] + [track for track in self.all if track in chosen[1:]]


def _rank(track: Track) -> tuple[bool, bool, float]:
    """A blocked path that the link waits for comes first, then those that aimed slots have confirmed."""
    return not track.announced, not track.level.settled, -track.size
