"""What the MS makes of a frame's samples: the tracks' update, the need for a search, and its new paths."""

import math

import numpy as np

from beamrig.estimation.angle_posterior import coherent_posterior
from beamrig.estimation.coherence import best_carrier
from beamrig.estimation.detection import detection_threshold
from beamrig.estimation.estimate import FittedPaths
from beamrig.estimation.grid import angle_grids
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import path_model, select_order
from beamrig.estimation.path_filter import Motion, Sighting, Update, at_rest, leaks, least_noise, updated
from beamrig.estimation.path_fit import Carrier, PathFit, PathModel, no_paths
from beamrig.protocol.strategy import Estimate, LinkEvent
from beamrig.protocol.tracker import TrackerSetup
from beamrig.strategies.trackers.blockage import Events
from beamrig.strategies.trackers.paths.budget import Need
from beamrig.strategies.trackers.paths.probes import heard_at_once
from beamrig.strategies.trackers.paths.tracks import Track, Tracks

_SPARE_TRACKS = 4  # beside one for each stream
_GAIN_PRIOR = 10  # the gains' prior variance, over the strongest power so far
_SLACK = 0.7  # deviations of the misfit that a frame is forgiven, in Page's cumulative test for a new path
_ALARM = 4.0  # that test's threshold
_NOISE_RATE = 0.05  # at which the usual misfit follows a frame's
_MOST_NOISE_STEP = 3  # a frame's misfit counts as at most so many times the usual
_WORTH_A_GUESS = 7.0  # nats: a weaker peak is hardly ever a path
_HURRIED_FRAMES = 30  # after a blockage, in which even an MS without spare chains hurries to search
_EVIDENT = 12.0  # the SNR beyond the noise that a fit must leave before the carrier's phase is doubted
_HARDWARE = 0.02  # and the share of the samples' energy
_FREE_BETTER = 3.0  # a fit without phase must then leave so many times less
_UNLOCKED, _MOST_DOUBT = 3, 6  # frames in which the phase moved, less those in which it held
_MASKING = 0.01  # of a path's power: a leak of so much shifts it by up to a tenth of a beamwidth
_LONGEST_TURN = 6  # frames: a blocked path that waits longer for its slots is no longer watched
_RECHECK_FRAMES = 8  # how often a phase that has moved is tried again


