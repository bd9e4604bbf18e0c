"""Ray traces from the NIST Q-D generator: qdOutput.json, and the older text files Tx0Rx1.txt.

Both give seven values a ray. The two "elevations" are zenith angles, and the phase holds only the
reflections' part unless the scenario sets enablePhaseOutput. Arrays are lines along +y.
"""

import json
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from beamrig.channels import limits
from beamrig.channels.path_lists import PathLists, split_paths
from beamrig.experiment.channel import Channel
from beamrig.paths import Paths
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Ints, Real
from beamrig_profiles.files import read_text
from beamrig_profiles.limits import SETTINGS_BYTES

_FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")  # in the text form's order
_BOUNDS = np.array([[1], [math.inf], [1e12], [720], [720], [720], [720]])
_LAYOUTS = ("", "QdFiles", "Ns3/QdFiles", "Output/Ns3/QdFiles")
_CONFIGURATION = "paraCfgCurrent.txt"
_TEXT_NAME = re.compile(r"Tx(\d+)Rx(\d+)\.txt", re.IGNORECASE)
_BETWEEN_LINKS = re.compile(r"[\s,\[\]]*")

Link = tuple[int, int, int, int]
"""The two nodes, then the array on each."""


def is_trace(path: Path) -> bool:
    """A .txt file may also be a table of paths; a trace starts with a count on a line of its own."""
    if path.is_dir() or path.suffix.lower() == ".json" or _TEXT_NAME.fullmatch(path.name):
        return True
    return path.suffix.lower() == ".txt" and bool(re.match(r"\s*\d+[ \t,]*(\n|$)", read_text(path)))


def read_trace(path: Path, keys: Channel) -> tuple[PathLists, float | None]:
    """One link's rays at their own gains, and the carrier if it is known. `path` may be a scenario folder."""
    file = _find_trace(path, keys) if path.is_dir() else path
    text = read_text(file)
    source, settings = _configuration(file)
    if text.count(",") > limits.TRACE_NUMBERS:
        raise InputError(f"{file} has more numbers than the limit of {limits.TRACE_NUMBERS:,}; split it")
    if file.suffix.lower() == ".json":
        rays, counts = _json_rays(file, text, keys, one_step=settings.get("numberoftimedivisions") == "1")
    else:
        if named := _text_link(file):
            _choose(file, [named], keys)
        elif (keys.tx, keys.rx, keys.tx_array, keys.rx_array) != (None, None, 0, 0):
            raise InputError(f"{file} holds one link; remove channel.tx, .rx, .tx_array and .rx_array")
        rays, counts = _text_rays(file, text)
    if not len(counts):
        raise InputError(f"{file} has no time steps; check that the ray tracer finished")

    delay, gain_db, phase = rays[:3]
    carrier_hz = keys.carrier_hz or _carrier(source, settings)
    phase_output = settings.get("enablephaseoutput", "0").lower()
    if phase_output not in ("0", "false", "1", "true"):
        raise InputError(f"{source}: enablePhaseOutput is {phase_output[:40]!r}; give 0 or 1")
    if phase_output in ("0", "false"):
        if carrier_hz is None:
            raise InputError(
                f"{file}: its carrier is unknown, and the rays' phases depend on it; set channel.carrier_hz, "
                f"or put the scenario's {_CONFIGURATION}, with its carrierFrequency, beside it"
            )
        phase = phase - 2 * np.pi * carrier_hz * delay
    elif keys.carrier_hz is not None:
        raise InputError(
            f"channel.carrier_hz would be ignored, since {source} sets enablePhaseOutput and the trace "
            "holds its carrier's phase already; remove the key"
        )
    sines = np.sin(np.radians(rays[3:]))
    paths = Paths(sines[0] * sines[1], sines[2] * sines[3], 10 ** (gain_db / 20) * np.exp(1j * phase))
    return split_paths(file, paths, counts), carrier_hz


# The scenario


def _find_trace(folder: Path, keys: Channel) -> Path:
    for layout in _LAYOUTS:
        if (folder / layout / "qdOutput.json").is_file():
            return folder / layout / "qdOutput.json"
        files = {link: file for file in (folder / layout).glob("*.txt") if (link := _text_link(file))}
        if files:
            return files[_choose(folder / layout, sorted(files), keys)]
    raise InputError(
        f"{folder} is a folder with no qdOutput.json or Tx0Rx1.txt in it or in {_LAYOUTS[-1]}; "
        "give a Q-D scenario's folder, or a channel file"
    )


