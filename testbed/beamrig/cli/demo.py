import itertools
from pathlib import Path
from typing import Annotated

import typer

from beamrig.api.run import run
from beamrig.cli.common import say
from beamrig.cli.init import STARTERS
from beamrig.cli.summary import show_paths
from beamrig.report import report


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder for the run; runs/demo-N without one.")
    ] = None,
) -> None:
    """Runs a simulated example, explains its result, and writes its report."""
    folders = (Path("runs", f"demo-{number}") for number in itertools.count(1))
    folder = out or next(folder for folder in folders if not folder.exists())
    say("A simulated 8 × 8 panel sends to a 4 × 8 panel at 28 GHz. Neither knows where the other is.")
    result = run(STARTERS / "panels.toml", out=folder)
    assert result.rate_true and result.rate_ideal
    say(f"From {result.slots} measurements with random beams, the receiver found these paths:\n")
    show_paths(result, notes=False)
    bits = result.feedback_bits + result.report_bits
    say(f"It told the sender in {bits} bits, and both steered their beams along the paths.")
    say(
        f"The link carries {result.rate_true:.1f} bit/s/Hz in {len(result.streams)} streams: "
        f"{result.rate_true / result.rate_ideal:.1%} of what ideal arrays that knew the channel would.\n"
    )
    say(f"report    {report(folder).absolute()}")
    say("next      `beamrig init panels.toml --job panels` writes this experiment for you to change")
