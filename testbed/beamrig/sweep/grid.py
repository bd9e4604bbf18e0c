"""The varied keys, and the points that they make."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

from beamrig.experiment.loading import parse_value
from beamrig.experiment.objects import as_given
from beamrig_profiles import InputError

POINTS = 10_000
"""The limit on a sweep's points."""

Settings = dict[str, Any]

_TOKEN = re.compile(r"""(?<![^,\[\s])(?:"(?:[^"\\]|\\.)*"|'[^']*')|.""", re.DOTALL)


def parse_vary(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """KEY=A,B texts, as given to --vary. A comma inside brackets or quotes belongs to its value."""
    vary = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        values, depth = [""], 0
        for token in _TOKEN.findall(text):
            depth += (token in "[{") - (token in "]}")
            if token == "," and not depth:
                values.append("")
            else:
                values[-1] += token
        if depth or not (equals and key.strip() and all(value.strip() for value in values)):
            raise InputError(
                f"--vary {assignment} is not KEY=A,B with every bracket closed and no value empty; "
                "write, for one, --vary precoding.snr_db=-10,0,10"
            )
        if key.strip() in vary:
            raise _twice(key.strip())
        vary[key.strip()] = [parse_value(value) for value in values]
    return vary


def grid(vary: Mapping[str, Iterable[Any]]) -> list[Settings]:
    """Every combination, the last key changing fastest. Keys joined by commas change together."""
    axes = [_axis(name, values) for name, values in vary.items()]
    keys = [key for axis in axes for key in axis[0]]
    for key in keys:
        if keys.count(key) > 1:
            raise _twice(key)
    if (count := math.prod(map(len, axes))) > POINTS:
        raise InputError(f"--vary makes {count:,} points, past the limit of {POINTS:,}; use fewer values")
    return [
        {key: value for part in parts for key, value in part.items()} for parts in itertools.product(*axes)
    ]


def _axis(name: str, values: Iterable[Any]) -> list[Settings]:
    keys = [key.strip() for key in name.split(",")]
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"--vary {name} needs a list of values, such as [{values!r}]")
    steps: dict[str, Settings] = {}
    for value in itertools.islice(values, POINTS + 1):
        if len(keys) == 1:
            value = as_given(keys[0], value)
        elif isinstance(value, list | tuple) and len(value) == len(keys):
            value = list(map(as_given, keys, value))
        value = _plain(value)
        together = [value] if len(keys) == 1 else value
        if not isinstance(together, list) or len(together) != len(set(keys)):
            raise InputError(
                f"--vary {name}: {spelled(value)} is not one value for each key; "
                "write, for one, --vary bs.rf_chains,ms.rf_chains=[10,6],[5,3]"
            )
        if any(isinstance(part, dict) for part in together):
            raise InputError(f"--vary {name}: a whole table cannot be varied; name its keys")
        mark = spelled(int(value) if isinstance(value, float) and value.is_integer() else value)
        if mark in steps:
            raise InputError(f"--vary {name} has {mark} twice; give each value once")
        steps[mark] = dict(zip(keys, together, strict=True))
    if not steps:
        raise InputError(f"--vary {name} has no values; give at least one")
    return list(steps.values())


def _plain(value: Any) -> Any:
    """As JSON would give it back."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value


def _twice(key: str) -> InputError:
    return InputError(f"--vary names {key} twice; give all its values at once, as {key}=A,B")


def spelled(value: Any) -> str:
    """A value as it would be typed."""
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), default=str)


def label(settings: Settings) -> str:
    return ", ".join(f"{key} = {spelled(value)}" for key, value in settings.items())
