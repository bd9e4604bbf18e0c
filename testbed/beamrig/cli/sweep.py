import contextlib
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from beamrig.cli.common import (
    AsJson,
    ExperimentFile,
    Settings,
    experiment_from,
    print_json,
    print_table,
    say,
    warn,
)
from beamrig.cli.progress import progress_bar
from beamrig.sweep import Summary, sweep
from beamrig.sweep.grid import label, parse_vary, spelled
from beamrig.sweep.rows import TRIALS
from beamrig_profiles import BeamrigError

_MOST_FAILURES = 5
_MEANS = {  # a column's title and format
    "slots": ("slots", ",.0f"),
    "training_snr_db": ("train dB", "z.1f"),
    "detected": ("detected", ".1%"),
    "rate_analog": ("analog", ".2f"),
    "rate_known": ("known", ".2f"),
    "rate_measured": ("measured", ".2f"),
    "rate_true": ("rate", ".2f"),
    "rate_ideal": ("ideal", ".2f"),
}


def command(
    trials: Annotated[int, typer.Option(metavar="N", help="Trials at each point; more extends a sweep.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The sweep's folder; the same command resumes it.")
    ],
    file: ExperimentFile = None,
    settings: Settings = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B", help="Values of a key; repeat it for a grid. K1,K2=[A,B],... pairs keys."
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Runs on this Dask cluster instead.")
    ] = None,
    save_weights: Annotated[bool, typer.Option("--save-weights", help="Also writes weights.npz.")] = False,
    baselines: Annotated[
        bool, typer.Option("--baselines", help="Adds rate_known and rate_analog, which see the true channel.")
    ] = False,
    verify: Annotated[bool, typer.Option("--verify", help="Adds rate_measured, from pilots.")] = False,
    as_json: AsJson = False,
) -> None:
    """Runs many trials on the simulated devices, over any keys."""
    experiment, values = experiment_from(file, settings), parse_vary(vary or [])
    with (
        progress_bar("trials", "sweep") as progress,
        contextlib.redirect_stdout(sys.stderr),
    ):  # a user's strategy may print
        points = sweep(
            experiment,
            trials=trials,
            out=out,
            vary=values,
            workers=workers,
            scheduler=scheduler,
            save_weights=save_weights,
            baselines=baselines,
            verify=verify,
            progress=progress,
            note=warn,
        )
    failed = sum(point.failed for point in points)
    if as_json:
        print_json({"out": str(out), "trials": trials, "failed": failed, "points": list(map(asdict, points))})
    else:
        _table(points, failed > 0)
        say(f"Means of {trials:,} trials a point; rates in bit/s/Hz. Each trial is in {out / TRIALS}")
    for point in [point for point in points if point.failed][:_MOST_FAILURES]:
        place = f" at {label(point.settings)}" if point.settings else ""
        warn(f"{point.failed:,} of {point.trials:,} trials failed{place}; the first is {point.first_failure}")
    if failed == trials * len(points):
        raise BeamrigError(f"every trial failed; the error column of {out / TRIALS} has the causes")


def _table(points: tuple[Summary, ...], failures: bool) -> None:
    """What the training has alike at every point is said once, to leave the table narrow."""
    varied = {key: [spelled(point.settings[key]) for point in points] for key in points[0].settings}
    columns, alike = dict(varied), []
    for name, (title, form) in _MEANS.items():
        cells = [format(point.means[name], form) if name in point.means else "" for point in points]
        if any(cells) and (name.startswith("rate") or len(set(cells)) > 1):
            columns[title] = cells
        elif any(cells):
            alike.append(f"{title} {cells[0]}")
    columns["share, 95%"] = list(map(_share, points))
    if any(point.loss_90_db is not None for point in points):
        columns["loss dB, mean"] = [
            f"{point.means['loss_db']:.2f}" if "loss_db" in point.means else "" for point in points
        ]
        columns["90th percentile"] = [
            "" if point.loss_90_db is None else f"{point.loss_90_db:.2f}" for point in points
        ]
    if failures:
        columns["failed"] = [f"{point.failed:,}" for point in points]
    print_table(list(columns), list(map(list, zip(*columns.values(), strict=True))), left=len(varied))
    say(f"\nEverywhere: {', '.join(alike)}." if alike else "")


def _share(point: Summary) -> str:
    if point.share is None:
        return ""
    return f"{point.share:.3f}" + (
        f" ±{point.share_interval[1] - point.share:.3f}" if point.share_interval else ""
    )
