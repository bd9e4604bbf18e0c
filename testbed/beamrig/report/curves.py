"""A sweep's plots: means against the varied key, and distributions over the trials."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from beamrig.report.layout import Chart, Factor
from beamrig.report.page import Plot
from beamrig.report.style import INK, label, legend, new_figure, series, spread
from beamrig.sweep import Summary, Sweep
from beamrig_profiles.arrays import Real

_RATE_LABEL = "rate (bit/s/Hz)"
_SHARE_LABEL = "share of the ideal rate (%)"
_BASELINES = {  # a column's name in the legend, its dashes, and its marker
    "rate_ideal": ("ideal (SVD)", (0, (6, 2)), "_"),
    "rate_known": ("hybrid, known channel", (0, (4, 1.5, 1, 1.5)), "1"),
    "rate_analog": ("analog, known channel", (0, (1, 1.5)), "+"),
    "rate_measured": ("measured from pilots", "", "x"),
}
_MARKER_SIZES = {"_": 20, "1": 9, "+": 9, "x": 6}  # the dash must not pass for the cap of an error bar
_COSTS = {  # a column's label and scale
    "slots": ("training slots", 1),
    "training_snr_db": ("training SNR (dB)", 1),
    "detected": ("detected (% of trials)", 100),
}
_MOST_TICKS = 16
_MOST_MARKERS = 30
_MOST_STEPS = 1000
_LOG_SPAN = 16

Entries = list[tuple[Artist, str]]
Interval = tuple[float, float] | None


def _places(across: Factor, chart: Chart) -> list[tuple[Real, list[int]]]:
    """Each curve's x, rising, and its points. Within a category, the curves stand side by side."""
    placed = []
    for number, points in enumerate(chart.curves.values()):
        shift = (number - (len(chart.curves) - 1) / 2) * min(0.15, 0.7 / len(chart.curves))
        steps = [across.steps[point] for point in points]
        x = np.array([across.numbers[step] if across.numbers else step + shift for step in steps])
        placed.append((np.sort(x), [points[place] for place in np.argsort(x)]))
    return placed


