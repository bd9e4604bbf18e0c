"""Tx0Rx1.txt: blocks of a count of paths and then, unless it is 0, a line for each field.

Each time step has a block for each pair of arrays on the two nodes, with the transmitter's array outermost. The file
does not mark where a step ends, so the number of pairs has to come from the scenario's other files.
"""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from beamrig.channels import limits
from beamrig.channels.readers.path_lists import check_count
from beamrig.channels.readers.qd.folder import CONFIGURATION, Configuration, array_counts
from beamrig.channels.readers.qd.rays import FIELDS, Rays, checked, number, too_many_steps
from beamrig.experiment.channel import Channel
from beamrig_profiles import InputError
from beamrig_profiles.io.files import split_lines


def text_rays(
    file: Path, text: str, keys: Channel, configuration: Configuration
) -> tuple[Rays, tuple[str, ...]]:
    """The time steps of the two arrays that `keys` choose, and a warning if the arrays had to be guessed."""
    blocks = _blocks(file, text)
    count, counted = len(blocks.counts), array_counts(file)
    layouts = [counted] if counted else _possible_arrays(file, count, configuration)
    pairs = math.prod(layouts[0])
    if count % pairs:
        raise InputError(
            f"{file} has {count} blocks, and each time step needs {pairs}, by the scenario's NodePaa files; "
            "check that the file is whole"
        )
    asked = f"channel.tx_array = {keys.tx_array}, channel.rx_array = {keys.rx_array}"
    places = {
        keys.tx_array * rx + keys.rx_array for tx, rx in layouts if keys.tx_array < tx and keys.rx_array < rx
    }
    if not places:
        shown = " or ".join(f"{tx} and {rx}" for tx, rx in layouts)
        raise InputError(f"{file} has no link with {asked}; its nodes have {shown} arrays, counted from 0")
    if len(places) > 1:
        raise InputError(
            f"{file} has {pairs} pairs of arrays, and which is {asked} depends on how many each node has; put the "
            "scenario's NodePaa files beside it"
        )
    guessed = count > 1 and not counted and configuration.time_steps is None
    warning = (
        f"channel.file's {count} blocks are taken for time steps, which is wrong if a node has several arrays; put "
        f"the scenario's {CONFIGURATION}, with its numberOfTimeDivisions, beside it"
    )
    return blocks.every(pairs, places.pop()), (warning,) if guessed else ()


def _possible_arrays(file: Path, blocks: int, configuration: Configuration) -> list[tuple[int, int]]:
    """How many arrays the two nodes may have, by the number of blocks to a time step."""
    steps = configuration.time_steps or blocks or 1
    if blocks % steps and blocks > steps + 1:  # some generators stop early, or add a step at time 0
        raise InputError(
            f"{file} has {blocks} blocks, which is no multiple of the numberOfTimeDivisions, {steps}, in "
            f"{configuration.file}; correct that, or put the scenario's NodePaa files beside it"
        )
    pairs = max(blocks // steps, 1)
    return [(tx, pairs // tx) for tx in range(1, pairs + 1) if pairs % tx == 0]


def _blocks(file: Path, text: str) -> Rays:
    """Each block as if it were a time step."""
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
