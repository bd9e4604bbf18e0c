"""Turns the [channel] table into each trial's true channel.

A model draws paths, and a file holds snapshots of paths or of matrices. Paths are turned into each array's own frame,
and meet the arrays' responses in `Paths.channel`. Last, the link budget scales the channel so that a transmit power
of 0 dB means `channel.tx_power_dbm`, and one antenna's noise has unit power.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, to_angles
from beamrig.antenna.paths import Paths
from beamrig.channels import geometric, link_budget
from beamrig.channels.cdl import cdl_paths
from beamrig.channels.frames import UNTURNED, in_array_frames
from beamrig.channels.kinds import RAY_TRACES, Kind, channel_kind
from beamrig.channels.readers.deepmimo import read_deepmimo
from beamrig.channels.readers.logs import read_log
from beamrig.channels.readers.matrices import read_matrices
from beamrig.channels.readers.path_lists import PathLists, read_path_lists
from beamrig.channels.readers.qd import read_trace
from beamrig.experiment.channel import Channel
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.io.memory import as_path

Snapshots = PathLists | Complex
"""What a file holds: lists of paths, or matrices [snapshot, (subcarrier,) MS element, BS element]."""

_CELLULAR_DBM = 30  # a small cell's watt
_RESPONSES = 1 << 20  # subcarriers are taken in blocks, so that the arrays' responses stay within 16 MB


@dataclass(frozen=True, eq=False)
class ChannelSource:
    """A model, or a file that has been read. A trial's channel depends only on the seed and its number.

    Parameters
    ----------
    bs, ms
        The arrays, without element errors.
    angles
        Where the geometric model's paths lie.
    lossless_snr
        The budget's transmit power over one antenna's noise, as a ratio; None without a budget.
    stored, stored_gain
        A file's snapshots, and their mean power gain between isotropic antennas.
    """

    keys: Channel
    kind: Kind
    seed: int
    bs: AntennaArray
    ms: AntennaArray
    angles: geometric.Distributions
    lossless_snr: float | None
    stored: Snapshots | None
    stored_gain: float
    band: Band

    @property
    def carrier_hz(self) -> float:
        """A ray trace's own, or else the MS's."""
        traced_hz = self.stored.carrier_hz if isinstance(self.stored, PathLists) else None
        return traced_hz or self.ms.profile.carrier_hz

    def snapshot(self, trial: int) -> int:
        """The file's snapshot that this trial sees."""
        assert self.stored is not None
        return (self.keys.index + trial) % len(self.stored)

    def draw(self, trial: int) -> tuple[Complex, Paths | None]:
        """H [MS element, BS element] at a transmit power of 0 dB, and its paths in the arrays' own frames.

        On a wideband link H is [subcarrier, MS element, BS element].
        """
        return self.at_arrays(self.unscaled(trial), trial)

    def at_arrays(
        self, drawn: Paths | Complex, trial: int, whole: bool = False
    ) -> tuple[Complex, Paths | None]:
        """As `draw`, from what `unscaled` gives. With `whole`, all snapshots of a ray trace share one scale."""
        scale = math.sqrt(self._budget_gain(trial))
        if not isinstance(drawn, Paths):
            return drawn * scale, None
        paths = self._covered(self.oriented(drawn))
        if self.band.wide and paths.delay_s is None:
            paths = replace(paths, delay_s=np.zeros(len(paths)))
        channel = self._over_band(paths) if self.band.wide else paths.channel(self.bs, self.ms)
        if self.kind in RAY_TRACES and self.lossless_snr is None:
            # The elements' gain is left out of the scale, or a panel that faces away would be made up for.
            plain = self.bs.isotropic and self.ms.isotropic
            own = _mean_power(channel) if plain else _total_power(paths.gain)
            scale = 1 / math.sqrt((self.stored_gain if whole else own) or 1)
        return (channel, paths) if scale == 1 else (channel * scale, paths.scaled(scale))

    def _over_band(self, paths: Paths) -> Complex:
        offsets_hz, each = self.band.offsets_hz, len(paths) * max(self.bs.elements, self.ms.elements)
        blocks = np.array_split(offsets_hz, min(1 + each * len(offsets_hz) // _RESPONSES, len(offsets_hz)))
        return np.concatenate([paths.channel(self.bs, self.ms, block) for block in blocks])

    def mean_gain(self, trial: int) -> float:
        """γ̄, the long-term mean SNR at 0 dB; 1 without a budget. It is all that a strategy learns from here.

        It is the same for every snapshot of a file, and follows the trial only where that places a new station.
        """
        if self.lossless_snr is None or self.stored is None or self.keys.distance_m is not None:
            return self._budget_gain(trial)
        return self.lossless_snr * self.stored_gain or 1.0

    def interference(self, trial: int) -> Complex | None:
        """[MS element, interferer]: what the other cells' stations deliver at a transmit power of 0 dB."""
        keys = self.keys
        if self.kind != "cellular" or keys.interference == "none" or not keys.interferers:
            return None
        gains = self._gain_at(self._station_distances(trial, 1 + keys.interferers)[1:])
        stream = RandomStream(self.seed, trial, "interferers")
        return geometric.interference(stream, gains, keys.paths, self.bs, self.ms, self.angles)

    def oriented(self, paths: Paths) -> Paths:
        """The channel's paths in each array's own frame."""
        return in_array_frames(paths, self.keys.bs_orientation_deg, self.keys.ms_orientation_deg)

    def comparable(self, paths: Paths) -> Paths:
        """The true paths as they are listed beside the estimates.

        Two unturned lines of isotropic elements see only the angles from their broadsides, so those are given. A list
        that states elevations keeps them.
        """
        if self._sees_only_sines and self.kind not in ("geometric", "cellular"):
            raised = bool(paths.departures[:, 2].any() or paths.arrivals[:, 2].any())
            if not raised:
                return replace(paths, aod_behind=None, aoa_behind=None)
            if self.kind != "list":
                return Paths(paths.aod_sin, paths.aoa_sin, paths.gain, delay_s=paths.delay_s)
        return paths

    @cached_property
    def _sees_only_sines(self) -> bool:
        unturned = self.keys.bs_orientation_deg == self.keys.ms_orientation_deg == UNTURNED
        return unturned and all(end.isotropic and not end.points[:, ::2].any() for end in (self.bs, self.ms))

    def _covered(self, paths: Paths) -> Paths:
        """Without those that lie outside a measured pattern, whose gain would be a guess."""
        if not paths or (self.bs.pattern is None and self.ms.pattern is None):
            return paths
        strongest = paths.take(np.abs(paths.gain).argsort()[-1:])
        for end, array, direction in (
            ("bs", self.bs, strongest.departures),
            ("ms", self.ms, strongest.arrivals),
        ):
            if array.pattern is not None and not array.covers(direction)[0]:
                azimuth, elevation = (angles[0] for angles in to_angles(direction))
                raise InputError(
                    f"the channel's strongest path lies at azimuth {azimuth:.1f}°, elevation {elevation:.1f}° of "
                    f"{array.profile.name}, which {array.pattern.source} does not cover; give a pattern that does, or "
                    f"turn the array with channel.{end}_orientation_deg"
                )
        return paths.take(self.bs.covers(paths.departures) & self.ms.covers(paths.arrivals))

    def unscaled(self, trial: int) -> Paths | Complex:
        """As the model draws it or the file holds it."""
        if self.stored is not None:
            return self.stored[self.snapshot(trial)]
        stream = RandomStream(self.seed, trial, "channel")
        if self.kind == "cdl":
            return cdl_paths(stream, self.keys.model, self.keys.delay_spread_ns)
        return geometric.random_paths(stream, self.keys.paths, self.angles, 1e-9 * self.keys.max_delay_ns)

    def _budget_gain(self, trial: int) -> float:
        """What the budget multiplies the channel's power by. Without a distance, the path loss is in the file."""
        if self.kind == "cellular":
            return float(self._gain_at(self._station_distances(trial, 1))[0])
        if self.keys.distance_m is not None:
            return float(self._gain_at(self.keys.distance_m))
        return self.lossless_snr or 1.0

    def _station_distances(self, trial: int, count: int) -> Real:
        stream = RandomStream(self.seed, trial, "stations")
        return geometric.station_distances(stream, count, self.keys.cell_radius_m)

    def _gain_at(self, distance_m: float | Real) -> Real:
        assert self.lossless_snr is not None
        return self.lossless_snr * link_budget.path_gain(
            distance_m, self.carrier_hz, self.keys.path_loss_exponent
        )


def open_channel(
    keys: Channel,
    seed: int,
    bs: AntennaArray,
    ms: AntennaArray,
    grids: tuple[Directions | None, Directions | None] = (None, None),
    band: Band = ONE_TONE,
) -> ChannelSource:
    """Checks the keys, and reads the file that they name, if any.

    `grids` are the directions [direction, 3] that the geometric model's departures and arrivals are held to.

    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig_profiles import load_profile
    >>> bs, ms = (antenna_array(load_profile(name)) for name in ("paper-bs", "paper-ms"))
    >>> channel, paths = open_channel(Channel(paths=2), 0, bs, ms).draw(trial=0)
    >>> channel.shape, len(paths)
    ((32, 64), 2)
    """
    kind = channel_kind(keys)
    if keys.convention == "hermitian" and bs.places is None:
        raise InputError(
            f"channel.convention: the conjugate of a response of {bs.profile.name} is that of no direction, as its "
            "elements are measured or not in one plane; save H with the transpose, and remove the key"
        )
    stored = None if keys.file is None else _read(as_path(keys.file), kind, keys, bs, ms, band)
    if stored is not None and keys.index >= len(stored):
        raise InputError(
            f"channel.index = {keys.index} is past the end of {keys.file}; "
            f"its snapshots are 0 to {len(stored) - 1}"
        )
    dbm = _CELLULAR_DBM if keys.tx_power_dbm is None and kind == "cellular" else keys.tx_power_dbm
    snr = (
        None if dbm is None else link_budget.lossless_snr(dbm, noise_width_hz(ms, band), keys.noise_figure_db)
    )
    angles = (
        geometric.angle_distribution(keys, bs, grids[0]),
        geometric.angle_distribution(keys, ms, grids[1]),
    )
    return ChannelSource(keys, kind, seed, bs, ms, angles, snr, stored, _mean_gain(stored), band)


def noise_width_hz(ms: AntennaArray, band: Band) -> float:
    """Each subcarrier has 1/K of the power and of the band's noise, and so the SNR of the whole."""
    return band.width_hz if band.wide else ms.profile.bandwidth_hz


def _read(file: Path, kind: Kind, keys: Channel, bs: AntennaArray, ms: AntennaArray, band: Band) -> Snapshots:
    if kind == "qd":
        return read_trace(file, keys)
    if kind == "deepmimo":
        return read_deepmimo(file, keys)
    if kind == "log":
        return read_log(file, bs.profile, ms.profile)
    if kind == "list":
        return read_path_lists(file)
    return read_matrices(file, ms.elements, bs.elements, keys.variable, band.subcarriers)


def _mean_gain(stored: Snapshots | None) -> float:
    if isinstance(stored, PathLists):
        return _total_power(stored.paths.gain) / len(stored)
    return 1.0 if stored is None else _mean_power(stored)


def _total_power(values: Complex) -> float:
    return float(np.vdot(values, values).real)


def _mean_power(values: Complex) -> float:
    return _total_power(values) / values.size
