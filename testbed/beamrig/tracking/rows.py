"""A frame as plain values: a line of frames.csv, which with its lists of paths is also a line of the journal."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamrig.antenna.paths import Path
from beamrig.link.result import Result
from beamrig.protocol.strategy import LinkEvent

Row = dict[str, Any]
"""By column, without those that have no value; and `paths`, `true_paths` and `warnings`, where there are any."""

ANGLES = ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg")
PATH_FIELDS = (*ANGLES, "gain_db")
"""A path of a Row is a list of these. The strongest also has columns of these names."""

_COUNTS = ("slots", "feedback_bits", "report_bits", "retaken_slots")
_FLAGS = ("detected", "air_time_partial")
_LEVELS = ("training_snr_db", "air_time_us", "noise_db", "power_dbm", "noise_floor_dbm")
_OUTCOME = ("bs_beam", "ms_beam", "loss_db", "rate_measured", "rate_true", "rate_ideal")
_OF_RESULT = (*_COUNTS, *_FLAGS, *_OUTCOME, *_LEVELS, "samples_sha256")
TRUE_BEAMS = ("true_bs_beam", "true_ms_beam")
_TRUE = (*(f"true_{name}" for name in PATH_FIELDS), *TRUE_BEAMS)
COLUMNS = ("frame", "event", "time_s", *_OF_RESULT[:-1], *PATH_FIELDS, *_TRUE, "samples_sha256")
HEADER = (",".join(COLUMNS) + "\n").encode()
SCORES = ("loss_db", "rate_true", "rate_ideal", *_TRUE, "true_paths")
"""What only the true channel can tell."""

_TEXTS = ("event", "samples_sha256")
_MOST_PATHS = 8  # a ray trace has hundreds, of which a plot can show the strongest few


class TrackedFrame(NamedTuple):
    """A finished frame, as `track` hands it to `on_frame`.

    Parameters
    ----------
    number, total
        It counts from 0. `total` is how many frames the track is to have, and None if it has no end.
    time_s
        When it began, from the start of frame 0.
    event
        "blocked", "recovered", "lost" or None.
    result
        Its paths, weights, slots, bits and rates.

    Examples
    --------
    >>> import beamrig
    >>> _ = beamrig.track(frames=2, on_frame=lambda frame: print(frame.number, frame.time_s))
    0 0.0
    1 0.01
    """

    number: int
    total: int | None
    time_s: float
    event: LinkEvent | None
    result: Result


def row_of(frame: TrackedFrame) -> Row:
    result = frame.result
    row: Row = {"frame": frame.number, "event": frame.event, "time_s": frame.time_s}
    row |= {name: getattr(result, name) for name in _OF_RESULT}
    for prefix, paths in (("", result.paths), ("true_", result.true_paths)):
        if paths:
            row |= {prefix + name: getattr(paths[0], name) for name in PATH_FIELDS}
            row[f"{prefix}paths"] = _listed(paths)
    row["warnings"] = list(result.warnings) or None
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in row.items()
        if value is not None
    }


def _listed(paths: Sequence[Path]) -> list[list[float | None]]:
    values = ([getattr(path, name) for name in PATH_FIELDS] for path in paths[:_MOST_PATHS])
    return [[None if value is None else round(value, 2) for value in path] for path in values]


def csv_line(row: Row) -> bytes:
    cells = (str(row.get(name, "")) for name in COLUMNS)
    line = ",".join(cells).replace("True", "true").replace("False", "false")
    return f"{line}\n".encode()


def columns_of(lines: Iterable[bytes]) -> dict[str, NDArray[Any]]:
    """From `csv_line`s. A number that is missing is NaN, and a missing event is empty."""
    kinds: dict[str, Any] = dict.fromkeys(COLUMNS, np.float64) | dict.fromkeys(("frame", *_COUNTS), np.int64)
    kinds |= dict.fromkeys(_FLAGS, np.bool_) | dict.fromkeys(_TEXTS, object)
    parsers = {np.float64: lambda cell: float(cell or "nan"), np.bool_: "true".__eq__}
    converters: dict[int | str, Any] = {
        place: parsers[kinds[name]] for place, name in enumerate(COLUMNS) if kinds[name] in parsers
    }
    table, rest = np.empty(0, list(kinds.items())), iter(lines)
    if first := next(rest, None):
        text = chain([first], rest)
        table = np.loadtxt(text, table.dtype, delimiter=",", converters=converters, ndmin=1, encoding="ascii")
    return {name: table[name] for name in COLUMNS}
