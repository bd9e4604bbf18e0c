from pathlib import Path
from typing import Annotated

import typer

from beamrig.api.calibrate import measure_pattern
from beamrig.api.run import SIMULATED
from beamrig.cli.calibrate import Angle, EndUnderTest
from beamrig.cli.common import (
    AsJson,
    BsUri,
    ExperimentFile,
    MsUri,
    Settings,
    experiment_from,
    print_json,
    say,
)


def command(
    end: EndUnderTest,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Saves the pattern in this new folder.")],
    file: ExperimentFile = None,
    settings: Settings = None,
    angle_deg: Angle = 0,
    bs: BsUri = SIMULATED,
    ms: MsUri = SIMULATED,
    as_json: AsJson = False,
) -> None:
    """Sweeps the beam past a fixed source, and says whether the pattern is the predicted one."""
    experiment = experiment_from(file, settings)
    found = measure_pattern(experiment, end=end, out=out, angle_deg=angle_deg, bs=bs, ms=ms)
    if as_json:
        print_json(found.model_dump())
        return
    say(f"swept {found.profile} past a source at {found.angle_deg:+g}°, in {found.slots:,} slots")
    for cut in found.cuts:
        say(f"{cut.title}, the peak is at {cut.peak_deg:+z.1f}°: {cut.finding}")
    for note in found.notes:
        say(f"note: {note}")
    say(f"saved in {out}; plot it with `beamrig report {out}`")
