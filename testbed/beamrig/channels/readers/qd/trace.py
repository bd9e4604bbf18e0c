"""Turns one link of a trace into snapshots of paths."""

import re
from pathlib import Path

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.channels import limits
from beamrig.channels.frames import from_zenith
from beamrig.channels.readers.path_lists import PathLists, snapshot_starts
from beamrig.channels.readers.qd import folder
from beamrig.channels.readers.qd.json_form import json_rays
from beamrig.channels.readers.qd.rays import Rays
from beamrig.channels.readers.qd.text_form import text_rays
from beamrig.experiment.channel import Channel
from beamrig_profiles import InputError
from beamrig_profiles.io.files import read_text


def is_trace(path: Path) -> bool:
    """A .txt file may also be a table of paths; a trace starts with a count on a line of its own."""
    if path.is_dir() or path.suffix.lower() == ".json" or folder.text_link(path):
        return True
    return path.suffix.lower() == ".txt" and bool(re.match(r"\s*\d+[ \t,]*(\n|$)", read_text(path)))


def read_trace(path: Path, keys: Channel) -> PathLists:
    """The rays of the link that `keys` choose, at their own gains. `path` may be a scenario's folder."""
    file = folder.find_trace(path, keys) if path.is_dir() else path
    configuration = folder.read_configuration(file)
    ((delay, gain_db, phase, zod, aod, zoa, aoa), counts), warnings = _rays(file, keys, configuration)
    if not len(counts):
        raise InputError(f"{file} has no time steps; check that the ray tracer finished")
    carrier_hz = keys.carrier_hz or configuration.carrier_hz
    if configuration.has_carrier_phase:
        if keys.carrier_hz is not None:
            raise InputError(
                f"channel.carrier_hz would be ignored, since {configuration.file} sets enablePhaseOutput and the "
                "trace holds its carrier's phase already; remove the key"
            )
        phase = -phase  # the generator writes +2π·distance/λ, and a delay turns a carrier back
    elif carrier_hz is None:
        raise InputError(
            f"{file}: its carrier is unknown, and the rays' phases depend on it; set channel.carrier_hz, "
            f"or put the scenario's {folder.CONFIGURATION}, with its carrierFrequency, beside it"
        )
    else:
        phase = phase - 2 * np.pi * carrier_hz * delay
    gains = 10 ** (gain_db / 20) * np.exp(1j * phase)
    paths = Paths.from_directions(from_zenith(aod, zod), from_zenith(aoa, zoa), gains, delay)
    return PathLists(paths, snapshot_starts(file, counts), carrier_hz, warnings)


def _rays(file: Path, keys: Channel, configuration: folder.Configuration) -> tuple[Rays, tuple[str, ...]]:
    text = read_text(file)
    if text.count(",") > limits.TRACE_NUMBERS:
        raise InputError(f"{file} has more numbers than the limit of {limits.TRACE_NUMBERS:,}; split it")
    if file.suffix.lower() == ".json":
        return json_rays(file, text, keys, one_step=configuration.time_steps == 1), ()
    if named := folder.text_link(file):
        folder.choose_nodes(file, [named], keys)
    elif (keys.tx, keys.rx) != (None, None):
        raise InputError(f"{file} holds one pair of nodes; remove channel.tx and channel.rx")
    return text_rays(file, text, keys, configuration)
