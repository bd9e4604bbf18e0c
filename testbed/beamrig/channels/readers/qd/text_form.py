"""Tx0Rx1.txt: a block a time step, with the count of paths and then, unless it is 0, a line for each field."""

import re
from array import array
from pathlib import Path

import numpy as np

from beamrig.channels import limits
from beamrig.channels.readers.path_lists import check_count
from beamrig.channels.readers.qd.rays import FIELDS, Rays, checked, number, too_many_steps
from beamrig_profiles import InputError
from beamrig_profiles.io.files import split_lines


def text_rays(file: Path, text: str) -> Rays:
    if text.count("\n") > 2 * (len(FIELDS) + 1) * limits.SNAPSHOTS:
        raise too_many_steps(file)
    trimmed = ((place, line.strip(" \t,")) for place, line in enumerate(split_lines(text), 1))
    lines = ((place, line) for place, line in trimmed if line)
    counts, places, fields = array("q"), array("q"), [array("d") for _ in FIELDS]
    for place, line in lines:
        if not re.fullmatch("[0-9]{1,9}", line):
            raise InputError(
                f"{file}, line {place}: a time step starts with its count of paths, not {line[:40]!r}; "
                "check that this is a Q-D trace, with seven lines after each count above 0"
            )
        if len(counts) == limits.SNAPSHOTS:
            raise too_many_steps(file)
        count = int(line)
        check_count(file, len(counts), count)
        counts.append(count)
        for name, values in zip(FIELDS, fields, strict=True):
            if count:
                place, line = next(lines, (place + 1, ""))
                if (found := line.count(",") + bool(line)) != count:
                    raise InputError(
                        f"{file}, line {place}: {name} has {found} values for {count} paths; "
                        "check that the file is whole, with commas between values and points for decimals"
                    )
                values.extend(map(number, line.split(",")))
            places.append(place)
    rays = Rays([np.asarray(values) for values in fields], np.asarray(counts))
    return checked(rays, lambda step, field: f"{file}, line {places[step * len(FIELDS) + field]}")
