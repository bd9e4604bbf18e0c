"""Turns the [channel] table into each trial's true channel."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.paths import Paths
from beamrig.channels import geometric
from beamrig.channels import link_budget as budget
from beamrig.channels.cdl import cdl_paths
from beamrig.channels.readers import matrices, qd
from beamrig.channels.readers.path_lists import PathLists, read_path_lists
from beamrig.experiment.channel import Channel
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles import InputError, Profile
from beamrig_profiles.arrays import Complex, Real

Kind = Literal["geometric", "cdl", "cellular", "list", "matrix", "trace"]

_CELLULAR_DBM = 30
_TABLES = (".csv", ".tsv", ".txt")
_BUDGET = ("noise_figure_db", "distance_m", "path_loss_exponent")
_CELLS = ("cell_radius_m", "interferers", "interference", "noise_figure_db", "path_loss_exponent")
_LINK = ("tx", "rx", "tx_array", "rx_array", "carrier_hz")
_KINDS: dict[Kind, tuple[str, tuple[str, ...]]] = {  # its name, and the keys that it takes
    "geometric": ("the geometric model", ("paths", "on_grid", *_BUDGET)),
    "cdl": ("a CDL model", ("model", *_BUDGET)),
    "cellular": ("the cellular model", ("model", "paths", "on_grid", *_CELLS)),
    "list": ("a list of paths", ("file", "index", *_BUDGET)),
    "matrix": ("a file of matrices", ("file", "index", "variable", *_BUDGET)),
    "trace": ("a Q-D ray trace", ("file", "index", *_LINK, "noise_figure_db")),
}


@dataclass(frozen=True, eq=False)
class ChannelSource:
    """A model, or a file that has been read. A trial's channel depends only on the seed and its number.

    bs, ms: the arrays, without element errors. grids: the sines that departures and arrivals are held to.
    snr: the budget's transmit power over the noise; None without a budget.
    stored_gain: the mean power of a file's snapshots.
    """

    keys: Channel
    kind: Kind
    seed: int
    bs: AntennaArray
    ms: AntennaArray
    grids: tuple[Real | None, Real | None]
    carrier_hz: float
    snr: float | None
    stored: PathLists | Complex | None
    stored_gain: float

    def draw(self, trial: int) -> tuple[Complex, Paths | None]:
        """H [MS element, BS element] at a transmit power of 0 dB, and its paths where it has them."""
        found = self._unscaled(trial)
        paths = found if isinstance(found, Paths) else None
        matrix = found.channel(self.bs, self.ms) if isinstance(found, Paths) else found
        if self.snr is not None:
            scale = math.sqrt(self._large_scale(trial))
        elif self.kind == "trace" and (power := np.vdot(matrix, matrix).real / matrix.size):
            scale = 1 / math.sqrt(power)
        else:
            return matrix, paths
        if paths is not None:
            paths = paths.scaled(scale)
        return matrix * scale, paths

    def mean_gain(self, trial: int) -> float:
        """γ̄: the SNR that the budget leads a link to expect, without fading; 1 without a budget."""
        if self.snr is None:
            return 1.0
        if self.stored is None or self.keys.distance_m is not None:
            return self._large_scale(trial)
        found = self._unscaled(trial)
        if self.kind == "trace" and isinstance(found, Paths):
            return self.snr * float(np.vdot(found.gain, found.gain).real) or 1.0
        return self.snr * self.stored_gain or 1.0

    def interference(self, trial: int) -> Complex | None:
        """[MS element, interferer]: what the other cells' stations deliver at a transmit power of 0 dB."""
        keys = self.keys
        if self.kind != "cellular" or keys.interference == "none" or not keys.interferers:
            return None
        gains = self._station_gains(trial, 1 + keys.interferers)[1:]
        return geometric.interference(
            RandomStream(self.seed, trial, "interferers"), gains, keys.paths, self.bs, self.ms
        )

    def _unscaled(self, trial: int) -> Paths | Complex:
        if self.stored is not None:
            return self.stored[(self.keys.index + trial) % len(self.stored)]
        draws = RandomStream(self.seed, trial, "channel")
        if self.kind == "cdl":
            return cdl_paths(draws, self.keys.model)
        return geometric.random_paths(draws, self.keys.paths, *self.grids)

    def _large_scale(self, trial: int) -> float:
        """What the budget multiplies the channel's power by."""
        if self.kind == "cellular":
            return float(self._station_gains(trial, 1)[0])
        return float(self._gains_at(self.keys.distance_m))

    def _station_gains(self, trial: int, count: int) -> Real:
        draws = RandomStream(self.seed, trial, "stations")
        return self._gains_at(geometric.station_distances(draws, count, self.keys.cell_radius_m))

    def _gains_at(self, distance_m: float | Real | None) -> Real:
        """Without a distance, the path loss is in the file."""
        assert self.snr is not None
        if distance_m is None:
            return np.asarray(self.snr)
        return self.snr * budget.path_gain(distance_m, self.carrier_hz, self.keys.path_loss_exponent)


