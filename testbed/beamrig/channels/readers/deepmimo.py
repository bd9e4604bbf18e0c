"""Scenario folders of DeepMIMO version 4, as its converter or its download saves them.

Each transmitter and set of receivers has a file for each field, KEY_tSET_txINDEX_rSET.npz or .mat, of shape
[receiver, path] and padded with NaN. Powers are in dB, phases and angles in degrees and delays in seconds, and "el" is
the zenith angle. params.json names the ray tracer and the carrier. A moving scenario has a sub-folder for each scene.

DeepMIMO stores whatever phase the tracer gave. Sionna's leaves out the carrier's turn, −2π·f·delay, and MATLAB's
counts it upwards. Both are put right here, so the channel is the tracer's own rather than DeepMIMO's.
"""

import json
import math
import re
from pathlib import Path

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.channels import limits
from beamrig.channels.frames import from_zenith
from beamrig.channels.readers.path_lists import PathLists, snapshot_starts
from beamrig.channels.readers.variables import list_variables
from beamrig.experiment.channel import Channel
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Ints, Real
from beamrig_profiles.io.files import read_bytes, read_text
from beamrig_profiles.io.npy import unpacking

_PARAMETERS = "params.json"
_POWER_FILE = re.compile(r"power_(t(\d+)_tx(\d+)_r(\d+))\.(?:npz|mat|npy)")
_BOUNDS = {
    "power": (-math.inf, limits.GAIN_DB),
    "phase": (-1e12, 1e12),
    "delay": (-1, 1),
    **dict.fromkeys(("aod_az", "aod_el", "aoa_az", "aoa_el"), (-720, 720)),
}
_REMEDY = "convert or download the scenario again"


def is_scenario(path: Path) -> bool:
    """A scenario's folder, the folder of one of its scenes, or its params.json."""
    if re.fullmatch(r"[a-z_]+_t\d+_tx\d+_r\d+", path.stem) and _links(path.parent):
        raise InputError(f"channel.file: {path} is one field of a DeepMIMO scenario; give its folder instead")
    return path.name == _PARAMETERS or (
        path.is_dir() and ((path / _PARAMETERS).is_file() or bool(_scenes(path)))
    )


def read_deepmimo(path: Path, keys: Channel) -> PathLists:
    """A snapshot for each receiver, scene after scene, from the transmitter and the set that `keys` choose."""
    folder = path if path.is_dir() else path.parent
    scenes = _scenes(folder)
    if not scenes:
        raise InputError(
            f"{folder} has a {_PARAMETERS} but no file such as power_t000_tx000_r001.npz; give the folder of a "
            "DeepMIMO scenario of version 4"
        )
    tracer, carrier_hz = _parameters(folder, scenes)
    link, warnings = _choose_link(scenes[0], keys)
    fields, counts = _read_scenes(scenes, link)
    phase = np.radians(fields["phase"])
    if "sionna" in tracer.lower():
        phase -= 2 * np.pi * carrier_hz * fields["delay"]
    elif "matlab" in tracer.lower():
        phase = -phase
    elif "insite" not in tracer.lower():
        warnings += (
            f"channel.file was traced by {tracer[:40]!r}, whose phases are taken as they stand; if they lack the "
            f'carrier\'s turn, put "Sionna" for raytracer_name in {_PARAMETERS}, and if they hold it, "Insite"',
        )
    departures, arrivals = (from_zenith(fields[f"{end}_az"], fields[f"{end}_el"]) for end in ("aod", "aoa"))
    gains = (10 ** (fields["power"] / 20) * np.exp(1j * phase)).astype(np.complex128)
    paths = Paths.from_directions(departures, arrivals, gains, fields["delay"])
    return PathLists(paths, snapshot_starts(folder, counts), carrier_hz, warnings)


def _links(scene: Path) -> dict[tuple[int, int, int], str]:
    """What ends its files' names, by the transmitter's set and index and the receivers' set."""
    found = filter(None, (_POWER_FILE.fullmatch(file.name) for file in scene.glob("power_t*")))
    return dict(sorted(((int(name[2]), int(name[3]), int(name[4])), name[1]) for name in found))


def _scenes(folder: Path) -> list[Path]:
    """The folder itself, or its sub-folders with scene_2 before scene_10."""
    if _links(folder):
        return [folder]
    scenes = [scene for scene in folder.glob("*/") if _links(scene)]
    return sorted(scenes, key=lambda scene: re.sub(r"\d+", lambda digits: digits[0].zfill(12), scene.name))


