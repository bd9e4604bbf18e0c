from pathlib import Path
from typing import Annotated

import typer

from beamrig.api.run import replay
from beamrig.cli.common import AsJson
from beamrig.cli.summary import show_result


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a `run --out`.")],
    as_json: AsJson = False,
) -> None:
    """Redoes a run from its recorded samples, with no device."""
    show_result(replay(folder), as_json)
