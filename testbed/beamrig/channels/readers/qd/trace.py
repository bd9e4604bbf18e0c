"""Turns one link of a trace into snapshots of paths."""

import re
from pathlib import Path

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.channels import limits
from beamrig.channels.readers.path_lists import PathLists, split_paths
from beamrig.channels.readers.qd import scenario
from beamrig.channels.readers.qd.json_form import json_rays
from beamrig.channels.readers.qd.rays import Rays
from beamrig.channels.readers.qd.text_form import text_rays
from beamrig.experiment.channel import Channel
from beamrig_profiles import InputError
from beamrig_profiles.io.files import read_text


def is_trace(path: Path) -> bool:
    """A .txt file may also be a table of paths; a trace starts with a count on a line of its own."""
    if path.is_dir() or path.suffix.lower() == ".json" or scenario.text_link(path):
        return True
    return path.suffix.lower() == ".txt" and bool(re.match(r"\s*\d+[ \t,]*(\n|$)", read_text(path)))


def read_trace(path: Path, keys: Channel) -> tuple[PathLists, float | None]:
    """One link's rays at their own gains, and the carrier if it is known. `path` may be a scenario folder."""
    file = scenario.find_trace(path, keys) if path.is_dir() else path
    source, settings = scenario.configuration(file)
    (delay, gain_db, phase, *angles), counts = _rays(file, keys, settings.get("numberoftimedivisions") == "1")
    if not len(counts):
        raise InputError(f"{file} has no time steps; check that the ray tracer finished")
    carrier_hz = keys.carrier_hz or scenario.carrier(source, settings)
    phase_output = settings.get("enablephaseoutput", "0").lower()
    if phase_output not in ("0", "false", "1", "true"):
        raise InputError(f"{source}: enablePhaseOutput is {phase_output[:40]!r}; give 0 or 1")
    if phase_output in ("0", "false"):
        if carrier_hz is None:
            raise InputError(
                f"{file}: its carrier is unknown, and the rays' phases depend on it; set channel.carrier_hz, "
                f"or put the scenario's {scenario.CONFIGURATION}, with its carrierFrequency, beside it"
            )
        phase -= 2 * np.pi * carrier_hz * delay
    elif keys.carrier_hz is not None:
        raise InputError(
            f"channel.carrier_hz would be ignored, since {source} sets enablePhaseOutput and the trace "
            "holds its carrier's phase already; remove the key"
        )
    aod, aoa = (np.sin(np.radians(angles[n])) * np.sin(np.radians(angles[n + 1])) for n in (0, 2))
    return split_paths(file, Paths(aod, aoa, 10 ** (gain_db / 20) * np.exp(1j * phase)), counts), carrier_hz


def _rays(file: Path, keys: Channel, one_step: bool) -> Rays:
    text = read_text(file)
    if text.count(",") > limits.TRACE_NUMBERS:
        raise InputError(f"{file} has more numbers than the limit of {limits.TRACE_NUMBERS:,}; split it")
    if file.suffix.lower() == ".json":
        return json_rays(file, text, keys, one_step)
    if named := scenario.text_link(file):
        scenario.choose(file, [named], keys)
    elif (keys.tx, keys.rx, keys.tx_array, keys.rx_array) != (None, None, 0, 0):
        raise InputError(f"{file} holds one link; remove channel.tx, .rx, .tx_array and .rx_array")
    return text_rays(file, text)
