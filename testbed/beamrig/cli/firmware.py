"""`beamrig firmware`: the board's side of the protocol, as C sources for one profile."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from beamrig.cli.common import ExperimentFile, Settings, experiment_from, say, warn
from beamrig.experiment import end_profile
from beamrig_drivers.transports.frames import LARGEST_FRAME, LEAST_FRAME
from beamrig_drivers.wire.firmware import DEFAULT_LIMITS, buffer_bytes, limits_for, write_firmware
from beamrig_drivers.wire.messages import LEASE_MS
from beamrig_profiles import InputError, Profile, load_profile
from beamrig_profiles.band import Band
from beamrig_profiles.schema import Direction

_ROLES = {"tx": "transmit", "rx": "receive"}


class EndOption(StrEnum):
    bs = "bs"
    ms = "ms"


def _board(
    name: str | None, file: Path | None, settings: list[str] | None, end: EndOption | None
) -> tuple[Profile, Band]:
    if name is not None:
        if file is not None or not all(setting.startswith("band.") for setting in settings or ()):
            raise InputError("--profile and an experiment both name a board; give only one of them")
        profile = load_profile(name)
        return profile, experiment_from(None, settings).band.on(profile)
    if end is None:
        raise InputError("no board is named; give --profile NAME|FILE, or an experiment's --end bs|ms")
    experiment = experiment_from(file, settings)
    bs, ms = end_profile(experiment, "bs"), end_profile(experiment, "ms")
    return (bs if end is EndOption.bs else ms), experiment.band.between(bs, ms)


def command(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the sources.")],
    file: ExperimentFile = None,
    name: Annotated[
        str | None,
        typer.Option("--profile", metavar="NAME|FILE", help="The board, in place of an experiment."),
    ] = None,
    end: Annotated[EndOption | None, typer.Option(help="Builds for that end alone.")] = None,
    settings: Settings = None,
    frame_bytes: Annotated[
        int, typer.Option(min=LEAST_FRAME, max=LARGEST_FRAME, help="The largest frame.")
    ] = DEFAULT_LIMITS.frame_bytes,
    stage_bytes: Annotated[
        int | None,
        typer.Option(
            max=1 << 24, help=f"The staging buffer; {DEFAULT_LIMITS.stage_bytes}, or one slot if more."
        ),
    ] = None,
    burst_slots: Annotated[
        int, typer.Option(min=0, max=4096, help="The longest burst; 0 for a board with no trigger line.")
    ] = DEFAULT_LIMITS.burst_slots,
    lease_ms: Annotated[
        int, typer.Option(min=LEASE_MS[0], max=LEASE_MS[-1], help="The silence after which RF goes off.")
    ] = DEFAULT_LIMITS.lease_ms,
) -> None:
    """Writes the firmware's C sources and a configuration header. Files that you have edited are kept.

    For a wideband board, add --set band.subcarriers=K with the most that it takes.
    """
    profile, band = _board(name, file, settings, end)
    if profile.rf.fixed_beams:
        raise InputError(
            f"{profile.name} has fixed beams, and this firmware is for boards that load phases; "
            "drive it by commands.select_beam in its profile"
        )
    directions = profile.directions
    if end is not None:
        direction: Direction = "tx" if end is EndOption.bs else "rx"
        if direction not in directions:
            raise InputError(f"{profile.name} cannot {_ROLES[direction]}; choose the other --end")
        directions = (direction,)
    limits = limits_for(profile, frame_bytes, lease_ms, stage_bytes, burst_slots, band)
    fates = write_firmware(out, profile, directions, limits, band)
    buffers = buffer_bytes(profile, directions, limits, band)
    roles = (
        " or ".join(_ROLES[way] for way in directions)
        + f" on up to {band.subcarriers} subcarriers" * band.wide
    )
    say(
        f"{out}: firmware for {profile.name} to {roles}; {list(fates.values()).count('written')} files written"
    )
    parts = ", ".join(f"{part} {size:,}" for part, size in buffers.items() if size)
    say(f"Its buffers take {sum(buffers.values()):,} bytes of RAM: {parts}")
    for path, fate in fates.items():
        if fate == "edited":
            say(f"Kept your {path}")
        elif fate == "outdated":
            warn(f"your {out / path} was kept, but is out of date; merge {path}.new into it, first line too")
    if fates["board.c"] in ("written", "unchanged"):
        say(f"Next, fill in {out / 'board.c'}")