def _text_link(file: Path) -> Link | None:
    found = _TEXT_NAME.fullmatch(file.name)
    return (int(found[1]), int(found[2]), 0, 0) if found else None


def _wanted(link: Link, keys: Channel) -> bool:
    return (
        keys.tx in (None, link[0])
        and keys.rx in (None, link[1])
        and link[2:] == (keys.tx_array, keys.rx_array)
    )


def _choose(place: Path, links: list[Link], keys: Channel) -> Link:
    for link in links:
        if _wanted(link, keys):
            return link
    names = ("tx", "rx", "tx_array", "rx_array")
    asked = ", ".join(
        f"channel.{name} = {value}" for name, value in keys if name in names and value is not None
    )
    shown = ", ".join(map(str, links[:12])) + (" and more" if len(links) > 12 else "")
    raise InputError(f"{place} has no link with {asked}; its ({', '.join(names)}) are {shown or 'none'}")


def _configuration(trace: Path) -> tuple[Path | None, dict[str, str]]:
    """The file beside the trace or in its scenario's Input folder, and its values by lower-case name."""
    folder = trace.absolute().parent
    roots = [folder]
    roots += [folder.parents[name.count("/")] for name in _LAYOUTS[1:] if folder.match(name)]
    for place in (folder, *(root / "Input" for root in roots)):
        if (place / _CONFIGURATION).is_file():
            lines = read_text(place / _CONFIGURATION, SETTINGS_BYTES).split("\n")
            found = (re.match(r'[\s"]*(\w+)[\s",;=]+([^\s";]+)', line) for line in lines)
            return place / _CONFIGURATION, {pair[1].lower(): pair[2].rstrip(",") for pair in found if pair}
    return None, {}


def _carrier(source: Path | None, settings: dict[str, str]) -> float | None:
    text = settings.get("carrierfrequency")
    if text is None:
        return None
    carrier_hz = _number(text.replace(",", "."))
    if not 1e6 <= carrier_hz <= 1e15:
        raise InputError(
            f"{source}: carrierFrequency is {text[:40]!r}; give it in Hz, such as 60e9, "
            "or set channel.carrier_hz"
        )
    return carrier_hz


def _number(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return math.nan


def _check(rays: Real, counts: Ints, place: Callable[[int, int], str]) -> None:
    """Refuses the first value that no ray can have. `place` names the line of a time step's field."""
    bad = ~(np.isfinite(rays) & (abs(rays) <= _BOUNDS))
    bad[1] |= rays[1] > limits.GAIN_DB
    if bad.any():
        ray, field = divmod(int(bad.T.argmax()), len(_FIELDS))
        step = int(np.searchsorted(np.cumsum(counts), ray, side="right"))
        value = f"{rays[field, ray]:g}" if np.isfinite(rays[field, ray]) else "not a finite number"
        raise InputError(
            f"{place(step, field)}: {_FIELDS[field]} of time step {step}, path {ray - counts[:step].sum()} "
            f"is {value}; give delays in seconds, gains in dB, phases in radians and angles in degrees"
        )


def _too_many_steps(file: Path) -> InputError:
    return InputError(f"{file} has more time steps than the limit of {limits.SNAPSHOTS:,}; split it")


# JSON


def _json_links(file: Path, text: str) -> Iterator[tuple[int, Link, dict[str, Any]]]:
    """Each object with its line and its link. Objects may follow one another, or stand in a list."""
    if text.count("[") > len(_FIELDS) * (limits.SNAPSHOTS + limits.TRACE_LINKS):
        raise _too_many_steps(file)
    if text.count("{") > limits.TRACE_LINKS:
        raise InputError(f"{file} has more links than the limit of {limits.TRACE_LINKS:,}; split it")
    decoder = json.JSONDecoder(parse_int=float, parse_constant=lambda name: math.inf)
    start, end, line = 0, 0, 1
    while (gap := _BETWEEN_LINKS.match(text, end)) and gap.end() < len(text):
        start, line = gap.end(), line + text.count("\n", start, gap.end())
        try:
            entry, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{file}, line {error.lineno}, column {error.colno}: this is not JSON ({error.msg}); "
                "check that the file is whole"
            ) from None
        except RecursionError:
            raise InputError(f"{file}, line {line}: lists are nested too deeply for a Q-D trace") from None
        entry = {"PAA_TX": 0.0, "PAA_RX": 0.0, **(entry if isinstance(entry, dict) else {})}
        for name in ("TX", "RX", "PAA_TX", "PAA_RX", *_FIELDS):
            value = entry.get(name)
            if name not in entry or not (
                name in _FIELDS or (isinstance(value, float) and value.is_integer())
            ):
                raise InputError(f"{file}, line {line}: no valid {name} is here; give a Q-D qdOutput.json")
        yield line, (int(entry["TX"]), int(entry["RX"]), int(entry["PAA_TX"]), int(entry["PAA_RX"])), entry


