"""trials.csv: one line a trial, which a spreadsheet reads as numbers and text and never as a formula."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from beamrig.sweep.grid import spelled
from beamrig_profiles import InputError

TRIALS = "trials.csv"
RESULTS = (
    "slots",
    "training_snr_db",
    "feedback_bits",
    "report_bits",
    "retaken_slots",
    "air_time_us",
    "detected",
    "aod_deg",
    "aoa_deg",
    "true_aod_deg",
    "true_aoa_deg",
    "rate_true",
    "rate_ideal",
)
ANGLES = ("aod_el_deg", "aoa_el_deg", "true_aod_el_deg", "true_aoa_el_deg", "aod_error_deg", "aoa_error_deg")
"""Sweeps of release 0.1 lack these columns."""
SELECTION = ("bs_beam", "ms_beam", "loss_db")
"""Only sweeps with a strategy that selects among beams have these."""
TEXTS = ("samples_sha256", "error")

_LONGEST_CELL = 2000
_LONGEST_LINE = 1 << 20
_BREAKS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_FORMULA = re.compile(r"(?:^|(?<=;))(?=[\s\"]*[=+\-@])")  # some locales split cells at semicolons


def columns(varied: Iterable[str], extra: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(["trial", "point", *varied, "seed", *RESULTS, *extra, *TEXTS]))


def line(values: Iterable[Any]) -> bytes:
    return (",".join(map(cell, values)) + "\n").encode(errors="replace")


def cell(value: Any) -> str:
    if isinstance(value, float):
        if not math.isfinite(value):
            raise ValueError(f"a result is {value}")
        return float.__repr__(value)
    if value is None:
        return ""
    if type(value) is int:
        return str(value)
    return quoted(_FORMULA.sub("'", _BREAKS.sub(" ", spelled(value)[:_LONGEST_CELL])))


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text or ";" in text else text


class Row(NamedTuple):
    """`end` is the place in the file just after the row, whose line is `number`."""

    point: int
    trial: int
    cells: dict[str, str]
    number: int
    end: int


def header_line(path: Path, names: list[str]) -> bytes:
    """The file's own, if it differs only by a byte-order mark or CRLF, as after git or an editor on Windows."""
    plain = line(names)
    if not path.exists():
        return plain
    with path.open("rb") as file:
        first = file.readline(_LONGEST_LINE)
    return first if first.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n") == plain else plain


def scan(path: Path, names: list[str], points: int) -> Iterator[Row]:
    """The whole rows, in the file's order. A last line that was cut short is passed over.

    Each point's trials must count up from 0, as a sweep writes them.
    """
    if not path.exists():
        return
    done = [0] * points
    with path.open("rb") as file:
        header, first = header_line(path, names), file.readline(_LONGEST_LINE)
        if first != header:
            if header.startswith(first.rstrip(b"\0")):
                return
            raise damaged(path, 1)
        end = len(header)
        for number, raw in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 2):
            if not raw.endswith(b"\n") and (len(raw) < _LONGEST_LINE or raw.endswith(b"\0")):
                return
            try:
                text = raw[:-1].decode()
                cells = dict(zip(names, next(csv.reader([text])), strict=True))
                point, trial = int(cells["point"]), int(cells["trial"])
            except (ValueError, csv.Error):
                raise damaged(path, number) from None
            if not 0 <= point < points or trial != done[point]:
                raise damaged(path, number)
            done[point] += 1
            end += len(raw)
            yield Row(point, trial, cells, number, end)


def damaged(path: Path, number: int) -> InputError:
    return InputError(
        f"{path}, line {number}: this is not as the sweep wrote it, so it may have been saved from a "
        "spreadsheet; move the file away, and the same sweep command makes it anew"
    )