class Follower:
    """A frame is `begin`, then `follow` and `search` if it has such slots, and then `end`."""

    def __init__(self, setup: TrackerSetup, first: Estimate) -> None:
        self._setup, self._most = setup, setup.streams + _SPARE_TRACKS
        self.tracks = Tracks(angle_grids(setup.bs, setup.ms), self._most)
        paths = first.paths
        paths = paths.take(slice(paths.sure)) if isinstance(paths, FittedPaths) else paths
        ends = setup.bs.view.coordinates(paths.departures), setup.ms.view.coordinates(paths.arrivals)
        self.tracks.add(np.hstack(ends) / self.tracks.widths, paths.gain.tolist(), [])
        if not (self.tracks.all or len(self.tracks.widths)):
            self.tracks.add(np.zeros((1, 0)), [0j], [])
        for track in self.tracks.all:
            track.heard = first.detected
        self.tracks.prune()
        self.lost, self._events = not first.detected, Events(not first.detected)
        self._frame = self._since_blockage = self._doubt = 0
        self._variance, self._offset = setup.mean_gain, 0.0
        self._alarm = _ALARM  # the training may have missed a path
        self._noise = 1.0
        self._in_shadow: dict[Track, tuple[Motion, complex]] = {}

    def begin(self, aimed: list[Track]) -> None:
        self.tracks.advance()
        self._frame, self._aimed, self._phases = self._frame + 1, aimed, False
        self._seen: dict[Track, Sighting] = {}

    @property
    def snr(self) -> float:
        """The strongest path's at one antenna, were it clear; infinite if none has been heard."""
        strongest_db = max((track.level.usual_db for track in self.tracks.all), default=-math.inf)
        return math.inf if strongest_db == -math.inf else 10 ** ((strongest_db + self._setup.power_db) / 10)

    @property
    def _locked(self) -> bool:
        return self._setup.training.coherent and self._doubt < _UNLOCKED

    @property
    def _powers_only(self) -> bool:
        return not self._locked and self._setup.ms.chains == 1

    def _fit(self, data: Measurements, tracks: list[Track], carrier: Carrier, offset: float = 0.0) -> Update:
        sizes = np.array([track.size for track in tracks])
        self._variance = max(self._variance, _GAIN_PRIOR * sizes.max() ** 2)
        motions = [self._seen[track].motion if self._hears(track) else track.motion for track in tracks]
        return updated(data, PathModel(self._variance, carrier, offset), motions, sizes, self._noise)

    def _hears(self, track: Track) -> bool:
        return track in self._seen and self._seen[track].heard

    def _checked_fit(self, data: Measurements, tracks: list[Track]) -> Update:
        """With the slots' phases, unless the samples show that they moved."""
        locked = self._fit(data, tracks, "locked")
        if locked.fit.misfit < locked.fit.degrees_of_freedom + _EVIDENT + _HARDWARE * data.total:
            self._doubt = max(self._doubt - (data.total > data.count + 4 * _EVIDENT), 0)
            return locked
        free = self._fit(data, tracks, "free")
        moved = _FREE_BETTER * free.fit.misfit < locked.fit.misfit
        self._doubt = min(self._doubt + moved, _MOST_DOUBT)
        return free if moved or not self._locked else locked

    def follow(self, data: Measurements) -> None:
        """Takes the aimed slots. Spare chains hear the other paths too, so those are then fitted as well."""
        at_once = heard_at_once(self._setup.ms)
        if tracks := self._aimed + self._unaimed() * (at_once > len(self._aimed)):
            check = self._locked or (self._setup.training.coherent and self._frame % _RECHECK_FRAMES == 0)
            fit, sightings = self._checked_fit(data, tracks) if check else self._fit(data, tracks, "free")
            self._seen = dict(zip(tracks, sightings, strict=True))
            self._phases = fit.model.carrier == "locked" or len(self._aimed) <= at_once
            if self._powers_only:
                self._undo_leaks()
                self._hold_masked(data)
        else:
            fit = no_paths(data, PathModel(1, "locked"))
        misfit = fit.misfit / fit.degrees_of_freedom / least_noise(data) / self._noise
        self._noise = max(self._noise * (1 + _NOISE_RATE * (min(misfit, _MOST_NOISE_STEP) - 1)), 1)
        excess = (misfit - 1) * math.sqrt(fit.degrees_of_freedom)
        self._alarm = max(self._alarm + excess - _SLACK, 0)

    def _undo_leaks(self) -> None:
        """A blocked path may clear between its turns, and drag the others. They go back to before it could have."""
        if not (blocked := [track for track in self._aimed if track.announced]):
            if not any(track.announced and track.waiting <= _LONGEST_TURN for track in self.tracks.all):
                self._in_shadow = {}
            return
        others = [track for track in self._unaimed() if not track.level.blocked]
        if any(self._hears(track) and self._is_clear(track) for track in blocked):
            for track in filter(self._in_shadow.__contains__, others):
                (track.motion, track.gain), track.masked = self._in_shadow[track], True
            others = []
        self._in_shadow = {track: (at_rest(track.motion), track.gain) for track in others}

    def _hold_masked(self, data: Measurements) -> None:
        """Powers cannot tell a path's move from a stronger path's leak into its beams, so such a path is not moved.

        A blocked one goes on at its speed. One that is weaker by nature stops, and keeps its gain, until a search.
        """
        tracks = self._aimed + self._unaimed()
        now = np.array([abs(self._seen.get(track, track).gain) for track in tracks])
        before = np.array([track.size for track in tracks])
        places = np.array([track.motion.place for track in tracks]) * self.tracks.widths
        sizes = np.where(now < now.max(), np.minimum(now, before), now)
        for track, size, leak in zip(self._aimed, sizes, leaks(data, places, sizes), strict=False):
            track.masked = bool(size < now.max() and leak > _MASKING)
            if not track.masked:
                continue
            seen = self._seen[track]._replace(motion=track.motion)
            if track.level.usual_db < tracks[now.argmax()].level.usual_db and not track.level.blocked:
                gain = track.gain if track.heard and seen.heard else seen.gain
                seen = seen._replace(motion=at_rest(track.motion), gain=gain)
            self._seen[track] = seen

    def _unaimed(self) -> list[Track]:
        return [track for track in self.tracks.heard if track not in self._aimed]

    def _followed(self) -> list[Track]:
        return list(filter(self._hears, self._seen))

    def _is_clear(self, track: Track) -> bool:
        level, level_db = track.level, self._seen[track].level_db
        return level.is_usual(level_db) if level.blocked else not level.is_far_below(level_db)

    def need(self) -> Need:
        """For a search, after the aimed slots."""
        followed, unaimed = self._followed(), self._unaimed()
        if self.lost and not followed:
            return "lost"
        clear = set(filter(self._is_clear, followed))
        clear |= {track for track in unaimed if not track.level.blocked}
        if self._alarm >= _ALARM:
            return "pressing"
        watchful = heard_at_once(self._setup.ms) > self._setup.streams
        hurried = watchful or not clear or self._since_blockage < _HURRIED_FRAMES
        return "short" if hurried and len(clear) < self._setup.streams else "routine"

    def search(self, data: Measurements) -> None:
        """Takes a search's slots. They are fitted by themselves, since time has passed after the aimed ones."""
        followed = self._followed()
        known = list(dict.fromkeys(followed + self._unaimed()))
        fit = self._search_fit(data, known)
        found = fit.paths if _is_signal(fit) else 0
        places, gains = fit.coordinates[:found] / self.tracks.widths, fit.gain[:found].tolist()
        placed = [track for track in followed if self._is_clear(track) and not track.masked]
        if changed := self.tracks.add(places, gains, placed):
            self._seen = {track: seen for track, seen in self._seen.items() if track not in changed}
            tracks = list(dict.fromkeys(known + changed))
            sightings = self._fit(data, tracks, fit.model.carrier, fit.model.offset).sightings
            self._seen |= {
                track: seen for track, seen in zip(tracks, sightings, strict=True) if track in changed
            }
            self._phases = False
        if found:
            self._forget_masked(changed)
        self._alarm = 0.0
        clear = sum(map(self._is_clear, self._followed()))
        if (
            found
            and clear < self._setup.streams
            and (posterior := coherent_posterior(fit)).top > _WORTH_A_GUESS
        ):
            peak = posterior.peak()
            self.tracks.guess(peak.coordinates / self.tracks.widths, peak.gain)

    def _forget_masked(self, found: list[Track]) -> None:
        """A leak keeps a masked path heard even where it is not, so only a search can vouch for it."""
        for track in self.tracks.heard[1:]:
            if track.masked and not track.level.blocked and track not in found:
                self.tracks.all.remove(track)
                self._seen.pop(track, None)

    def _search_fit(self, data: Measurements, known: list[Track]) -> PathFit:
        """Over so many slots, a Doppler shift acts as a carrier offset. With no path known, it is a fresh training."""
        if known:
            start = self._fit(data, known, "offset" if self._locked else "free", self._offset).fit
            fit = select_order(start, self._most)
            self._offset = fit.model.offset * (float(fit.collected.max()) > data.count)
            return fit
        model = path_model(data, self._variance, "locked" if self._locked else "free")
        fit = select_order(no_paths(data, model), self._most)
        return best_carrier(fit, self._most, _is_signal(fit)) if self._locked else fit

    def end(self) -> LinkEvent | None:
        """Updates the tracks, and gives the frame's event."""
        event = self.tracks.take(self._seen, self._aimed)
        if self._powers_only:
            self.tracks.split_strays()
        self.tracks.prune()
        self._since_blockage = 0 if event == "blocked" else self._since_blockage + 1
        self.lost = not any(track.sure or not self.lost for track in self.tracks.heard)
        return self._events.of(self.lost, event)

    def used(self) -> list[Track]:
        """The paths for the data. One stream adds up several only if this frame has measured their phases."""
        heard = self.tracks.heard
        if not heard:
            return []
        if self._setup.streams > 1:  # a stream with no path had best wait for a silent one
            return heard + [track for track in self.tracks.all if not track.heard and track in self._aimed]
        if self._phases and not heard[0].age:
            return [track for track in heard if not track.age]
        return heard[:1]


def _is_signal(fit: PathFit) -> bool:
    """Whether even the first path of a search stands out from the noise."""
    data = fit.data
    needed = detection_threshold(data.bs.hypotheses * data.ms.hypotheses)
    return fit.paths > 1 or fit.significance(data.total - fit.cost) > needed
