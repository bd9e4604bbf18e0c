"""What lies round a trace: the scenario's folders, its links and its configuration."""

import re
from pathlib import Path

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
            return files[choose(folder / layout, sorted(files), keys)]
    raise InputError(
        f"{folder} is a folder with no qdOutput.json or Tx0Rx1.txt in it or in {_LAYOUTS[-1]}; "
        "give a Q-D scenario's folder, or a channel file"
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


def configuration(trace: Path) -> tuple[Path | None, dict[str, str]]:
    """The file beside the trace or in its scenario's Input folder, and its values by lower-case name."""
    folder = trace.absolute().parent
    roots = [folder]
    roots += [folder.parents[name.count("/")] for name in _LAYOUTS[1:] if folder.match(name)]
    for place in (folder, *(root / "Input" for root in roots)):
        if (place / CONFIGURATION).is_file():
            lines = read_text(place / CONFIGURATION, SETTINGS_BYTES).split("\n")
            found = (re.match(r'[\s"]*(\w+)[\s",;=]+([^\s";]+)', line) for line in lines)
            return place / CONFIGURATION, {pair[1].lower(): pair[2].rstrip(",") for pair in found if pair}
    return None, {}


def carrier(source: Path | None, settings: dict[str, str]) -> float | None:
    text = settings.get("carrierfrequency")
    if text is None:
        return None
    carrier_hz = number(text.replace(",", "."))
    if not 1e6 <= carrier_hz <= 1e15:
        raise InputError(
            f"{source}: carrierFrequency is {text[:40]!r}; give it in Hz, such as 60e9, "
            "or set channel.carrier_hz"
        )
    return carrier_hz
