"""A track over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from beamrig.plot.style import BLUE, GREEN, GREY, ORANGE, RED, axes_or_current
from beamrig.tracking.result import TrackResult
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real

Table = Mapping[str, NDArray[Any]]

_MEASURES = {
    "loss_db": "loss (dB)",
    "rate_true": "rate (bit/s/Hz)",
    "power_dbm": "power (dBm)",
    "gain_db": "strongest path (dB)",
}
"""How good the link is, the most telling first."""

MOST_POINTS = 1500  # about a plot's width in dots
_MOST_EVENTS = 24  # more lines would hide the curves
_EVENTS: dict[str, tuple[str, Any]] = {
    "blocked": (ORANGE, "--"),
    "recovered": (GREEN, ":"),
    "lost": (RED, "-"),
}


def plot_track(track: TrackResult, column: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draws a column of a track's table over time, with its events.

    Parameters
    ----------
    track
        What `beamrig.track` or `beamrig.read_track` returned.
    column
        By default the first that has values of `loss_db`, `rate_true`, `power_dbm` and `gain_db`. A long track is
        drawn as means, within a band from the least value to the greatest.

    Examples
    --------
    >>> import beamrig
    >>> plot_track(beamrig.track(frames=20)).get_ylabel()
    'rate (bit/s/Hz)'
    """
    if not isinstance(track, TrackResult):
        raise InputError(
            f"a {type(track).__name__} is no track; give what beamrig.track or read_track returned"
        )
    filled = [
        name for name, values in track.table.items() if values.dtype != object and np.isfinite(values).any()
    ]
    if column is not None and column not in filled:
        raise InputError(f"this track has no values of {column!r}; use one of {', '.join(filled)}")
    ax = axes_or_current(ax)
    plot_column(ax, track.table, column or measure_of(track.table))
    mark_events(ax, track.table)
    ax.set_xlabel("time (s)")
    return ax


def measure_of(table: Table) -> str:
    return next((name for name in _MEASURES if np.isfinite(table[name]).any()), "gain_db")


def plot_column(ax: Axes, table: Table, column: str) -> None:
    if column == "rate_true":
        _curve(ax, table["time_s"], table["rate_ideal"], GREY, "ideal", 2.5)
    _curve(ax, table["time_s"], table[column].astype(np.float64), BLUE, "tracked", 1.1)
    ax.set_ylabel(_MEASURES.get(column, column))
    if column in ("rate_true", "loss_db", "slots"):
        ax.set_ylim(0, max(1.08 * ax.dataLim.ymax, 1))
    ax.margins(x=0.005)
    ax.grid(visible=True, axis="y")


def _curve(ax: Axes, times: Real, values: Real, colour: str, name: str, width: float) -> None:
    if len(times) > MOST_POINTS:
        firsts = np.arange(0, len(times), -(-len(times) // (MOST_POINTS // 3)))
        known = np.add.reduceat(np.isfinite(values), firsts, dtype=np.int64)
        band = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
        times, values = (
            times[firsts],
            np.add.reduceat(np.nan_to_num(values), firsts) / np.where(known, known, np.nan),
        )
        if colour != GREY:
            ax.fill_between(times, *band, color=colour, alpha=0.2, lw=0)
    ax.plot(times, values, color=colour, lw=width, label=name, marker="o" if len(times) == 1 else "")


def mark_events(ax: Axes, table: Table) -> None:
    """Lines across the axes; or where they would be too many, a row of marks for each kind along the top."""
    crowded = np.count_nonzero(table["event"] != "") > _MOST_EVENTS
    for row, (name, (colour, dashes)) in enumerate(_EVENTS.items()):
        if len(times := table["time_s"][table["event"] == name]):
            step = (np.ptp(table["time_s"]) or 1) / MOST_POINTS
            times = times[np.unique(times // step, return_index=True)[1]]
            low, high = (0.98 - 0.02 * row, 1 - 0.02 * row) if crowded else (0, 1)
            ax.vlines(
                times,
                low,
                high,
                colors=colour,
                linestyles="-" if crowded else dashes,
                label=name,
                lw=1,
                transform=ax.get_xaxis_transform(),
                zorder=1,
            )
