from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from beamrig.antenna.calibration_file import stored_calibration
from beamrig.cli.common import AsJson, print_json, print_table, say, warn
from beamrig.experiment import load_experiment
from beamrig.export.metrics import array_of, codebook_metrics
from beamrig.link.plan import end_array
from beamrig.report.codebook import check_plot, plot
from beamrig_profiles import BeamrigError, InputError
from beamrig_profiles.exports import FORMATS, read_codebook
from beamrig_profiles.exports.checksum import ChecksumError

_NARROWEST_HZ = 1e3  # a smaller number was meant in MHz or GHz
_BEAM_TITLES = {
    "asked_deg": "asked °",
    "asked_el_deg": "asked el °",
    "peak_deg": "peak °",
    "peak_el_deg": "peak el °",
    "peak_gain_db": "gain dB",
    "trim_db": "trim dB",
    "edge_loss_db": "edge loss dB",
}

Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="PICTURE", help="Draws the patterns, as .png, .svg or .pdf.")
]


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An export, or a vendor's codebook.")],
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="The board that loads it; by default the file's own."),
    ] = None,
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="That board's element errors, from `calibrate` or a table."),
    ] = None,
    end: Annotated[
        Literal["bs", "ms"] | None, typer.Option(help="Of a file with both tables: bs is tx, and ms is rx.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--format", metavar="F", help=f"{', '.join(FORMATS)}; by default the content tells."),
    ] = None,
    width_hz: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The band at whose edges the loss is given; by default the board's."),
    ] = None,
    picture: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Verifies a codebook file, and shows what its beams do. The status is 1 if its checksum does not hold."""
    if picture is not None:
        check_plot(picture)
    if calibration is not None and profile is None:
        raise InputError("--calibration needs the board that it is for; add --profile")
    side, array = end or "bs", None
    if calibration is not None and end is None and (stored := stored_calibration(calibration)):
        side = stored.end
    if profile is not None:
        settings = {f"{side}.profile": profile, f"{side}.calibration": calibration}
        array = end_array(load_experiment(None, settings), side)
    try:
        codebook = read_codebook(
            file, array.profile if array else None, end and ("tx" if end == "bs" else "rx"), name
        )
    except ChecksumError as error:
        raise BeamrigError(str(error)) from None
    if array is None or calibration is None:
        array = array_of(codebook)
    if width_hz is not None and not _NARROWEST_HZ <= width_hz <= array.profile.carrier_hz:
        raise InputError(
            f"--width-hz {width_hz:g} is not from 1 kHz up to the carrier of {array.profile.carrier_hz:g} Hz; "
            "give the width in Hz, such as 400e6"
        )
    facts = codebook_metrics(codebook, array, width_hz)
    if picture is not None:
        plot(codebook, array, picture)
    if as_json:
        print_json({"file": str(file), **facts, "warnings": list(codebook.warnings)})
    else:
        show(
            file,
            facts,
            f"{codebook.checksum}, which holds" if codebook.checksum else "none in this file",
            True,
            width_hz is not None,
        )
    for warning in codebook.warnings:
        warn(f"{file}: {warning}")


def show(file: Path, facts: dict[str, Any], checksum: str, each_beam: bool, band_asked: bool) -> None:
    """Squint is left out where it rounds to nothing, unless a band was asked for."""
    squints = "edge_loss_db" in facts and (band_asked or round(facts["edge_loss_db"], 2) > 0)
    beams, calibrated = facts["beams"], ", calibrated" * facts["calibrated"]
    count = f"{len(beams)} beam{'s' * (len(beams) > 1)}"
    say(f"{file}: {count} ({facts['kind']}) for {facts['profile']}, {facts['direction']}{calibrated}")
    for label, text in (("made from", facts["made_from"]), ("notes", facts["notes"]), ("checksum", checksum)):
        if text:
            say(f"{label:<10} {' '.join(text.split())}")
    if squints:
        edges = f"the edges of {facts['width_hz'] / 1e6:,g} MHz"
        say(f"{'squint':<10} a beam loses up to {facts['edge_loss_db']:.2f} dB at {edges}")
    if facts["levels"]:
        say()
        rows = [
            [
                *(str(level[key]) for key in ("level", "beams")),
                *(f"{level[key]:.1f}" for key in ("gain_db", "ripple_db", "leakage_db")),
                f"{level['wins']:.1%}",
            ]
            for level in facts["levels"]
        ]
        print_table(["level", "beams", "gain dB", "ripple dB", "leakage dB", "wins"], rows, left=0)
    if each_beam:
        titles = {
            **({"level": "level", "sector": "sector"} if facts["levels"] else {}),
            **({"sector": "entry"} if facts["kind"] == "foreign" else {}),
            **{key: title for key, title in _BEAM_TITLES.items() if key in beams[0]},
        }
        if not squints:
            titles.pop("edge_loss_db", None)
        rows = [
            [str(number), *(f"{beam[key]:.2f}" if "_" in key else str(beam[key]) for key in titles)]
            for number, beam in enumerate(beams)
        ]
        say()
        print_table(["beam", *titles.values()], rows, left=0)
