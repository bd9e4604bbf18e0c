"""A channel that changes from frame to frame: a file's snapshots in turn, or a model's paths in motion.

Frame 0 of a model is the channel of a run. From there each angle moves at a steady rate of its own, and turns back
at the edge of the model's sector. Every path has a fresh phase in each frame, since a millimetre of motion turns
it. The strongest path is blocked from time to time, and a new one appears meanwhile.

A frame is a function of the seed and its number alone, so frames may be drawn in any order.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.directions import from_angles, to_angles
from beamrig.antenna.paths import Paths
from beamrig.channels import geometric
from beamrig.channels.source import ChannelSource
from beamrig.experiment.tracking import MOTION_KEYS, Tracking
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex, Real

_DRIFTING = ("geometric", "cellular")
_FRONT_DEG = (-90, 90)
_BLOCK = 64  # frames that are worked out at once, which takes hardly longer than one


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
        block, place = divmod(frame, _BLOCK)
        return _phasors(self, block, count)[:, place] if frame else np.ones(count, np.complex128)

    @cached_property
    def _first(self) -> Paths:
        paths = self.source.unscaled(self.trial)
        assert isinstance(paths, Paths)
        return paths

    def _drifting(self, blockage: int | None) -> "_Drifting":
        """The paths of frame 0, and the one that appears in that blockage."""
        lasting, keys = _drifting(self._first, self._stream("drift"), self.keys.drift_deg, 0), self.keys
        if blockage is None:
            return lasting
        stream = self._stream("new path", blockage)
        birth = keys.blockage_start + blockage * keys.blockage_period + keys.blockage_frames // 2
        born = _drifting(geometric.random_paths(stream, 1, self.source.angles), stream, keys.drift_deg, birth)
        return _Drifting(*(np.concatenate(pair, axis=-1) for pair in zip(lasting, born, strict=True)))

    def _modelled(self, frame: int) -> Paths:
        keys, first = self.keys, self._first
        if not (frame and first and self.source.kind in _DRIFTING):
            return replace(first, gain=first.gain * self._phasors(frame, len(first)))
        blockage, since = divmod(frame - keys.blockage_start, keys.blockage_period)
        blocking, age = blockage >= 0 and keys.blockage_frames > 0, since - keys.blockage_frames // 2
        joined = blocking and keys.new_path and 0 <= age < keys.blockage_period // 2
        directions, gain = _moved(self, frame // _BLOCK, blockage if joined else None)
        gain = gain * self._phasors(frame, len(gain))
        if blocking and since < keys.blockage_frames:
            gain[np.abs(first.gain).argmax()] *= 10 ** (-keys.blockage_db / 20)
        departures, arrivals = directions[frame % _BLOCK]
        return Paths.from_directions(departures, arrivals, gain)


class _Drifting(NamedTuple):
    """Angles in frame 0, and their change in a frame, each [azimuth or elevation, end, path]. gain: [path]."""

    angles_deg: Real
    rates_deg: Real
    gain: Complex


def _drifting(paths: Paths, stream: RandomStream, drift_deg: float, frame: int) -> _Drifting:
    """From paths as they are in that frame."""
    rates = drift_deg * (2 * stream.uniform(2, 2, len(paths)) - 1).swapaxes(0, 1)
    angles = np.stack([to_angles(paths.departures), to_angles(paths.arrivals)], axis=1)
    return _Drifting(angles - rates * frame, rates, paths.gain)


@lru_cache(maxsize=2)
def _phasors(channel: MovingChannel, block: int, count: int) -> Complex:
    """[path, frame of the block]"""
    return channel._stream("phases", block).phasors(count, _BLOCK)


@lru_cache(maxsize=2)
def _moved(channel: MovingChannel, block: int, blockage: int | None) -> tuple[Real, Complex]:
    """Directions [frame of the block, end, path, 3], and gains [path]. Level paths stay on the horizon."""
    paths, ends = channel._drifting(blockage), channel.source.angles
    spans = [[end.azimuth_deg or _FRONT_DEG for end in ends], [end.elevation_deg or (0, 0) for end in ends]]
    frames = block * _BLOCK + np.arange(_BLOCK, dtype=np.float64)[:, None, None, None]
    angles = _folded(paths.angles_deg + paths.rates_deg * frames, np.array(spans)[..., :1], np.diff(spans))
    return from_angles(angles[:, 0].ravel(), angles[:, 1].ravel()).reshape(_BLOCK, 2, -1, 3), paths.gain


def moving_channel(source: ChannelSource, keys: Tracking, trial: int = 0) -> MovingChannel:
    """Refuses keys of motion that this kind of channel would ignore.

    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig.channels.source import open_channel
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


def _folded(angles_deg: Real, least: Real, width: Real) -> Real:
    """Reflected at both ends of the span, as often as it takes."""
    return np.asarray(
        least + width - np.abs((angles_deg - least) % np.where(width, 2 * width, 1) - width) * (width > 0)
    )
