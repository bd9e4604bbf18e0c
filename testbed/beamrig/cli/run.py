from pathlib import Path
from typing import Annotated

import typer

from beamrig.api.devices import SIMULATED
from beamrig.api.run import run
from beamrig.cli.common import (
    AsJson,
    BsUri,
    ExperimentFile,
    MsUri,
    ReceiverUri,
    Settings,
    Stages,
    experiment_from,
    say,
)
from beamrig.cli.summary import show_result


def command(
    file: ExperimentFile = None,
    settings: Settings = None,
    bs: BsUri = SIMULATED,
    ms: MsUri = SIMULATED,
    receiver: ReceiverUri = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Records the run in this new folder.")
    ] = None,
    stages: Stages = False,
    as_json: AsJson = False,
) -> None:
    """Trains, estimates, precodes and verifies one link."""
    result = run(experiment_from(file, settings), bs=bs, ms=ms, receiver=receiver, out=out)
    show_result(result, as_json, stages)
    if out is not None and not as_json:
        say(f"recorded  in {out}; plot it with `beamrig report {out}`")
