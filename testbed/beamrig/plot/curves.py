"""A sweep's curves: means against a varied key, and distributions and directions of the trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from beamrig.plot.angles import degree_ticks
from beamrig.plot.style import label, number, spread
from beamrig_profiles.arrays import Real

_MOST_TICKS = 16
_MOST_MARKERS = 30  # more points are drawn finely
_MOST_STEPS, _MOST_DOTS = 1000, 2000
_LOG_SPAN = 16  # from the least value to the most, for a logarithmic axis
_LETTERS_A_TICK = 6


def plot_means(axes: Axes, x: Real, means: Real, intervals: Real | None = None, **look: Any) -> Axes:
    """A curve of `means` [point], with bars over `intervals` [point, 2]. NaN leaves a gap.

    >>> from matplotlib.figure import Figure
    >>> len(plot_means(Figure().subplots(), np.array([0, 10]), np.array([2.1, 4.7]), label="mine").lines)
    1
    """
    fine = len(x) > _MOST_MARKERS
    (line,) = axes.plot(x, means, **{"markersize": 2 if fine else 5, "zorder": 3, **look})
    if intervals is not None and not np.isnan(intervals).all():
        bars: dict[str, Any] = {"lw": 0.5, "capsize": 0} if fine else {"lw": 1, "capsize": 3}
        axes.errorbar(x, means, np.abs(intervals.T - means), fmt="none", color=line.get_color(), **bars)
    return axes


def plot_distribution(axes: Axes, values: Real, **look: Any) -> Axes:
    """The percentage of `values` [trial] at or below each level."""
    ranks = spread(len(values), _MOST_STEPS) + 1
    x, y = np.sort(values)[ranks - 1], 100 * ranks / max(len(values), 1)
    axes.plot(np.append(x[:1], x), np.append(0 * y[:1], y), drawstyle="steps-post", **look)
    axes.set_ylim(-1, 101)
    axes.grid(visible=True)
    return axes


def plot_trials(axes: Axes, azimuth_deg: Real, elevation_deg: Real, percent: Real) -> Axes:
    """A dot for each trial [trial] at its direction, coloured from 0 to 100%, with the lowest on top."""
    shown = spread(len(percent), _MOST_DOTS)
    shown = shown[np.argsort(-percent[shown])]
    axes.scatter(
        azimuth_deg[shown], elevation_deg[shown], 14, percent[shown], vmin=0, vmax=100, cmap="viridis_r"
    )
    axes.update_datalim([(-60, -30), (60, 30)])
    axes.set(xlabel="azimuth (°)", ylabel="elevation (°)")
    degree_ticks(axes.xaxis)
    degree_ticks(axes.yaxis)
    axes.grid()
    return axes


def category_axis(axes: Axes, names: Sequence[str], room: int) -> None:
    """Names the places 0, 1, ... along x, where `room` letters fit."""
    every = -(-len(names) // _MOST_TICKS)
    texts = [label(text, 22) for text in names[::every]]
    tilted = (max(map(len, texts)) + 1) * len(texts) > room
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if tilted else {}
    axes.set_xticks(range(0, len(names), every), texts, **slant)
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.grid(axis="y")


def number_axis(axes: Axes, values: Sequence[float], room: int, may_be_log: bool) -> None:
    """Ticks at the values themselves, if they are few and evenly spaced on a linear or a logarithmic scale."""
    numbers, most = np.sort(values), room // _LETTERS_A_TICK
    gaps = np.diff(numbers)
    widening = gaps.max() > 3 * gaps.min()
    if may_be_log and widening and 0 < _LOG_SPAN * numbers[0] <= numbers[-1]:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        if len(numbers) <= most or numbers[-1] < 100 * numbers[0]:
            axes.set_xticks(numbers[:: -(-len(numbers) // most)])
    elif len(numbers) <= most and not widening:
        axes.set_xticks(numbers)
    else:
        axes.xaxis.set_major_locator(
            MaxNLocator(most - 1, integer=not (numbers % 1).any(), steps=[1, 2, 5, 10])
        )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value, "g")))
    axes.grid()
