"""A sweep's points as a table, for pandas and for a notebook's eyes."""

from collections.abc import Iterable, Sequence
from typing import Any

from beamrig.numerics.notebook import cell, html_table, html_warnings
from beamrig.sweep.grid import label, spelled
from beamrig.sweep.summary import Summary

_SHOWN = ("trials", "slots", "detected", "rate_true", "rate_ideal", "share", "loss_db")
_MOST_LINES = 12


def point_rows(points: Iterable[Summary]) -> list[dict[str, Any]]:
    rows = []
    for point in points:
        row: dict[str, Any] = {
            key: value if isinstance(value, int | float) else str(spelled(value))
            for key, value in point.settings.items()
        }
        row |= {"trials": point.trials, "failed": point.failed, **point.means, "share": point.share}
        for name, interval in (("share", point.share_interval), ("rate_true", point.rate_interval)):
            row |= zip((f"{name}_low", f"{name}_high"), interval or (None, None), strict=True)
        rows.append(row | {"loss_90_db": point.loss_90_db})
    names = dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    return [{name: row.get(name) for name in names} for row in rows]


def as_html(points: Sequence[Summary], warnings: Iterable[str] = ()) -> str:
    return html_table("Means at each point", _brief(points)) + html_warnings([*warnings, *_failures(points)])


def as_text(points: Sequence[Summary], warnings: Iterable[str] = ()) -> str:
    rows = _brief(points)
    table = [list(rows[0]), *([cell(value) for value in row.values()] for row in rows[:_MOST_LINES])]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in table]
    lines += [f"and {len(rows) - _MOST_LINES:,} more points"] * (len(rows) > _MOST_LINES)
    return "\n".join([*lines, *(f"warning: {text}" for text in (*warnings, *_failures(points)))])


def _brief(points: Sequence[Summary]) -> list[dict[str, Any]]:
    shown = *points[0].settings, *_SHOWN
    return [{name: row[name] for name in shown if name in row} for row in point_rows(points)]


def _failures(points: Sequence[Summary]) -> list[str]:
    return [
        f"{sum(point.failed for point in points):,} trials failed; the first is {first.first_failure}"
        + f", at {label(first.settings)}" * bool(first.settings)
        for first in [point for point in points if point.failed][:1]
    ]
