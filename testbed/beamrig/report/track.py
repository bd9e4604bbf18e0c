"""The report of a track: how good the link was over time, where the paths went, and its events and outages."""

import math
from array import array
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from beamrig.link.plan import Plan
from beamrig.plot.style import BLUE, RED, SKY, add_legend, new_figure, number
from beamrig.plot.tracks import MOST_POINTS, Table, mark_events, measure_of, plot_column
from beamrig.report.page import Page, settings_rows
from beamrig.tracking.reader import open_track, rescue_weights, stored_rows
from beamrig.tracking.result import OUTAGE_LOSS_DB, OUTAGE_SHARE, Totals, in_outage
from beamrig.tracking.rows import PATH_FIELDS, TRUE_BEAMS, Row
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Ints

_CURVES = ("time_s", "slots", "rate_true", "rate_ideal", "loss_db", "power_dbm", "gain_db")
_TRUE, _FAINT = "#bdbdbd", "#e0e0e0"
_CLOSE_UP = 200  # frames
_MOST_ROWS = 30
_FAINT_DB = 20  # a true path this far below the frame's strongest is drawn faintly
_LABELS = {
    "aod_deg": "departure (°)",
    "aod_el_deg": "its elevation (°)",
    "aoa_deg": "arrival (°)",
    "aoa_el_deg": "its elevation (°)",
    "gain_db": "path gain (dB)",
}


class Span(NamedTuple):
    """Some frames: a few columns of all of them, with `down` for the outages, and whole `rows` of not too many."""

    table: Table
    rows: list[Row]

    def outages(self) -> Ints:
        """[outage, 2]: the first frame of each, and the one after its last."""
        return np.flatnonzero(np.diff(self.table["down"], prepend=0, append=0)).reshape(-1, 2)


def _span(rows: Iterable[Row]) -> Span:
    columns, events = {name: array("d") for name in (*_CURVES, "down")}, list[str]()
    kept, step = list[Row](), 1
    for place, row in enumerate(rows):
        for name in _CURVES:
            columns[name].append(
                row.get(name, math.nan) if row["detected"] or name != "gain_db" else math.nan
            )
        columns["down"].append(in_outage(row))
        events.append(row.get("event", ""))
        if not place % step:
            kept.append(row)
        if len(kept) > MOST_POINTS:
            kept, step = kept[::2], 2 * step
    table: dict[str, NDArray[Any]] = {name: np.frombuffer(column) for name, column in columns.items()}
    return Span(table | {"event": np.array(events, object)}, kept)


def page(folder: Path) -> Page:
    header, _, ended_at = open_track(folder)
    plan, totals = header.plan, Totals(header.plan, lambda: ())

    def counted(row: Row) -> Row:
        totals.add(row)
        return row

    whole = _span(map(counted, stored_rows(header.folder, plan)))
    if not totals.frames:
        raise InputError(f"the track in {folder} has no finished frame; track again, into a new folder")
    rescue_weights(folder, plan, totals.frames)
    values = {
        "name": folder.resolve().name,
        "plan": plan,
        "result": totals.result(totals.frames == ended_at),
        "whole": whole,
        "measure": measure_of(whole.table),
        "close_up": _close_up(whole, header.folder, plan),
        "events": _event_rows(whole),
        "outages": _outage_rows(whole),
        "limits": (OUTAGE_SHARE, OUTAGE_LOSS_DB),
        "most_rows": _MOST_ROWS,
        "settings": settings_rows(plan.experiment, training=plan.training),
    }
    return Page("track.html", values | {"link_figure": link_figure, "path_figure": path_figure})


