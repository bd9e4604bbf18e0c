from pathlib import Path
from typing import Annotated

import typer

from beamrig.cli.common import AsJson, Stages
from beamrig.cli.summary import show_result
from beamrig.cli.track_summary import show_track
from beamrig.tracking.replay import replay
from beamrig.tracking.result import TrackResult


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a `run --out` or a `track --out`.")
    ],
    stages: Stages = False,
    as_json: AsJson = False,
) -> None:
    """Redoes a run or a track from its recorded samples, with no device."""
    result = replay(folder)
    if isinstance(result, TrackResult):
        show_track(result, as_json)
    else:
        show_result(result, as_json, stages)
