from pathlib import Path
from typing import Annotated

import typer

from beamrig.api.calibrate import calibrate
from beamrig.api.devices import SIMULATED, is_simulated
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
from beamrig.experiment import EndName, Experiment, end_profile
from beamrig_profiles import InputError

EndUnderTest = Annotated[EndName, typer.Option(help="The end to measure.")]
Angle = Annotated[
    float,
    typer.Option(
        metavar="A",
        help="The azimuth at which this end sees the other, positive towards the high-numbered elements or columns.",
    ),
]
Elevation = Annotated[
    float, typer.Option(metavar="E", help="How far above its horizon this end sees the other.")
]
_MOST_ROWS = 16


def warn_if_simulated(experiment: Experiment, end: EndName, bs: str, ms: str) -> None:
    """A forgotten URI gives figures that look just like a measurement's."""
    if is_simulated(bs) and is_simulated(ms) and (board := end_profile(experiment, end)).commands:
        warn(
            f"{board.name} was only simulated; to measure the board, add its port, as in --{end} text:/dev/ttyACM0"
        )


def command(
    end: EndUnderTest,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Saves the calibration here, as JSON.")],
    file: ExperimentFile = None,
    settings: Settings = None,
    angle_deg: Angle = 0,
    elevation_deg: Elevation = 0,
    bs: BsUri = SIMULATED,
    ms: MsUri = SIMULATED,
    receiver: ReceiverUri = None,
    as_json: AsJson = False,
) -> None:
    """Measures each element's gain and phase over the air, with the other end at a known angle."""
    experiment = experiment_from(file, settings)
    if file is not None and out.exists() and out.samefile(file):
        raise InputError(f"--out {out} is the experiment itself; give another name, such as {end}.json")
    found = calibrate(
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
        print_json(found.model_dump() | {"dead": found.dead})
    else:
        if len(found.elements) <= _MOST_ROWS:
            rows = [
                [str(e.element), "dead", ""]
                if e.dead
                else [
                    str(e.element),
                    f"{e.gain_db:+.2f} ± {e.gain_std_db:.2f}",
                    f"{e.phase_deg:+.1f} ± {e.phase_std_deg:.1f}",
                ]
                for e in found.elements
            ]
            print_table(["element", "gain, dB", "phase, °"], rows)
            say()
        how = "coherently" if found.method == "coherent" else "from powers alone"
        say(f"measured     {len(found.elements)} elements of {found.profile} {how}, in {found.slots:,} slots")
        say(
            f"uncertainty  {found.phase_std_deg:.1f}° and {found.gain_std_db:.2f} dB (one standard deviation)"
        )
        say(f"dead         {', '.join(map(str, found.dead)) or 'none'}")
        say(f"saved        in {out}; apply it with --set {found.end}.calibration={out}")
        say(f"             and plot it with `beamrig report {out}`")
    for warning in found.warnings:
        warn(warning)
    warn_if_simulated(experiment, end, bs, ms)
