"""A channel that changes from frame to frame: a file's snapshots in turn, or a model's paths in motion.

Frame 0 of a model is the channel of a run. From there each angle moves at a steady rate of its own, and turns back
at the edge of the model's sector. Every path has a fresh phase in each frame, since a millimetre of motion turns
it. The strongest path is blocked from time to time, and a new one appears meanwhile.

A frame is a function of the seed and its number alone, so that nothing is kept from one frame to the next.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamrig.antenna.directions import Directions, from_angles, to_angles
from beamrig.antenna.paths import Paths
from beamrig.channels import geometric
from beamrig.channels.source import ChannelSource
from beamrig.experiment.tracking import MOTION_KEYS, Tracking
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex, Real

_DRIFTING = ("geometric", "cellular")
_FRONT_DEG = (-90, 90)


@dataclass(frozen=True, eq=False)
class MovingChannel:
    """The frames of one `trial` of a source. Made by `moving_channel`."""

    source: ChannelSource
    keys: Tracking
    trial: int = 0

    @property
    def frames(self) -> int | None:
        """How many a file has; None for a model, which goes on for ever."""
        stored = self.source.stored
        return None if stored is None else len(stored) - self.source.snapshot(self.trial)

    def draw(self, frame: int) -> tuple[Complex, Paths | None]:
        """As `ChannelSource.draw`, for that frame. Past a file's end, its last snapshot stays."""
        source = self.source
        if self.frames is None:
            return source.at_arrays(self._modelled(frame), self.trial)
        snapshot = source.unscaled(self.trial + min(frame, self.frames - 1))
        turn = self._phasors(frame, 1).item() if source.kind != "log" else 1
        snapshot = (
            replace(snapshot, gain=snapshot.gain * turn) if isinstance(snapshot, Paths) else snapshot * turn
        )
        return source.at_arrays(snapshot, self.trial, whole=True)

    def _stream(self, *labels: int | str) -> RandomStream:
        return RandomStream(self.source.seed, self.trial, "motion", *labels)

    def _phasors(self, frame: int, count: int) -> Complex:
        return self._stream("phases", frame).phasors(count) if frame else np.ones(count, np.complex128)

    @cached_property
    def _first(self) -> Paths:
        paths = self.source.unscaled(self.trial)
        assert isinstance(paths, Paths)
        return paths

    @cached_property
    def _rates(self) -> Real:
        return self._random_rates(self._stream("drift"), len(self._first))

    def _random_rates(self, stream: RandomStream, count: int) -> Real:
        """[end, azimuth or elevation, path], in degrees a frame."""
        return self.keys.drift_deg * (2 * stream.uniform(2, 2, count) - 1)

    def _modelled(self, frame: int) -> Paths:
        paths = self._first
        if frame and paths and self.source.kind in _DRIFTING:
            paths = self._with_blockage(self._drifted(paths, self._rates, frame), frame)
        return replace(paths, gain=paths.gain * self._phasors(frame, len(paths)))

    def _drifted(self, paths: Paths, rates: Real, frames: int) -> Paths:
        ends = paths.departures, paths.arrivals
        departures, arrivals = map(_moved, ends, rates * frames, self.source.angles)
        return Paths.from_directions(departures, arrivals, paths.gain, paths.delay_s)

    def _with_blockage(self, paths: Paths, frame: int) -> Paths:
        keys = self.keys
        if frame < keys.blockage_start or not keys.blockage_frames:
            return paths
        blockage, since = divmod(frame - keys.blockage_start, keys.blockage_period)
        if since < keys.blockage_frames:
            gain = paths.gain.copy()
            gain[np.abs(gain).argmax()] *= 10 ** (-keys.blockage_db / 20)
            paths = replace(paths, gain=gain)
        age = since - keys.blockage_frames // 2
        if not (keys.new_path and 0 <= age < keys.blockage_period // 2):
            return paths
        stream = self._stream("new path", blockage)
        born = geometric.random_paths(stream, 1, self.source.angles)
        born = self._drifted(born, self._random_rates(stream, 1), age)
        return Paths.from_directions(
            np.concatenate([paths.departures, born.departures]),
            np.concatenate([paths.arrivals, born.arrivals]),
            np.concatenate([paths.gain, born.gain]),
        )


def moving_channel(source: ChannelSource, keys: Tracking, trial: int = 0) -> MovingChannel:
    """Refuses keys of motion that this kind of channel would ignore.

    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig.channels import open_channel
    >>> from beamrig.experiment.channel import Channel
    >>> from beamrig_profiles import load_profile
    >>> bs, ms = (antenna_array(load_profile(name)) for name in ("paper-bs", "paper-ms"))
    >>> channel = moving_channel(open_channel(Channel(), 0, bs, ms), Tracking())
    >>> [len(channel.draw(frame)[1]) for frame in (0, 45, 55)]
    [3, 3, 4]
    """
    for name in MOTION_KEYS:
        if source.kind not in _DRIFTING and getattr(keys, name) != Tracking.model_fields[name].default:
            whose = "a CDL model, whose rays only change their phases" if source.stored is None else "a file"
            raise InputError(
                f"tracking.{name} moves the geometric model's paths, and would be ignored by {whose}; remove it"
            )
    return MovingChannel(source, keys, trial)


def _moved(directions: Directions, by_deg: Real, sector: geometric.AngleDistribution) -> Directions:
    """`by_deg` is [azimuth or elevation, path]. Paths that the model keeps on the horizon stay there."""
    azimuth, elevation = to_angles(directions)
    if sector.elevation_deg is not None:
        elevation = _folded(elevation + by_deg[1], sector.elevation_deg)
    return from_angles(_folded(azimuth + by_deg[0], sector.azimuth_deg or _FRONT_DEG), elevation)


def _folded(angles_deg: Real, span: geometric.Span) -> Real:
    """Reflected at both ends of the span, as often as it takes."""
    least, width = span[0], span[1] - span[0]
    if not width:
        return np.full_like(angles_deg, least)
    return least + width - np.abs((angles_deg - least) % (2 * width) - width)
