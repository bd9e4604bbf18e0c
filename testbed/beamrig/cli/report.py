from pathlib import Path
from typing import Annotated

import typer

from beamrig.cli.common import say
from beamrig.report import report


def command(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="The --out folder of a run, a track, a sweep or a pattern; or a calibration's file.",
        ),
    ],
) -> None:
    """Writes DIR/report.html, a page that needs no other file, and its plots into DIR/plots."""
    say(str(report(folder)))