def _x_axis(axes: Axes, across: Factor, room: int) -> None:
    """`room` is how many letters fit along it."""
    axes.set_xlabel(
        "\n".join(label(part, room) for part in across.title.split(", "))
        if len(across.title) > room
        else across.title
    )
    axes.grid(axis="both" if across.numbers else "y")
    if across.numbers is None:
        every = -(-len(across.labels) // _MOST_TICKS)
        texts = [label(text, 22) for text in across.labels[::every]]
        tilted = (max(map(len, texts)) + 1) * len(texts) > room
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if tilted else {}
        axes.set_xticks(range(0, len(across.labels), every), texts, **slant)
        axes.set_xlim(-0.5, len(across.labels) - 0.5)
        return
    numbers = np.sort(across.numbers)
    gaps = np.diff(numbers)
    widening = len(gaps) > 1 and gaps.max() > 3 * gaps.min()
    if widening and numbers[0] > 0 and numbers[-1] >= _LOG_SPAN * numbers[0] and "(dB" not in across.title:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        if len(numbers) <= room // 6 or numbers[-1] < 100 * numbers[0]:
            axes.set_xticks(numbers[:: -(-len(numbers) // (room // 6))])
    elif len(numbers) <= room // 6 and not widening:
        axes.set_xticks(numbers)
    else:
        axes.xaxis.set_major_locator(
            MaxNLocator(room // 7, integer=bool((numbers % 1 == 0).all()), steps=[1, 2, 5, 10])
        )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))


def _look(across: Factor, number: int) -> dict[str, Any]:
    """Categories are not joined, since nothing lies between them."""
    look = series(number) | {"linestyle": "-" if across.numbers else ""}
    return look | {"markersize": 5 if len(across.labels) <= _MOST_MARKERS else 2}


def _draw(
    axes: Axes,
    sweep: Sweep,
    across: Factor,
    chart: Chart,
    value: Callable[[Summary], tuple[float | None, Interval]],
    scale: float = 1,
) -> Entries:
    """Every curve of `value`, a mean and its interval; a point that has none leaves a gap."""
    entries: Entries = []
    for number, (name, (x, points)) in enumerate(zip(chart.curves, _places(across, chart), strict=True)):
        found = [value(sweep.points[point]) for point in points]
        rows = [(math.nan if mean is None else mean, *(bounds or (math.nan,) * 2)) for mean, bounds in found]
        means, low, high = scale * np.array(rows).T
        look = _look(across, number)
        if not np.isnan(low).all():
            bars = np.abs([means - low, high - means])
            thin = len(x) > _MOST_MARKERS
            axes.errorbar(
                x,
                means,
                bars,
                fmt="none",
                color=look["color"],
                lw=0.5 if thin else 1,
                capsize=0 if thin else 3,
            )
        entries.append((axes.plot(x, means, gid="mean", zorder=3, **look)[0], label(name)))
    return entries


def _baselines(axes: Axes, sweep: Sweep, across: Factor, chart: Chart) -> Entries:
    """One that is the same for every curve is drawn once, in black."""
    entries: Entries = []
    placed = _places(across, chart)
    for column, (name, dashes, marker) in _BASELINES.items():
        means = np.array(
            [[sweep.points[p].means.get(column, math.nan) for p in points] for _, points in placed]
        )
        if np.isnan(means).all():
            continue
        look: dict[str, Any] = {"linewidth": 1, "gid": column, "linestyle": dashes}
        if not (across.numbers and dashes):
            look |= {"linestyle": "", "marker": marker, "markersize": _MARKER_SIZES[marker]}
        shared = np.allclose(means, means[0], equal_nan=True)
        for number, (x, _) in enumerate(placed[:1] if shared and across.numbers else placed):
            axes.plot(x, means[number], color=INK if shared else series(number)["color"], **look)
        entries.append((Line2D([], [], color=INK, **look), name))
    return entries


def _under(plot: Plot, entries: Entries, title: str) -> Plot:
    longest = max((len(text) for _, text in entries), default=0)
    legend(plot.figure, entries, min(max(110 // (longest + 8), 1), 8), label(title, 110))
    return plot


def rate_plot(name: str, sweep: Sweep, across: Factor, chart: Chart) -> Plot:
    figure = new_figure(4.2)
    left, right = figure.subplots(1, 2)
    entries = _draw(
        left, sweep, across, chart, lambda point: (point.means.get("rate_true"), point.rate_interval)
    )
    _draw(right, sweep, across, chart, lambda point: (point.share, point.share_interval), 100)
    baselines = _baselines(left, sweep, across, chart)
    if not chart.legend:
        entries = [(entries[0][0], "trained link"), *baselines]
    elif baselines:
        left.legend(
            *zip(*baselines, strict=True), fontsize=8, loc="lower left", bbox_to_anchor=(0, 1), ncols=2
        )
    for axes, title, gid in ((left, f"mean {_RATE_LABEL}", "rate"), (right, _SHARE_LABEL, "share")):
        axes.set(ylabel=title, gid=gid)
        _x_axis(axes, across, 52)
    left.set_ylim(0, 1.05 * left.get_ylim()[1])
    low, high = right.get_ylim()
    right.set_ylim(max(low, -1), max(min(high, 105), 101))
    if chart.fixed:
        figure.suptitle(label(chart.fixed, 100), size=10)
    caption = (
        f"The mean rate on the true channel against {across.name}{f', at {chart.fixed}' * bool(chart.fixed)}, and "
        "its share of the mean ideal rate. Bars are 95% confidence intervals."
    )
    return _under(Plot(name, figure, caption), entries, chart.legend)


def cost_plot(name: str, sweep: Sweep, across: Factor, chart: Chart) -> Plot:
    figure = new_figure(3.2)
    for axes, (column, (title, scale)) in zip(figure.subplots(1, len(_COSTS)), _COSTS.items(), strict=True):

        def mean(point: Summary, column: str = column) -> tuple[float | None, None]:
            return point.means.get(column), None

        entries = _draw(axes, sweep, across, chart, mean, scale)
        axes.set(ylabel=title, gid=column)
        _x_axis(axes, across, 32)
        low, high = axes.get_ylim()
        limits = {"slots": (0, 1.05 * high), "detected": (-4, 104)}
        axes.set_ylim(limits.get(column, (low - 1, high + 1)))
    caption = "What the training took on average, and how often it told a path from noise"
    plot = Plot(name, figure, f"{caption}{f', at {chart.fixed}' * bool(chart.fixed)}.")
    return _under(plot, entries if chart.legend else [], chart.legend)


def distribution_plot(rates: dict[str, tuple[Real, Real]], title: str, note: str) -> Plot:
    """`rates` has each curve's true and ideal rates, [trial]."""
    figure = new_figure(3.9)
    left, right = figure.subplots(1, 2, sharey=True)
    entries: Entries = []
    for number, (name, (true, ideal)) in enumerate(rates.items()):
        look = series(number) | {"marker": ""}
        entries.append((_cumulative(left, true, look), label(name) or "trained link"))
        _cumulative(right, 100 * true[ideal > 0] / ideal[ideal > 0], look)
        if len(rates) == 1:
            text, dashes, _ = _BASELINES["rate_ideal"]
            entries.append((_cumulative(left, ideal, {"color": INK, "linestyle": dashes, "lw": 1}), text))
    left.set(xlabel=_RATE_LABEL, ylabel="trials at or below (%)", ylim=(-1, 101), gid="rate")
    right.set(xlabel=f"a trial's {_SHARE_LABEL}", gid="share")
    for axes in (left, right):
        axes.grid()
    caption = (
        "The cumulative distributions of the true rate, and of its share of each trial's own ideal rate."
    )
    return _under(Plot("distributions", figure, caption + note), entries, title)


def _cumulative(axes: Axes, values: Real, look: dict[str, Any]) -> Line2D:
    ranks = spread(len(values), _MOST_STEPS) + 1
    x = np.sort(values)[ranks - 1]
    y = np.append(np.zeros(len(x[:1])), 100 * ranks / max(len(values), 1))
    return axes.plot(np.append(x[:1], x), y, drawstyle="steps-post", **look)[0]
