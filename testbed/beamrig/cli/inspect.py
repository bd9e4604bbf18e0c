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

_BEAM_TITLES = {
    "asked_deg": "asked °",
    "asked_el_deg": "asked el °",
    "peak_deg": "peak °",
    "peak_el_deg": "peak el °",
    "peak_gain_db": "gain dB",
    "trim_db": "trim dB",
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
    facts = codebook_metrics(codebook, array)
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
        )
    for warning in codebook.warnings:
        warn(f"{file}: {warning}")


def show(file: Path, facts: dict[str, Any], checksum: str, each_beam: bool) -> None:
    beams, calibrated = facts["beams"], ", calibrated" * facts["calibrated"]
    count = f"{len(beams)} beam{'s' * (len(beams) > 1)}"
    say(f"{file}: {count} ({facts['kind']}) for {facts['profile']}, {facts['direction']}{calibrated}")
    for label, text in (("made from", facts["made_from"]), ("notes", facts["notes"]), ("checksum", checksum)):
        if text:
            say(f"{label:<10} {' '.join(text.split())}")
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
        rows = [
            [str(number), *(f"{beam[key]:.2f}" if "_" in key else str(beam[key]) for key in titles)]
            for number, beam in enumerate(beams)
        ]
        say()
        print_table(["beam", *titles.values()], rows, left=0)
