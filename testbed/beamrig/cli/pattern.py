from pathlib import Path
from typing import Annotated

import typer

from beamrig.api.calibrate import measure_pattern
from beamrig.api.devices import SIMULATED
from beamrig.calibration.pattern_file import CSV_FILE
from beamrig.cli.calibrate import Angle, Elevation, EndUnderTest
from beamrig.cli.common import (
    AsJson,
    BsUri,
    ExperimentFile,
    MsUri,
    ReceiverUri,
    Settings,
    experiment_from,
    print_json,
    print_table,
    say,
)


def command(
    end: EndUnderTest,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Saves the pattern in this new folder.")],
    file: ExperimentFile = None,
    settings: Settings = None,
    angle_deg: Angle = 0,
    elevation_deg: Elevation = 0,
    bs: BsUri = SIMULATED,
    ms: MsUri = SIMULATED,
    receiver: ReceiverUri = None,
    as_json: AsJson = False,
) -> None:
    """Sweeps the beam past a fixed source, and says how far the pattern is from the predicted one."""
    experiment = experiment_from(file, settings)
    found = measure_pattern(
        experiment,
        end=end,
        out=out,
        angle_deg=angle_deg,
        elevation_deg=elevation_deg,
        bs=bs,
        ms=ms,
        receiver=receiver,
    )
    if as_json:
        print_json(found.model_dump())
        return
    say(f"swept {found.profile} past a source at {found.source}, in {found.slots:,} slots")
    for cut in found.cuts:
        say(f"{cut.title}, the peak is at {cut.peak}: {cut.finding}")
    say()
    rows = found.figures()
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    say()
    for note in found.notes:
        say(f"note: {note}")
    say(f"saved in {out}, with the levels in {CSV_FILE}; plot it with `beamrig report {out}`")
