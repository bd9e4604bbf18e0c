"""What the MS makes of a frame's samples: the tracks' update, the need for a search, and its new paths."""

import math

import numpy as np

from beamrig.estimation.detection import detection_threshold
from beamrig.estimation.estimate import FittedPaths
from beamrig.estimation.grid import angle_grids
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import path_model, select_order
from beamrig.estimation.path_filter import Update, least_noise, updated
from beamrig.estimation.path_fit import Carrier, PathFit, PathModel, no_paths, refine
from beamrig.protocol.strategy import Estimate, LinkEvent
from beamrig.protocol.tracker import TrackerSetup
from beamrig.strategies.trackers.paths.budget import Need
from beamrig.strategies.trackers.paths.probes import heard_at_once
from beamrig.strategies.trackers.paths.tracks import Track, Tracks

_SPARE_TRACKS = 4  # beside one for each stream
_GAIN_PRIOR = 10  # the gains' prior variance, over the strongest usual power
_SLACK, _ALARM = (
    0.7,
    4.0,
)  # in deviations of the misfit: what Page's test forgives in each frame, and its threshold
_MISFIT_MEMORY = 8  # frames
_HURRIED_FRAMES = 30  # for so long after a blockage, a stream without a path makes a search pressing


class Follower:
    """A frame is `begin`, then `follow` and `search` if it has such slots, and then `end`."""

    def __init__(self, setup: TrackerSetup, first: Estimate) -> None:
        self._setup = setup
        self._carrier: Carrier = "locked" if setup.training.coherent else "free"
        self.tracks = Tracks(angle_grids(setup.bs, setup.ms), setup.streams + _SPARE_TRACKS)
        paths = first.paths
        paths = paths.take(slice(paths.sure)) if isinstance(paths, FittedPaths) else paths
        ends = setup.bs.view.coordinates(paths.departures), setup.ms.view.coordinates(paths.arrivals)
        self.tracks.add(np.hstack(ends) / self.tracks.widths, paths.gain.tolist(), [])
        if not (self.tracks.all or len(self.tracks.widths)):
            self.tracks.add(np.zeros((1, 0)), [0j], [])
        for track in self.tracks.all:
            track.heard = first.detected
        self.tracks.prune()
        self.warnings: tuple[str, ...] = ()
        self._lost, self._since_blockage = not first.detected, 0
        self._variance = setup.mean_gain
        self._alarm, self._usual_misfit = _ALARM, 1.0  # the training may have missed a path

    def begin(self, aimed: list[Track]) -> None:
        self.tracks.advance()
        self._aimed, self.warnings = aimed, ()
        self._data: Measurements | None = None
        self._fitted: list[Track] = []
        self._update: Update | None = None

    @property
    def snr(self) -> float:
        """The strongest path's at one antenna, were it clear; infinite if none has been heard."""
        levels_db = [track.level.usual_db for track in self.tracks.all]
        strongest_db = max(levels_db, default=-math.inf)
        return math.inf if strongest_db == -math.inf else 10 ** ((strongest_db + self._setup.power_db) / 10)

    def _fit(self, tracks: list[Track]) -> None:
        assert self._data is not None
        self._fitted, self._update = tracks, None
        if tracks:
            sizes = np.array([track.size for track in tracks])
            self._variance = max(self._variance, _GAIN_PRIOR * sizes.max() ** 2)
            model = PathModel(self._variance, self._carrier)
            self._update = updated(self._data, model, [track.motion for track in tracks], sizes)

    def follow(self, data: Measurements) -> None:
        """Takes the aimed slots. Spare chains hear the other paths too, so those are then fitted as well."""
        self._data, listens_around = data, heard_at_once(self._setup.ms) > len(self._aimed)
        others = [track for track in self.tracks.heard if track not in self._aimed]
        self._fit(self._aimed + others * listens_around)
        fit = self._update.fit if self._update else no_paths(data, PathModel(1, self._carrier))
        misfit = fit.misfit / fit.degrees_of_freedom / least_noise(data)
        excess = (misfit / self._usual_misfit - 1) * math.sqrt(fit.degrees_of_freedom)
        self._alarm = max(self._alarm + excess - _SLACK, 0)
        self._misfit = misfit

    def _followed(self) -> list[Track]:
        """The tracks that this frame has heard so far."""
        heard = self.tracks.heard_in(self._update) if self._update else []
        return [track for track, is_heard in zip(self._fitted, heard, strict=True) if is_heard]

    def need(self) -> Need:
        """For a search, after the aimed slots."""
        followed = self._followed()
        alive = followed + [track for track in self.tracks.heard if track not in self._aimed]
        if not alive:
            return "lost"
        clear = sum(not track.level.blocked for track in set(alive))
        short = clear < self._setup.streams and self._since_blockage < _HURRIED_FRAMES
        return "pressing" if short or self._alarm >= _ALARM else "routine"

    def search(self, data: Measurements) -> None:
        """Takes a search's slots."""
        followed = self._followed()
        self._data = data = data if self._data is None else self._data + data
        known = followed + [t for t in self.tracks.heard if t not in followed and t not in self._aimed]
        self._fit(known)
        model = path_model(data, self._variance, self._carrier)
        start = refine(self._update.fit) if self._update else no_paths(data, model)
        fit = select_order(start, self._setup.streams + _SPARE_TRACKS)
        found = fit.paths if _is_signal(fit) else 0
        places, gains = fit.coordinates[:found] / self.tracks.widths, fit.gain[:found].tolist()
        changed = self.tracks.add(places, gains, followed)
        self._fit(list(dict.fromkeys(self._aimed + known + changed)))
        if self._alarm >= _ALARM and not changed and hasattr(self, "_misfit"):
            self._usual_misfit = max(math.sqrt(self._misfit * self._usual_misfit), 1)
        self._alarm = 0.0

    def end(self) -> LinkEvent | None:
        """Updates the tracks, and gives the frame's event."""
        event = self.tracks.take(self._fitted, self._update, self._aimed) if self._update else None
        self.tracks.prune()
        self._usual_misfit = 1 + (self._usual_misfit - 1) * 0.98
        self._since_blockage = 0 if event == "blocked" else self._since_blockage + 1
        was_lost, self._lost = self._lost, not self.tracks.heard
        if self._lost != was_lost:
            return "lost" if self._lost else "recovered"
        return None if self._lost else event

    def used(self) -> list[Track]:
        """The paths for the data. One stream adds up several only if this frame has measured their phases."""
        heard = self.tracks.heard
        if self._setup.streams > 1:
            return heard + [
                track
                for track in self._aimed
                if heard and not track.heard and track.gain and track in self.tracks.all
            ]
        phases = self._carrier == "locked" or heard_at_once(self._setup.ms) > 1
        return (
            [track for track in heard if not track.age]
            if heard and phases and not heard[0].age
            else heard[:1]
        )


def _is_signal(fit: PathFit) -> bool:
    """Whether even the first path of a search stands out from the noise."""
    data = fit.data
    return fit.paths > 1 or fit.significance(data.total - fit.cost) > detection_threshold(
        data.bs.hypotheses * data.ms.hypotheses
    )
