from pathlib import Path
from typing import Annotated

import typer

from beamrig.cli.common import say
from beamrig_profiles import InputError
from beamrig_profiles.io.files import read_text, write_whole

TEMPLATE = Path(__file__).parent.parent / "experiment" / "template.toml"


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A new file to write; it is printed without one.")
    ] = None,
) -> None:
    """Gives a commented experiment to start from."""
    if file is None:
        say(read_text(TEMPLATE).rstrip())
    elif file.exists():
        raise InputError(f"{file} already exists; give a new name")
    else:
        write_whole(file, read_text(TEMPLATE))
        say(f"wrote {file}; edit it, then: beamrig run {file}")
