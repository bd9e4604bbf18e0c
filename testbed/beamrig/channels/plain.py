"""The channels of a run, as paths, with no experiment."""

from pathlib import Path
from typing import Any

from beamrig.antenna import AntennaArray, Paths, line_array
from beamrig.antenna.array import check_array
from beamrig.antenna.checks import count, given_band
from beamrig.channels.kinds import channel_kind
from beamrig.channels.readers.path_lists import PathLists
from beamrig.channels.source import open_channel
from beamrig.experiment import load_experiment
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real


def draw_paths(bs: AntennaArray, ms: AntennaArray, *, seed: int = 0, trial: int = 0, **keys: Any) -> Paths:
    """Random paths, in each array's own frame: the very ones of a run with that seed, or of a sweep's trial.

    By default they are three with gains CN(0, 1), as in eq. (4) of Alkhateeb et al. (2014). A line's angles are
    even round the circle, and a panel's over ±60° of azimuth and ±30° of elevation.

    Parameters
    ----------
    **keys
        Those of an experiment's `[channel]` table, such as `paths=5`, `azimuth_deg=(-30, 30)`,
        `max_delay_ns=20`, or `model="cdl-a"` for 3GPP TR 38.901.

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> bs, ms = line_array(64), line_array(32)
    >>> paths = draw_paths(bs, ms, seed=1, paths=2)
    >>> len(paths), paths.channel(bs, ms).shape
    (2, (32, 64))
    """
    for name, array in (("bs", bs), ("ms", ms)):
        check_array(name, array)
    experiment = load_experiment(None, {"seed": seed, **{f"channel.{key}": keys[key] for key in keys}})
    if experiment.channel.on_grid or experiment.channel.file:
        raise InputError("draw_paths has no training grid, and reads no file; for a file, call read_paths")
    source = open_channel(experiment.channel, experiment.seed, bs.ideal, ms.ideal)
    paths = source.draw(count("trial", trial, 0, 2**40))[1]
    assert paths is not None
    return paths


def read_paths(file: str | Path, **keys: Any) -> list[Paths]:
    """Each snapshot's paths, from a table of paths, a Q-D ray trace or a DeepMIMO scenario's folder.

    Gains and delays are the file's own, so those of a ray trace hold its path loss.

    Parameters
    ----------
    **keys
        Those of an experiment's `[channel]` table that choose a link, such as `tx` and `rx`; and
        `bs_orientation_deg` and `ms_orientation_deg`, to have the directions in the frames of turned arrays.

    Examples
    --------
    >>> import pathlib
    >>> _ = pathlib.Path("paths.csv").write_text("aod_deg,aoa_deg,gain_db\\n50,-10,-3\\n")
    >>> (paths,) = read_paths("paths.csv", bs_orientation_deg=(30, 0, 0))
    >>> round(paths.listed()[0].aod_deg)
    20
    """
    for key in sorted(keys.keys() & {"index", "tx_power_dbm", "distance_m"}):
        raise InputError(f"read_paths gives every snapshot, at the file's own gains; leave {key} out")
    channel = load_experiment(
        None, {f"channel.{key}": value for key, value in {**keys, "file": file}.items()}
    ).channel
    if channel_kind(channel) in ("matrix", "log"):
        raise InputError(f"{file} holds no paths; load matrices with numpy.load or scipy.io.loadmat")
    source = open_channel(channel, 0, line_array(1), line_array(1))
    stored = source.stored
    assert isinstance(stored, PathLists)
    return [source.oriented(stored[snapshot]) for snapshot in range(len(stored))]


def subcarrier_offsets(subcarriers: int, width_hz: float) -> Real:
    """[subcarrier]: the K tones of a band of width B, at (k − K//2)·B/K hertz from the carrier.

    Examples
    --------
    >>> offsets_hz = subcarrier_offsets(4, 400e6)
    >>> (offsets_hz / 1e6).tolist()
    [-200.0, -100.0, 0.0, 100.0]
    >>> from beamrig.antenna import line_array
    >>> bs, ms = line_array(16), line_array(8)
    >>> draw_paths(bs, ms).channel(bs, ms, offsets_hz).shape
    (4, 8, 16)
    """
    return given_band(subcarriers, width_hz).offsets_hz
