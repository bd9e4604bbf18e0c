"""What lies round a trace: the scenario's folders, its links and its configuration."""

import re
from pathlib import Path
from typing import NamedTuple

from beamrig.channels.readers.qd.rays import number
from beamrig.experiment.channel import Channel
from beamrig_profiles import InputError
from beamrig_profiles.io.files import read_text
from beamrig_profiles.limits import SETTINGS_BYTES

CONFIGURATION = "paraCfgCurrent.txt"
_LAYOUTS = ("", "QdFiles", "Ns3/QdFiles", "Output/Ns3/QdFiles")
_TEXT_NAME = re.compile(r"Tx(\d+)Rx(\d+)\.txt", re.IGNORECASE)

Link = tuple[int, int, int, int]
"""The two nodes, then the array on each."""


def find_trace(folder: Path, keys: Channel) -> Path:
    for layout in _LAYOUTS:
        if (folder / layout / "qdOutput.json").is_file():
            return folder / layout / "qdOutput.json"
        files = {link: file for file in (folder / layout).glob("*.txt") if (link := text_link(file))}
        if files:
            return files[choose_nodes(folder / layout, sorted(files), keys)]
    raise InputError(
        f"{folder} is a folder with no qdOutput.json or Tx0Rx1.txt in it or in {_LAYOUTS[-1]}; "
        "give the folder of a Q-D or DeepMIMO scenario, or a channel file"
    )


def text_link(file: Path) -> Link | None:
    found = _TEXT_NAME.fullmatch(file.name)
    return (int(found[1]), int(found[2]), 0, 0) if found else None


def wanted(link: Link, keys: Channel) -> bool:
    return (
        keys.tx in (None, link[0])
        and keys.rx in (None, link[1])
        and link[2:] == (keys.tx_array, keys.rx_array)
    )


def choose(place: Path, links: list[Link], keys: Channel) -> Link:
    if not links:
        raise InputError(f"{place} has no links; check that the ray tracer finished")
    for link in links:
        if wanted(link, keys):
            return link
    names = ("tx", "rx", "tx_array", "rx_array")
    asked = ", ".join(
        f"channel.{name} = {value}" for name, value in keys if name in names and value is not None
    )
    shown = ", ".join(map(str, links[:12])) + (" and more" if len(links) > 12 else "")
    raise InputError(f"{place} has no link with {asked}; its ({', '.join(names)}) are {shown}")


def choose_nodes(place: Path, links: list[Link], keys: Channel) -> Link:
    """As `choose`, among text files, each of which holds all the arrays of its two nodes."""
    return choose(place, links, keys.model_copy(update={"tx_array": 0, "rx_array": 0}))


class Configuration(NamedTuple):
    """The scenario's paraCfgCurrent.txt, if it was found, and its values by lower-case name."""

    file: Path | None
    values: dict[str, str]

    @property
    def carrier_hz(self) -> float | None:
        remedy = "give it in Hz, such as 60e9, or set channel.carrier_hz"
        return self._number("carrierFrequency", 1e6, 1e15, remedy)

    @property
    def time_steps(self) -> int | None:
        steps = self._number("numberOfTimeDivisions", 0, 1e15, "give a whole number")
        return None if steps is None else max(round(steps), 1)

    @property
    def has_carrier_phase(self) -> bool:
        text = self.values.get("enablephaseoutput", "0").lower()
        if text not in ("0", "false", "1", "true"):
            raise InputError(f"{self.file}: enablePhaseOutput is {text[:40]!r}; give 0 or 1")
        return text in ("1", "true")

    def _number(self, name: str, low: float, high: float, remedy: str) -> float | None:
        text = self.values.get(name.lower())
        if text is None:
            return None
        if not low <= (value := number(text.replace(",", "."))) <= high:
            raise InputError(f"{self.file}: {name} is {text[:40]!r}; {remedy}")
        return value


def read_configuration(trace: Path) -> Configuration:
    file = _input_file(trace, CONFIGURATION)
    lines = read_text(file, SETTINGS_BYTES).split("\n") if file else []
    found = (re.match(r'[\s"]*(\w+)[\s",;=]+([^\s";]+)', line) for line in lines)
    return Configuration(file, {pair[1].lower(): pair[2].rstrip(",") for pair in found if pair})


def array_counts(trace: Path) -> tuple[int, int] | None:
    """The arrays on a text trace's two nodes: the lines of NodePaaN.dat, or else 1. None if neither has that file."""
    nodes = (text_link(trace) or ())[:2]
    files = [
        _input_file(trace, f"NodePaa{node}.dat") or _input_file(trace, f"node{node}paa.dat") for node in nodes
    ]
    if not any(files):
        return None
    tx, rx = (
        len(re.findall(r"(?m)^[ \t]*[-+.\d]", read_text(file, SETTINGS_BYTES))) if file else 1
        for file in files
    )
    return max(tx, 1), max(rx, 1)


def _input_file(trace: Path, name: str) -> Path | None:
    """The file of that name, in any case, beside the trace, or in its scenario's Input folder."""
    folder = trace.absolute().parent
    roots = [folder, *(folder.parents[layout.count("/")] for layout in _LAYOUTS[1:] if folder.match(layout))]
    files = (
        file for place in (folder, *(root / "Input" for root in roots)) for file in sorted(place.glob("*.*"))
    )
    return next((file for file in files if file.name.lower() == name.lower() and file.is_file()), None)