def open_channel(
    keys: Channel, seed: int, bs: Profile, ms: Profile, grids: tuple[Real | None, Real | None] = (None, None)
) -> ChannelSource:
    """Checks the keys and reads the file that they name, if any."""
    kind = _kind(keys)
    _refuse_idle_keys(keys, kind)
    file, carrier_hz = Path(keys.file or ""), None
    stored: PathLists | Complex | None = None
    if kind == "trace":
        stored, carrier_hz = qd.read_trace(file, keys)
    elif kind == "list":
        stored = read_path_lists(file)
    elif kind == "matrix":
        stored = matrices.read_matrices(file, ms.array.elements, bs.array.elements, keys.variable)
        stored.setflags(write=False)
    gain = 1.0
    if stored is not None:
        if keys.index >= len(stored):
            raise InputError(
                f"channel.index = {keys.index} is past the end of {file}; "
                f"its snapshots are 0 to {len(stored) - 1}"
            )
        values, count = (
            (stored.paths.gain, len(stored)) if isinstance(stored, PathLists) else (stored, stored.size)
        )
        gain = float(np.vdot(values, values).real) / count
    dbm = _CELLULAR_DBM if keys.tx_power_dbm is None and kind == "cellular" else keys.tx_power_dbm
    snr = None if dbm is None else budget.lossless_snr(dbm, ms.bandwidth_hz, keys.noise_figure_db)
    return ChannelSource(
        keys,
        kind,
        seed,
        antenna_array(bs),
        antenna_array(ms),
        grids,
        carrier_hz or ms.carrier_hz,
        snr,
        stored,
        gain,
    )


def _kind(keys: Channel) -> Kind:
    if keys.file is None:
        return "geometric" if keys.model == "geometric" else "cellular" if keys.model == "cellular" else "cdl"
    file = Path(keys.file)
    try:
        file.stat()
    except (OSError, ValueError):
        raise InputError(
            f"channel.file: {file} does not exist or cannot be reached; check the path"
        ) from None
    if qd.is_trace(file):
        return "trace"
    if file.suffix.lower() not in _TABLES + matrices.SUFFIXES:
        raise InputError(
            f"channel.file: {file} is of no known kind; save it as a list of paths (.csv), as matrices "
            "(.npy, .npz, .mat) or as a Q-D ray trace (.json, .txt or its scenario's folder)"
        )
    return "list" if file.suffix.lower() in _TABLES else "matrix"


def _refuse_idle_keys(keys: Channel, kind: Kind) -> None:
    title, taken = _KINDS[kind]
    given = [name for name, value in keys if value != Channel.model_fields[name].default]
    for name in given:
        if name not in (*taken, "tx_power_dbm"):
            users = " or ".join(title for title, names in _KINDS.values() if name in names)
            raise InputError(f"channel.{name} would be ignored by {title}; remove it, or use it with {users}")
    if kind == "cellular":
        return
    needs = {
        "noise_figure_db": "tx_power_dbm",
        "distance_m": "tx_power_dbm",
        "path_loss_exponent": "distance_m",
    }
    if keys.file is None:
        needs["tx_power_dbm"] = "distance_m"
    for name, other in needs.items():
        if name in given and other not in given:
            raise InputError(
                f"channel.{name} is part of a link budget, which also needs channel.{other}; set it"
            )
