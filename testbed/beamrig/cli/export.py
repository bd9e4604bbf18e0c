from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from beamrig.cli.common import AsJson, ExperimentFile, Settings, experiment_from, print_json, warn
from beamrig.cli.inspect import Plot, show
from beamrig.experiment import EndName, Experiment
from beamrig.export.angles import USUAL_SPAN_DEG, Span, parse_span, sweep_angles
from beamrig.export.codebooks import designed_codebook, recorded_codebook
from beamrig.export.metrics import array_of, codebook_metrics
from beamrig.link.plan import end_array
from beamrig.recording.reader import read_header
from beamrig.report.codebook import check_plot, plot
from beamrig.strategies.registry import CODEBOOKS
from beamrig_profiles import InputError, limits
from beamrig_profiles.exports import FORMATS, ExportOptions, encode_codebook, read_codebook
from beamrig_profiles.io.files import write_whole

_FEW = 16


def command(
    end: Annotated[Literal["bs", "ms"], typer.Option(help="Whose beams: bs transmits, and ms receives.")],
    name: Annotated[str, typer.Option("--format", metavar="F", help=f"One of {', '.join(FORMATS)}.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write; it is replaced only whole.")],
    file: ExperimentFile = None,
    settings: Settings = None,
    beams: Annotated[
        str | None,
        typer.Option(
            metavar="KIND|COUNT",
            help=f"{', '.join(CODEBOOKS)}, or a number of steered beams; by default those of training.strategy.",
        ),
    ] = None,
    angles: Annotated[
        str | None,
        typer.Option(
            "--angles-deg",
            metavar="LIST",
            help="A sweep at these azimuths: -20,7.5 or FIRST:STEP:LAST; or FIRST:LAST, with --beams COUNT.",
        ),
    ] = None,
    elevations: Annotated[
        str | None,
        typer.Option(
            "--elevation-deg", metavar="LIST", help="A row of the sweep at each of these elevations."
        ),
    ] = None,
    run: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The final weights of this recording, a beam for each stream."),
    ] = None,
    prefix: Annotated[str, typer.Option(metavar="NAME", help="Starts the names in a C header.")] = "beamrig",
    address: Annotated[str, typer.Option(metavar="0x…", help="Where an Intel HEX image starts.")] = "0",
    picture: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Writes one end's beams in a form that a board loads, and shows what the written codes do."""
    if picture is not None:
        check_plot(picture)
        if picture.resolve() == out.resolve():
            raise InputError(f"--plot and --out are both {out}; give two files")
    if out.is_dir() or (file is not None and out.resolve() == file.resolve()):
        raise InputError(
            f"--out {out} is {'a folder' if out.is_dir() else 'the experiment'}; give a new file"
        )
    try:
        options = ExportOptions(prefix, int(address, 0))
    except ValueError:
        raise InputError(f"--address {address} is not a number; write such as 0x08010000") from None
    if run is not None:
        if file or settings or beams or angles or elevations:
            raise InputError(
                "--run takes all from the recording; leave out the experiment, --set and the beams"
            )
        codebook, width_hz = recorded_codebook(run, end, name), read_header(run).plan.experiment.band.width_hz
    else:
        experiment = experiment_from(file, settings)
        directions, width_hz = (
            _directions(experiment, end, beams, angles, elevations),
            experiment.band.width_hz,
        )
        codebook = designed_codebook(experiment, end, None if directions else beams, name, *directions or ())
        codebook = replace(codebook, warnings=(*codebook.warnings, *_wrong_end(experiment, end)))
    written = encode_codebook(codebook, name, options)
    write_whole(out, written.content)
    stored = read_codebook(out, name=name)  # all that is reported comes from the file
    stored = replace(stored, warnings=(*codebook.warnings, *written.warnings, *_unused(name, options)))
    array = array_of(stored)
    facts = codebook_metrics(stored, array, width_hz)
    if picture is not None:
        plot(stored, array, picture)
    if as_json:
        print_json({"file": str(out), **facts, "warnings": list(stored.warnings)})
    else:
        each_beam = not facts["levels"] and len(stored.beams) <= _FEW
        show(out, facts, written.checksum, each_beam, width_hz is not None)
    for warning in stored.warnings:
        warn(warning)


def _directions(
    experiment: Experiment, end: EndName, beams: str | None, angles: str | None, elevations: str | None
) -> tuple[list[float], list[float] | None] | None:
    """The azimuths and elevations that the options ask for; None if they ask for a strategy's codebook."""
    count = int(beams) if beams and beams.isdecimal() and len(beams) < 10 else None
    if not (beams is None or beams in CODEBOOKS or 0 < (count or 0) <= limits.RESOLUTION):
        raise InputError(
            f"--beams {beams[:40]} is not one of {', '.join(CODEBOOKS)}, nor a count from 1 to "
            f"{limits.RESOLUTION:,}; give one of those"
        )
    if angles is None and count is None:
        if elevations is not None:
            raise InputError("--elevation-deg needs azimuths; add --angles-deg, or a count as --beams")
        return None
    if count is None and beams not in (None, "sweep"):
        raise InputError(f"--angles-deg makes a sweep; leave out --beams {beams}")
    training = experiment.training
    across: Span | list[float] = Span(*training.azimuth_deg or USUAL_SPAN_DEG)
    upward = None
    if training.elevation_deg and angles is None and end_array(experiment, end).view.axes == 2:
        upward = Span(*training.elevation_deg)
    if angles is not None:
        across = parse_span(angles, "--angles-deg", 180)
    rows = upward if elevations is None else parse_span(elevations, "--elevation-deg", 90)
    azimuths_deg, elevations_deg = sweep_angles(count, across, rows or [0.0])
    return azimuths_deg, elevations_deg if rows else None


def _wrong_end(experiment: Experiment, end: EndName) -> list[str]:
    other = "ms" if end == "bs" else "bs"
    own, far = getattr(experiment, end), getattr(experiment, other)
    if own.model_fields_set or not far.profile.endswith(".toml"):
        return []
    return [
        f"these beams are for the default board, {own.profile}, since only {other}.profile is set; for your own, "
        f"give --end {other}, or set {end}.profile"
    ]


def _unused(name: str, options: ExportOptions) -> list[str]:
    return [
        f"--{option} acts only on the format {own}"
        for option, own, value, usual in zip(
            ExportOptions._fields, ("c", "hex"), options, ExportOptions(), strict=True
        )
        if value != usual and name != own
    ]