def _json_rays(file: Path, text: str, keys: Channel, one_step: bool) -> tuple[Real, Ints]:
    """[field, ray], and the rays in each time step."""
    links, chosen, place = [], None, ""
    for line, link, entry in _json_links(file, text):
        links.append(link)
        if chosen is None and _wanted(link, keys):
            chosen, place = entry, f"{file}, line {line}"
    _choose(file, links, keys)
    assert chosen is not None
    columns, shapes = [], []
    for name in _FIELDS:
        steps = _listed(chosen[name])
        if one_step and not any(isinstance(step, list) for step in steps):
            steps = [steps]
        if len(steps) > limits.SNAPSHOTS:
            raise _too_many_steps(file)
        shapes.append([len(_listed(step)) for step in steps])
        if shapes[-1] != shapes[0]:
            raise InputError(
                f"{place}: {name} and Delay differ in their numbers of time steps or paths; "
                "check that the file is whole"
            )
        values = (value for step in steps for value in _listed(step))
        columns.append(np.fromiter(map(_json_number, values), np.float64))
    rays, counts = np.array(columns), np.array(shapes[0], dtype=np.int64)
    padding = np.isnan(rays).all(axis=0)  # null in all seven fields holds the place of no ray
    counts -= np.bincount(np.repeat(np.arange(len(counts)), counts)[padding], minlength=len(counts))
    rays = rays[:, ~padding]
    _check(rays, counts, lambda step, field: place)
    return rays, counts


def _listed(value: Any) -> list[Any]:
    """MATLAB writes a list of one as a scalar."""
    return value if isinstance(value, list) else [value]


def _json_number(value: Any) -> float:
    return value if isinstance(value, float) else math.nan if value is None else math.inf


# Text


def _text_rays(file: Path, text: str) -> tuple[Real, Ints]:
    """A block a time step: the count of paths, then, unless it is 0, a line for each field."""
    if text.count("\n") > 2 * (len(_FIELDS) + 1) * limits.SNAPSHOTS:
        raise _too_many_steps(file)
    trimmed = ((number, line.strip(" \t,")) for number, line in enumerate(text.split("\n"), 1))
    lines = ((number, line) for number, line in trimmed if line)
    counts: list[int] = []
    blocks, numbers = [np.zeros((len(_FIELDS), 0))], list[list[int]]()
    for number, line in lines:
        if not re.fullmatch("[0-9]{1,9}", line):
            raise InputError(
                f"{file}, line {number}: a time step starts with its count of paths, not {line[:40]!r}; "
                "check that this is a Q-D trace, with seven lines after each count above 0"
            )
        if len(counts) == limits.SNAPSHOTS:
            raise _too_many_steps(file)
        counts.append(int(line))
        numbers.append([])
        rows = []
        for name in _FIELDS if counts[-1] else ():
            number, line = next(lines, (number + 1, ""))
            if (found := line.count(",") + bool(line)) != counts[-1]:
                raise InputError(
                    f"{file}, line {number}: {name} has {found} values for {counts[-1]} paths; "
                    "check that the file is whole, with commas between values and points for decimals"
                )
            rows.append(np.fromiter(map(_number, line.split(",")), np.float64))
            numbers[-1].append(number)
        if rows:
            blocks.append(np.array(rows))
    rays, sizes = np.concatenate(blocks, axis=1), np.array(counts, dtype=np.int64)
    _check(rays, sizes, lambda step, field: f"{file}, line {numbers[step][field]}")
    return rays, sizes