def _parameters(folder: Path, scenes: list[Path]) -> tuple[str, float]:
    """The ray tracer's name, and the carrier in Hz."""
    places = (folder / _PARAMETERS, scenes[0] / _PARAMETERS, folder.absolute().parent / _PARAMETERS)
    file = next((place for place in places if place.is_file()), None)
    if file is None:
        raise InputError(f"{folder} has no {_PARAMETERS}, on which the paths' phases depend; {_REMEDY}")
    try:
        parameters = json.loads(read_text(file))
        tracing, is_still = parameters["rt_params"], parameters.get("scene", {}).get("num_scenes") == 1
        tracer, carrier_hz = str(tracing["raytracer_name"]), float(tracing["frequency"])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"{file} is not JSON with rt_params.raytracer_name and rt_params.frequency; {_REMEDY}"
        ) from None
    if is_still and len(scenes) > 1:
        raise InputError(
            f"{folder} holds {len(scenes)} scenarios; give the folder of one, such as {scenes[0]}"
        )
    if not 1e6 <= carrier_hz <= 1e15:
        raise InputError(f"{file}: rt_params.frequency is {carrier_hz:g}; give it in Hz, such as 28e9")
    return tracer, carrier_hz


def _choose_link(scene: Path, keys: Channel) -> tuple[str, tuple[str, ...]]:
    """`keys.tx` counts the transmitters of all sets from 0, and `keys.rx` is a set's own number."""
    links = _links(scene)
    transmitters = sorted({link[:2] for link in links})
    if (keys.tx or 0) >= len(transmitters):
        raise InputError(
            f"channel.tx = {keys.tx}: {scene} has {len(transmitters)} transmitters, counted from 0; choose one"
        )
    chosen = transmitters[keys.tx or 0]
    sets = [link[2] for link in links if link[:2] == chosen]
    if keys.rx not in (None, *sets):
        raise InputError(f"channel.rx = {keys.rx}: the sets of receivers in {scene} are {sets}; choose one")
    stations = {transmitter[0] for transmitter in transmitters}  # which may be traced as receivers too
    users = [number for number in sets if number not in stations] or sets
    link = links[*chosen, users[0] if keys.rx is None else keys.rx]
    choices = [f"channel.tx, 0 to {len(transmitters) - 1}"] * (keys.tx is None and len(transmitters) > 1)
    choices += [f"channel.rx, one of {users}"] * (keys.rx is None and len(users) > 1)
    warning = f"channel.file has several links, and {link} was read; choose with {', and '.join(choices)}"
    return link, (warning,) if choices else ()


def _read_scenes(scenes: list[Path], link: str) -> tuple[dict[str, Real], Ints]:
    """Each field's values for all paths end to end, and how many paths each receiver has."""
    fields: dict[str, list[Real]] = {name: [] for name in _BOUNDS}
    counts: list[Ints] = []
    for scene in scenes:
        power = _read_field(scene, "power", link)[1]
        is_path = power > -math.inf  # which NaN is not
        counts.append(is_path.sum(axis=1))
        if (
            sum(map(len, counts)) > limits.SNAPSHOTS
            or len(fields) * sum(map(np.sum, counts)) > limits.TRACE_NUMBERS
        ):
            raise InputError(
                f"{scene}: the scenario is past the limit of {limits.SNAPSHOTS:,} receivers or "
                f"{limits.TRACE_NUMBERS:,} numbers; give one scene's folder, or save fewer receivers"
            )
        for name, (low, high) in _BOUNDS.items():
            file, values = _read_field(scene, name, link)
            if values.shape != power.shape:
                raise InputError(
                    f"{file} is {list(values.shape)}, and the powers {list(power.shape)}; {_REMEDY}"
                )
            for receiver, path in np.argwhere(is_path & ~((values >= low) & (values <= high)))[:1]:
                raise InputError(
                    f"{file}: path {path} of receiver {receiver} has {values[receiver, path]:g}; {_REMEDY}"
                )
            fields[name].append(values[is_path])
    return {name: np.concatenate(parts, dtype=np.float64) for name, parts in fields.items()}, np.concatenate(
        counts
    )


def _read_field(scene: Path, name: str, link: str) -> tuple[Path, Real]:
    """The file, and its values [receiver, path]."""
    files = [scene / f"{name}_{link}{suffix}" for suffix in (".npz", ".mat", ".npy")]
    file = next((file for file in files if file.exists()), None)
    if file is None:
        raise InputError(f"{scene} has no {name}_{link}.npz or .mat; {_REMEDY}")
    raw = read_bytes(file)
    with unpacking(file, _REMEDY):
        for variable in list_variables(raw):
            if (
                variable.name in (name, "")
                and variable.load
                and len(variable.shape) == 2
                and variable.shape[0]
            ):
                if math.prod(variable.shape) > limits.MATRIX_ENTRIES:
                    raise ValueError(f"it has more entries than the limit of {limits.MATRIX_ENTRIES:,}")
                if not np.iscomplexobj(values := variable.load()):
                    return file, values
        raise ValueError(f"it has no real array {name} of shape [receiver, path]")
