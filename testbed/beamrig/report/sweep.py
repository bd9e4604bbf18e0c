"""The report of a sweep, finished or not. Its means and intervals are the sweep's own."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from beamrig.plot.charts import Chart, Factor, arrange, factors_of
from beamrig.plot.curves import plot_distribution, plot_means, plot_trials
from beamrig.plot.style import COLOURS, INK, WIDTH_IN, add_legend, label, new_figure, number, series, spread
from beamrig.plot.sweeps import plot_chart, statistic
from beamrig.report.page import Page, Row, settings_rows
from beamrig.sweep import Summary, Sweep, grid, read_sweep
from beamrig_profiles.arrays import Real

Rates = dict[int, tuple[Real, Real]]
"""By point: the true and the ideal rates [trial], without the trials that failed."""

_FEW_TRIALS = 30  # below this, skewed rates make Student's interval too narrow
_MOST_MAPPED = 3  # points
_RATE, _FRACTION = "rate (bit/s/Hz)", "fraction of the ideal rate (%)"
_IDEAL: dict[str, Any] = {"label": "ideal (SVD)", "linestyle": (0, (6, 2))}
_BASELINES: dict[str, dict[str, Any]] = {  # the ideal's dash is wide, not to pass for the cap of an error bar
    "rate_ideal": _IDEAL | {"marker": "_", "markersize": 20},
    "rate_known": {"label": "hybrid, known channel", "linestyle": "-.", "marker": "1", "markersize": 9},
    "rate_analog": {"label": "analog, known channel", "linestyle": ":", "marker": "+", "markersize": 9},
    "rate_measured": {"label": "measured from pilots", "linestyle": "", "marker": "x", "markersize": 6},
}
_COSTS = {"slots": "training.slots", "training_snr_db": "training.snr_db", "detected": ""}  # and their keys
_REPEATS = 0.5  # slots or dB


def page(folder: Path) -> Page:
    sweep = read_sweep(folder)
    factors, points, good = factors_of(sweep.points), sweep.points, sweep["error"] == ""
    cuts = np.searchsorted(sweep["point"][good], np.arange(1, len(points)))
    true, ideal = (np.split(sweep[name][good], cuts) for name in ("rate_true", "rate_ideal"))
    rates = dict(enumerate(zip(true, ideal, strict=True)))
    varied = {key: list(dict.fromkeys(grid.spelled(p.settings[key]) for p in points)) for key in sweep.varied}

    def span(column: str, form: str) -> str:
        means = sorted(mean for point in points if not np.isnan(mean := statistic(point, column)[0]))
        return "–".join(dict.fromkeys(format(mean, form) for mean in means[:1] + means[-1:]))

    values = {
        "name": folder.resolve().name,
        "sweep": sweep,
        "factors": factors,
        "charts": arrange(factors) if factors and good.any() else [],
        "span": span,
        "points": [_labels(factors, n) | _point_row(point, *rates[n]) for n, point in enumerate(points)],
        "outages": np.count_nonzero(sweep["rate_ideal"][good] == 0),
        "too_few": min((len(trials) for trials in true if 0 < len(trials) < _FEW_TRIALS), default=0),
        "compared": _compared(factors, rates),
        "directions": _directions_figure(sweep, factors),
        "failures": _failure_rows(sweep),
        "settings": settings_rows(sweep.experiment, varied),
    }
    return Page(
        "sweep.html",
        values | {f.__name__: f for f in (rate_figure, loss_figure, training_figure, distribution_figure)},
    )


def _labels(factors: list[Factor], point: int) -> Row:
    return {factor.title: factor.labels[factor.steps[point]] for factor in factors}


def _point_row(point: Summary, true: Real, ideal: Real) -> Row:
    def cell(column: str, form: str) -> str:
        mean, low, high = statistic(point, column)
        return (
            "" if np.isnan(mean) else number(mean, form) + f" ± {(high - low) / 2:{form}}" * bool(high >= low)
        )

    return {
        "trials": f"{point.trials:,}",
        "failed": number(point.failed or None, ","),
        "outages": number(int(np.count_nonzero(ideal == 0)) or None, ","),
        "rate": cell("rate_true", ".2f"),
        "of ideal (%)": cell("share", ".1f"),
        "lowest 5%": f"{np.quantile(true, 0.05):.2f}" if len(true) >= 20 else "",
        **{column.removeprefix("rate_"): cell(column, ".2f") for column in _BASELINES},
        "departure error (°)": cell("aod_error_deg", ".1f"),
        "arrival error (°)": cell("aoa_error_deg", ".1f"),
        "mean loss (dB)": cell("loss_db", ".2f"),
        "90th percentile (dB)": cell("loss_90_db", ".2f"),
        "slots": cell("slots", ",.0f"),
        "detected (%)": cell("detected", ".1f"),
    }


def _failure_rows(sweep: Sweep) -> list[Row]:
    failed = np.flatnonzero(sweep["error"] != "")[::-1]
    firsts, rows = dict(zip(sweep["error"][failed], failed, strict=True)), []
    for cause, count in Counter(sweep["error"][failed]).most_common():
        trial, seed, point = (sweep[name][firsts[cause]] for name in ("trial", "seed", "point"))
        where = grid.label(sweep.points[point].settings)
        first = f"trial {trial} of seed {seed}{f', at {where}' * bool(where)}"
        rows.append({"cause": cause, "first in": first, "trials": f"{count:,}"})
    return rows


def _compared(factors: list[Factor], rates: Rates) -> Rates:
    """At most a point for each colour, and like with like: one step along x, or else some steps of one curve."""
    points = [point for point, (true, _) in rates.items() if len(true)]
    if len(points) > len(COLOURS) and (chart := arrange(factors)[0]).legend:
        points = [p for p in points if chart.across.steps[p] == len(chart.across.labels) // 2] or points
    return {points[place]: rates[points[place]] for place in spread(len(points), len(COLOURS))}


def rate_figure(sweep: Sweep, chart: Chart) -> Figure:
    """A baseline that is the same for every curve is drawn once, in black."""
    figure, placed, joined = new_figure(4.2), chart.placed(), bool(chart.across.numbers)
    left, right = figure.subplots(1, 2)
    plot_chart(left, sweep.points, chart, "rate_true")
    plot_chart(right, sweep.points, chart, "share")
    for column, style in _BASELINES.items():
        means = np.array([[statistic(sweep.points[p], column)[0] for p in points] for *_, points in placed])
        shared = np.allclose(means, means[0], equal_nan=True)
        look: dict[str, Any] = style | {
            "lw": 1,
            "gid": column,
            ("marker" if joined and style["linestyle"] else "linestyle"): "",
        }
        for count, (_, x, _) in enumerate(placed[:1] if shared and joined else placed):
            if not np.isnan(means).all():
                plot_means(left, x, means[count], color=INK if shared else series(count)["color"], **look)
    left.set_ylim(0, 1.05 * left.get_ylim()[1])
    right.set_ylim(max(right.get_ylim()[0], -1), np.clip(right.get_ylim()[1], 101, 105))
    if chart.fixed:
        figure.suptitle(label(chart.fixed, 100), size=10)
    return add_legend(figure, chart.legend)


def loss_figure(sweep: Sweep, chart: Chart) -> Figure:
    figure = new_figure(3.6)
    for axes, column in zip(figure.subplots(1, 2), ("loss_90_db", "loss_db"), strict=True):
        highest = max(plot_chart(axes, sweep.points, chart, column).get_ylim()[1], 1)
        axes.set_ylim(-0.02 * highest, highest)
    return add_legend(figure, chart.legend) if chart.legend else figure


def training_figure(sweep: Sweep, chart: Chart) -> Figure:
    """A cost that only repeats a varied key is left out."""
    columns = [
        column
        for column, key in _COSTS.items()
        if key not in sweep.varied
        or not all(np.isclose(statistic(p, column)[0], p.settings[key], atol=_REPEATS) for p in sweep.points)
    ]
    figure = new_figure(3.2, WIDTH_IN * (len(columns) + 1) / (len(_COSTS) + 1))
    for axes, column in zip(figure.subplots(1, len(columns), squeeze=False)[0], columns, strict=True):
        low, high = plot_chart(axes, sweep.points, chart, column).get_ylim()
        axes.set_ylim({"slots": (0, 1.05 * high), "detected": (-4, 104)}.get(column, (low - 1, high + 1)))
    return add_legend(figure, chart.legend) if chart.legend else figure


def distribution_figure(factors: list[Factor], rates: Rates) -> Figure:
    figure = new_figure(3.9)
    left, right = figure.subplots(1, 2, sharey=True)
    for count, (point, (true, ideal)) in enumerate(rates.items()):
        name = label(", ".join(_labels(factors, point).values())) or "trained link"
        look = series(count) | {"marker": "", "label": name}
        plot_distribution(left, true, **look)
        plot_distribution(right, 100 * true[ideal > 0] / ideal[ideal > 0], **look)
        if len(rates) == 1:
            plot_distribution(left, ideal, color=INK, lw=1, **_IDEAL)
    left.set(xlabel=_RATE, ylabel="trials at or below (%)", gid="rate_true")
    right.set(xlabel=f"a trial's {_FRACTION}", gid="share")
    return add_legend(figure, ", ".join(factor.title for factor in factors))


def _directions_figure(sweep: Sweep, factors: list[Factor]) -> Figure | None:
    """For some points, a map for each end that tells elevations. None if no end does."""
    told = {
        name: np.isfinite(sweep[f"{name}_el_deg"]) & (sweep["rate_ideal"] > 0)
        for name in ("aod", "aoa")
        if np.isfinite(sweep.columns.get(f"{name}_el_deg", np.nan)).any()
    }
    points = np.unique(sweep["point"][np.any(list(told.values()), axis=0)]) if told else ()
    if not len(points):
        return None
    points = np.take(points, spread(len(points), _MOST_MAPPED))
    figure = new_figure(0.3 + 2.9 * len(points), 1.5 + 3.75 * len(told))
    for row, point in zip(figure.subplots(len(points), len(told), squeeze=False), points, strict=True):
        for axes, (name, kept) in zip(row, told.items(), strict=True):
            trials = kept & (sweep["point"] == point)
            true, found = (
                [sweep[f"{kind}{name}{part}_deg"][trials] for part in ("", "_el")] for kind in ("true_", "")
            )
            azimuth, elevation = np.nan_to_num(np.where(np.isnan(true[0]), found, true))
            plot_trials(
                axes, azimuth, elevation, 100 * sweep["rate_true"][trials] / sweep["rate_ideal"][trials]
            )
            title = ", ".join(
                ["Departures" if name == "aod" else "Arrivals", *_labels(factors, point).values()]
            )
            axes.set(title=label(title, 50), gid=name)
    figure.colorbar(axes.collections[0], ax=figure.axes, label=_FRACTION, aspect=20 * len(points), pad=0.02)
    return figure
