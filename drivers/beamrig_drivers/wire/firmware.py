"""Writes out the firmware's C sources, with a configuration header for one profile.

Each file's first line holds a checksum of the rest. That tells a file which is as it was written, and may be
replaced, from one which a porter has edited.
"""

import hashlib
import re
from dataclasses import asdict
from pathlib import Path
from typing import Literal

from beamrig_drivers.wire.messages import DeviceLimits, Geometry
from beamrig_drivers.wire.payloads import PayloadLayout
from beamrig_profiles import InputError, Profile
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.io.files import read_bytes, read_text, write_whole
from beamrig_profiles.schema import Direction

CONFIG = "beamrig_config.h"
DEFAULT_LIMITS = DeviceLimits(frame_bytes=1024, stage_bytes=4096, burst_slots=64)
_SOURCES = ("Makefile", "*.c", "core/*.[ch]", "ports/*/*.c", "ports/*/*.ld")
_STAMP = "beamrig firmware replaces this file only while it is unedited. Checksum "

Fate = Literal["written", "unchanged", "edited", "outdated"]
"""An edited file is kept. It is outdated if beamrig's own version has changed since, and lies in NAME.new."""


def limits_for(
    profile: Profile,
    frame_bytes: int,
    lease_ms: int,
    stage_bytes: int | None,
    burst_slots: int,
    band: Band = ONE_TONE,
) -> DeviceLimits:
    """Without `stage_bytes`, the default or what one slot needs, whichever is more."""
    least = PayloadLayout(profile, band).slot_bytes(direct=True, drive=True)
    if stage_bytes is not None and stage_bytes < least:
        raise InputError(
            f"--stage-bytes {stage_bytes} cannot hold one slot of {profile.name}; give at least {least}"
        )
    return DeviceLimits(
        frame_bytes, lease_ms, stage_bytes or max(DEFAULT_LIMITS.stage_bytes, least), burst_slots
    )


def buffer_bytes(
    profile: Profile, directions: tuple[Direction, ...], limits: DeviceLimits, band: Band = ONE_TONE
) -> dict[str, int]:
    """The RAM that each of the firmware's buffers takes, give or take its padding."""
    layout, depth = PayloadLayout(profile, band), profile.rf.table_depth
    return {
        "table": max(depth, 1) * (layout.record_bytes - 2) + depth // 8 + 1,
        "staging": limits.stage_bytes,
        "frames": 2 * limits.frame_bytes,
        "captures": layout.result_bytes(max(limits.burst_slots, 1), stamped=True) * ("rx" in directions),
    }


def _string(text: str) -> str:
    """A C literal of at most 64 bytes, cut between characters, in which nothing but text can hide."""
    raw = text.encode(errors="replace")[:64].decode(errors="ignore").encode()
    return '"' + re.sub(rb"[^\w .-]", lambda found: b"\\%03o" % found[0][0], raw).decode() + '"'


def config_header(
    profile: Profile, directions: tuple[Direction, ...], limits: DeviceLimits, band: Band = ONE_TONE
) -> str:
    baseband = profile.baseband
    chains = ", ".join(map(str, profile.connected.argmax(axis=1)))
    groups: dict[str, dict[str, object]] = {
        "The board. When its profile changes, run beamrig firmware again.": {
            "name": _string(profile.name),
            "digest": "{" + ", ".join(f"0x{byte:02x}" for byte in profile.digest) + "}",
            "transmits": int("tx" in directions),
            "receives": int("rx" in directions),
            **Geometry.of(profile)._asdict(),
            "settle_ns": f"{profile.timing.settle_ns or 0}u",
        },
        "Its limits, each of which is an option of beamrig firmware.": {
            name: f"{value}u" for name, value in asdict(limits).items()
        },
        "The most subcarriers that it takes, and a width that it takes them over.": {
            "subcarriers": f"{band.subcarriers}u",
            "width_hz": f"{round(band.width_hz)}ull",
        },
        "For your own code. Receive gain code g stands for RX_GAIN_MIN_DB + g * RX_GAIN_STEP_DB.": {
            "rx_gain_min_db": f"({float(baseband.rx_gain_min_db)})",
            "rx_gain_step_db": float(baseband.rx_gain_step_db),
            **({"chain_of_element": f"{{{chains}}}"} if profile.rf.connection == "subarrays" else {}),
        },
    }
    parts = [
        f"/* {title} */\n"
        + "".join(f"#define BEAMRIG_{name.upper()} {value}\n" for name, value in group.items())
        for title, group in groups.items()
    ]
    return "\n".join(["#ifndef BEAMRIG_CONFIG_H\n#define BEAMRIG_CONFIG_H\n", *parts, "#endif\n"])


def _sources() -> dict[str, str]:
    """A wheel has them within this package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    for folder in (package / "firmware_sources", package.parent / "firmware"):
        if (folder / "Makefile").is_file():
            paths = [path for pattern in _SOURCES for path in sorted(folder.glob(pattern))]
            return {path.relative_to(folder).as_posix(): read_text(path) for path in paths}
    raise InputError(f"the firmware's sources are missing from {package}; install beamrig again")


def _stamped(name: str, text: str) -> bytes:
    stamp = _STAMP + hashlib.sha256(text.encode()).hexdigest()[:16]
    return (f"# {stamp}\n{text}" if name == "Makefile" else f"/* {stamp} */\n{text}").encode()


def _place(folder: Path, name: str, text: str, ending: str = "") -> Fate:
    path, new = folder / (name + ending), _stamped(name, text)
    if path.exists():
        old = read_bytes(path).replace(b"\r\n", b"\n")  # as git may check it out on Windows
        if old == new:
            return "unchanged"
        if old != _stamped(name, old.partition(b"\n")[2].decode(errors="replace")):
            if new.partition(b"\n")[0] in old:
                return "edited"
            _place(folder, name, text, ending + ".new")
            return "outdated"
    write_whole(path, new)
    return "written"


def write_firmware(
    folder: Path,
    profile: Profile,
    directions: tuple[Direction, ...],
    limits: DeviceLimits,
    band: Band = ONE_TONE,
) -> dict[str, Fate]:
    """Writes every file that is missing or unedited, and says what became of each."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a folder")
    files = {CONFIG: config_header(profile, directions, limits, band), **_sources()}
    return {name: _place(folder, name, text) for name, text in files.items()}
