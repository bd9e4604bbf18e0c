"""qdOutput.json: an object for each link, one after another or in a list.

The json module decodes the values, but the objects are walked here: a number takes four times the memory as a Python
float, so only one field of one link is kept decoded at a time.
"""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from beamrig.channels import limits
from beamrig.channels.readers.qd.folder import Link, choose, wanted
from beamrig.channels.readers.qd.rays import FIELDS, Rays, checked, too_many_steps
from beamrig.experiment.channel import Channel
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real

_DECODER = json.JSONDecoder(parse_int=float, parse_constant=float)
_BETWEEN_LINKS = re.compile(r"[\s,\[\]]*")
_KEY = re.compile(r'\s*"([^"]*)"\s*:\s*')
_AFTER_VALUE = re.compile(r"\s*([,}])")
_ENDS = ("TX", "RX", "PAA_TX", "PAA_RX")
_NAMES = {name.replace("_", "").lower(): name for name in (*_ENDS, *FIELDS)}  # with targets: paaTx, aodEl

Starts = dict[str, int]
"""Where in the text the value of each of an object's keys starts."""


def json_rays(file: Path, text: str, keys: Channel, one_step: bool) -> Rays:
    """The link that `keys` choose. With `one_step`, a flat list is one time step's rays, not a ray a step."""
    links, chosen, place = [], Starts(), ""
    for line, link, starts in _links(file, text):
        links.append(link)
        if not chosen and wanted(link, keys):
            chosen, place = starts, f"{file}, line {line}"
    choose(file, links, keys)
    fields, shapes = zip(*(_field(file, text, chosen[name], one_step) for name in FIELDS), strict=True)
    for name, shape in zip(FIELDS, shapes, strict=True):
        if shape != shapes[0]:
            raise InputError(
                f"{place}: {name} and Delay differ in their numbers of time steps or paths; "
                "check that the file is whole"
            )
    return checked(Rays(list(fields), np.array(shapes[0], dtype=np.int64)), lambda step, field: place)


def _links(file: Path, text: str) -> Iterator[tuple[int, Link, Starts]]:
    """Each with its line."""
    if text.count("[") > len(FIELDS) * (limits.SNAPSHOTS + limits.TRACE_LINKS):
        raise too_many_steps(file)
    if text.count("{") > limits.TRACE_LINKS:
        raise InputError(f"{file} has more links than the limit of {limits.TRACE_LINKS:,}; split it")
    start, end, line = 0, 0, 1
    while (gap := _BETWEEN_LINKS.match(text, end)) and gap.end() < len(text):
        start, line = gap.end(), line + text.count("\n", start, gap.end())
        try:
            starts, end = _object(text, start)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{file}, line {error.lineno}, column {error.colno}: this is not a trace's JSON ({error.msg}); "
                "check that the file is whole"
            ) from None
        except RecursionError:
            raise InputError(f"{file}, line {line}: lists are nested too deeply for a Q-D trace") from None
        ends = {"PAA_TX": 0.0, "PAA_RX": 0.0}
        ends |= {name: _DECODER.raw_decode(text, starts[name])[0] for name in _ENDS if name in starts}
        valid = {name for name, value in ends.items() if isinstance(value, float) and value.is_integer()}
        for name in (*_ENDS, *FIELDS):
            if name not in (valid if name in _ENDS else starts):
                raise InputError(f"{file}, line {line}: no valid {name} is here; give a Q-D qdOutput.json")
        yield line, (int(ends["TX"]), int(ends["RX"]), int(ends["PAA_TX"]), int(ends["PAA_RX"])), starts


def _object(text: str, place: int) -> tuple[Starts, int]:
    """The object that starts at `place`, and where it ends."""
    if text[place] != "{":
        raise json.JSONDecodeError("Expecting {", text, place)
    starts, place = Starts(), place + 1
    while key := _KEY.match(text, place):
        if name := _NAMES.get(key[1].replace("_", "").lower()):
            starts[name] = key.end()
        place = _DECODER.raw_decode(text, key.end())[1]
        if not (after := _AFTER_VALUE.match(text, place)):
            raise json.JSONDecodeError("Expecting , or }", text, place)
        place = after.end()
        if after[1] == "}":
            return starts, place
    raise json.JSONDecodeError("Expecting a name in double quotes", text, place)


def _field(file: Path, text: str, start: int, one_step: bool) -> tuple[Real, list[int]]:
    """Its values, NaN for null and infinite for what is no number; and how many each time step has."""
    steps = _listed(_DECODER.raw_decode(text, start)[0])
    if one_step and not any(isinstance(step, list) for step in steps):
        steps = [steps]
    if len(steps) > limits.SNAPSHOTS:
        raise too_many_steps(file)
    values = (value for step in steps for value in _listed(step))
    numbers = (v if isinstance(v, float) else math.nan if v is None else math.inf for v in values)
    return np.fromiter(numbers, np.float64), [len(_listed(step)) for step in steps]


def _listed(value: Any) -> list[Any]:
    """MATLAB writes a list of one as a scalar."""
    return value if isinstance(value, list) else [value]