def _close_up(whole: Span, folder: Path, plan: Plan) -> Span | None:
    """Of a long track: the frames about its longest outage, or else its first event."""
    count, outages = len(whole.table["down"]), whole.outages()
    moments = (
        outages[np.diff(outages).argmax()] if len(outages) else np.flatnonzero(whole.table["event"] != "")
    )
    if count <= 3 * _CLOSE_UP or not len(moments):
        return None
    first = min(max(int(moments[0]) - _CLOSE_UP // 4, 0), count - _CLOSE_UP)
    return _span(islice(stored_rows(folder, plan), first, first + _CLOSE_UP))


def _event_rows(whole: Span) -> list[dict[str, str]]:
    table, rows = whole.table, []
    since: float | None = None
    for frame in np.flatnonzero(table["event"] != "").tolist():
        event, time_s = table["event"][frame], table["time_s"][frame]
        after = 1e3 * (time_s - since) if event == "recovered" and since is not None else None
        since = None if event == "recovered" else time_s if since is None else since
        row = {"event": event, "frame": f"{frame:,}", "time (s)": f"{time_s:,.3f}"}
        rows.append(row | {"slots": f"{table['slots'][frame]:,.0f}", "after (ms)": number(after, ",.0f")})
    return rows


def _outage_rows(whole: Span) -> list[dict[str, str]]:
    times, outages, rows = whole.table["time_s"], whole.outages(), []
    for first, end in outages[np.argsort(outages[:, 0] - outages[:, 1], kind="stable")].tolist():
        took = f"{1e3 * (times[end] - times[first]):,.0f}" if end < len(times) else "none"
        row = {"from frame": f"{first:,}", "time (s)": f"{times[first]:,.3f}", "frames": f"{end - first:,}"}
        rows.append(row | {"recovery (ms)": took})
    return rows


def link_figure(span: Span, measure: str) -> Figure:
    figure = new_figure(4.4)
    level, slots = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    plot_column(level, span.table, measure)
    mark_events(level, span.table)
    _shade_outages(level, span)
    later = {name: column[span.rows[0]["frame"] == 0 :] for name, column in span.table.items()}
    if len(later["slots"]):
        plot_column(slots, later, "slots")
    slots.set(xlabel="time (s)", ylabel="slots")
    return add_legend(figure)


def _shade_outages(axes: Axes, span: Span) -> None:
    times, outages = span.table["time_s"], span.outages()
    if not len(outages):
        return
    edges = np.append(times, 2 * times[-1] - times[-2] if len(times) > 1 else times[-1] + 1e-3)[outages]
    dot = np.ptp(times) / MOST_POINTS
    bars = [(first, max(last - first, dot)) for first, last in edges.tolist()]
    height = (0, 1) if len(bars) <= 2 * _MOST_ROWS else (0, 0.04)
    where = axes.get_xaxis_transform()
    axes.broken_barh(bars, height, color=RED, alpha=0.2, lw=0, label="outage", transform=where, zorder=0)


def path_figure(span: Span, plan: Plan) -> Figure | None:
    """A panel for each beam number and each angle that the ends have, and one for the gains."""
    beams = [end for end in ("bs", "ms") if any(f"{end}_beam" in row for row in span.rows)]
    names = [
        name
        for name in _LABELS
        if (name == "gain_db" or ("bs" if name.startswith("aod") else "ms") in plan.array_ends)
        and any(name in row for row in span.rows)
        and not (beams and name == "gain_db")
    ]
    if not (count := len(beams) + len(names)):
        return None
    figure = new_figure(0.9 + (3 if count == 1 else 1.9) * count)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for axes, end in zip(panels, beams, strict=False):
        _plot_beams(axes, span.rows, end)
    for axes, name in zip(panels[len(beams) :], names, strict=True):
        _plot_paths(axes, span.rows, name)
    for axes in panels:
        axes.margins(x=0.005)
        axes.grid(visible=True, axis="y")
        mark_events(axes, span.table)
    panels[-1].set_xlabel("time (s)")
    return add_legend(figure)


def _dots(
    axes: Axes, points: list[tuple[float, float]], size: float, colour: str, name: str, alpha: float = 1
) -> None:
    if points:
        style: dict[str, Any] = {"ms": size, "mew": 0, "color": colour, "alpha": alpha}
        axes.plot(*zip(*points, strict=True), "o", label=name, rasterized=True, **style)


def _plot_beams(axes: Axes, rows: list[Row], end: str) -> None:
    for column, style in (
        (TRUE_BEAMS[end == "ms"], (6, _TRUE, "best beam")),
        (f"{end}_beam", (2.5, BLUE, "chosen")),
    ):
        _dots(axes, [(row["time_s"], row[column]) for row in rows if column in row], *style)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylabel(f"{end.upper()} beam")


def _plot_paths(axes: Axes, rows: list[Row], name: str) -> None:
    place = PATH_FIELDS.index(name)
    strong, faint, others, strongest = (list[tuple[float, float]]() for _ in range(4))
    for row in rows:
        true, found = row.get("true_paths", ()), row.get("paths", ()) if row["detected"] else ()
        for path in true:
            kind = faint if path[-1] < true[0][-1] - _FAINT_DB else strong
            kind += [(row["time_s"], path[place])] * (path[place] is not None)
        for rank, path in enumerate(found):
            kind = others if rank else strongest
            kind += [(row["time_s"], path[place])] * (path[place] is not None)
    _dots(axes, faint, 3, _FAINT, f"true, over {_FAINT_DB} dB down")
    _dots(axes, strong, 6, _TRUE, "true")
    _dots(axes, others, 2.5, SKY, "tracked, other")
    _dots(axes, strongest, 2.5, BLUE, "tracked, strongest")
    axes.set_ylabel(_LABELS[name])
    if name == "gain_db" and (levels := [level for _, level in (*strong, *strongest, *others)]):
        axes.set_ylim(bottom=max(axes.get_ylim()[0], min(levels) - 2 * _FAINT_DB))
