from pathlib import Path
from typing import Annotated, Literal

import typer

from beamrig.api.calibrate import measure_pattern
from beamrig.api.devices import SIMULATED
from beamrig.api.scan import Scan, scan_pattern
from beamrig.calibration.pattern_file import CSV_FILE
from beamrig.cli.calibrate import Angle, EndUnderTest, warn_if_simulated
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
    warn,
)
from beamrig.cli.progress import progress_bar
from beamrig.export.angles import parse_angles
from beamrig_profiles import InputError


def command(
    end: EndUnderTest,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Saves the pattern in this new folder.")],
    file: ExperimentFile = None,
    settings: Settings = None,
    angle_deg: Angle = 0,
    elevations: Annotated[
        str,
        typer.Option(
            "--elevation-deg",
            metavar="DEG",
            help="The other end's elevation; with --positioner, those to measure at.",
        ),
    ] = "0",
    positioner: Annotated[
        str | None,
        typer.Option(metavar="URI", help="A turntable that turns the array, in place of sweeping its beam."),
    ] = None,
    azimuths: Annotated[
        str | None,
        typer.Option(
            "--azimuth-deg", metavar="LIST", help="With --positioner: FIRST:STEP:LAST, or such as -20,7.5."
        ),
    ] = None,
    measure: Annotated[
        Literal["beams", "elements"] | None,
        typer.Option(help="With --positioner: what to measure; beams by default."),
    ] = None,
    bs: BsUri = SIMULATED,
    ms: MsUri = SIMULATED,
    receiver: ReceiverUri = None,
    as_json: AsJson = False,
) -> None:
    """Sweeps the beam past a fixed source, and says how far the pattern is from the predicted one.

    With --positioner it turns the array instead, and writes a table of each beam's or each element's pattern.
    """
    experiment, elevations_deg = experiment_from(file, settings), parse_angles(elevations, "--elevation-deg")
    if positioner is not None:
        if azimuths is None:
            raise InputError("--positioner needs the directions; add such as --azimuth-deg=-60:2:60")
        with progress_bar("directions", "scan") as progress:
            scan = scan_pattern(
                experiment,
                end=end,
                out=out,
                positioner=positioner,
                azimuth_deg=parse_angles(azimuths, "--azimuth-deg", 180),
                elevation_deg=elevations_deg,
                measure=measure or "beams",
                angle_deg=angle_deg,
                bs=bs,
                ms=ms,
                receiver=receiver,
                progress=progress,
            )
        _show_scan(scan, as_json)
        return
    if azimuths is not None or measure is not None or len(elevations_deg) > 1:
        raise InputError("--azimuth-deg, --measure and several elevations need a turntable; add --positioner")
    found = measure_pattern(
        experiment,
        end=end,
        out=out,
        angle_deg=angle_deg,
        elevation_deg=elevations_deg[0],
        bs=bs,
        ms=ms,
        receiver=receiver,
    )
    warn_if_simulated(experiment, end, bs, ms)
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


def _show_scan(scan: Scan, as_json: bool) -> None:
    if as_json:
        print_json({**scan._asdict(), "file": str(scan.file)})
    else:
        say(f"measured {scan.measured:,} directions; {scan.file} has {scan.directions:,}")
        say(f"plot it with `beamrig report {scan.file.parent}`")
    for note in scan.notes:
        warn(note)
