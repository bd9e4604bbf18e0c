"""What the commands share: their usual arguments, and printing."""

import json
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from beamrig.experiment import Experiment, load_experiment
from beamrig.experiment.loading import parse_settings

ExperimentFile = Annotated[
    Path | None,
    typer.Argument(metavar="[EXPERIMENT]", help="A TOML file; the reference link without one."),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Sets an experiment key; repeatable.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Prints one JSON object and nothing else.")]
Stages = Annotated[
    bool, typer.Option("--stages", help="Also lists each stage of the training, with its feedback.")
]
BsUri = Annotated[str, typer.Option("--bs", metavar="URI", help="The base station, which transmits.")]
MsUri = Annotated[str, typer.Option("--ms", metavar="URI", help="The mobile station, which receives.")]
ReceiverUri = Annotated[
    str | None, typer.Option("--receiver", metavar="URI", help="An instrument that takes the MS's readings.")
]


def experiment_from(file: Path | None, settings: list[str] | None) -> Experiment:
    return load_experiment(file, parse_settings(settings or []))


def plain(text: object) -> str:
    """Text without control characters, so that a name from a file or a device cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "?", str(text))


def say(text: str = "") -> None:
    print(plain(text), flush=True)


def warn(text: str) -> None:
    print(f"warning: {plain(text)}", file=sys.stderr, flush=True)


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def print_table(columns: list[str], rows: list[list[str]], left: int = 1) -> None:
    print(table_text(columns, rows, left, styled=True), end="", flush=True)


def table_text(columns: list[str], rows: list[list[str]], left: int = 1, styled: bool = False) -> str:
    """A table whose first `left` columns are text, and the rest numbers. Cells are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, name in enumerate(columns):
        table.add_column(plain(name), justify="left" if number < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    width, terminal = None if sys.stdout.isatty() else 160, None if styled else False
    console = Console(markup=False, highlight=False, emoji=False, width=width, force_terminal=terminal)
    with console.capture() as captured:
        console.print(table)
    return captured.get()
