"""The report of a sweep, finished or not. Its means and intervals are the sweep's own."""

from collections import Counter
from pathlib import Path

import numpy as np

from beamrig.report import curves
from beamrig.report.layout import Factor, arrange, factors_of
from beamrig.report.page import (
    Headline,
    Page,
    Part,
    Section,
    Table,
    counted,
    filled_table,
    number,
    settings_table,
)
from beamrig.report.style import COLOURS, spread
from beamrig.sweep import Summary, Sweep, read_sweep
from beamrig.sweep.grid import label, spelled
from beamrig_profiles.arrays import Real

_MOST_CHARTS = 6
_MOST_CAUSES = 20
_FEW_TRIALS = 30
_MEANS = {  # a column's title and format
    "rate_ideal": ("ideal", ".2f"),
    "rate_known": ("known", ".2f"),
    "rate_analog": ("analog", ".2f"),
    "rate_measured": ("measured", ".2f"),
    "slots": ("slots", ",.0f"),
    "detected": ("detected", ".1%"),
}

Rates = list[tuple[Real, Real]]


def page(folder: Path) -> Page:
    sweep = read_sweep(folder)
    factors, rates = factors_of(sweep), _rates(sweep)
    means, costs = _charts(sweep, factors) if factors and any(p.means for p in sweep.points) else ([], [])
    sections = [
        Section("Rate", [*means, _points(sweep, factors, rates)]),
        Section("Distributions", _distributions(factors, rates)),
        Section("Training", costs),
        Section("Failed trials", _failures(sweep)),
        Section("Settings", [settings_table(sweep.experiment, _varied(sweep))]),
    ]
    over = (
        f" at each of {len(sweep.points):,} points, over {' and '.join(f.name for f in factors)}"
        if factors
        else ""
    )
    subtitle = f"{counted(sweep.trials, 'trial')} on the simulated devices{over}."
    title, notes = f"Sweep {folder.resolve().name}", sweep.experiment.notes
    return Page(title, subtitle, notes, _headlines(sweep, factors), _warnings(sweep, rates), sections)


def _varied(sweep: Sweep) -> dict[str, list[str]]:
    return {key: list(dict.fromkeys(spelled(p.settings[key]) for p in sweep.points)) for key in sweep.varied}


def _rates(sweep: Sweep) -> Rates:
    """Each point's true and ideal rates, without the trials that failed."""
    good = sweep["error"] == ""
    cuts = np.searchsorted(sweep["point"][good], np.arange(1, len(sweep.points)))
    true, ideal = (np.split(sweep[name][good], cuts) for name in ("rate_true", "rate_ideal"))
    return list(zip(true, ideal, strict=True))


def _outages(ideal: Real) -> int:
    return int(np.count_nonzero(ideal == 0))


def _labels(factors: list[Factor], point: int) -> list[str]:
    return [factor.labels[factor.steps[point]] for factor in factors]


def _within(mean: float | None, interval: tuple[float, float] | None, scale: float, form: str) -> str:
    half = "" if interval is None else f" ± {scale * (interval[1] - interval[0]) / 2:{form}}"
    return "" if mean is None else f"{scale * mean:{form}}{half}"


def _headlines(sweep: Sweep, factors: list[Factor]) -> list[Headline]:
    def span(values: list[float | None], scale: float, form: str) -> str:
        known = sorted(scale * value for value in values if value is not None)
        return "–".join(dict.fromkeys(format(value, form) for value in known[:1] + known[-1:]))

    points = sweep.points
    done, failed = sum(point.trials for point in points), sum(point.failed for point in points)
    state = "" if sweep.complete else f"of {sweep.trials * len(points):,}; "
    if factors:
        over = "over the points"
        rate = span([point.means.get("rate_true") for point in points], 1, ".1f")
        share = span([point.share for point in points], 100, ".1f")
    else:
        only, over = points[0], "with 95% confidence" if points[0].rate_interval else "from one trial"
        rate = _within(only.means.get("rate_true"), only.rate_interval, 1, ".2f")
        share = _within(only.share, only.share_interval, 100, ".1f")
    lines = [
        Headline("Mean rate", rate, f"bit/s/Hz, {over}"),
        Headline("Share", share, "% of the ideal rate"),
        Headline(
            "Training slots", span([point.means.get("slots") for point in points], 1, ",.0f"), "on average"
        ),
        Headline(
            "Detected", span([point.means.get("detected") for point in points], 100, ".1f"), "% of trials"
        ),
        Headline("Trials", f"{done:,}", state + (f"{failed:,} failed" if failed else "none failed")),
    ]
    return [line for line in lines if line.value]


def _warnings(sweep: Sweep, rates: Rates) -> list[str]:
    done, failed = sum(point.trials for point in sweep.points), sum(point.failed for point in sweep.points)
    outages, fewest = (
        sum(_outages(ideal) for _, ideal in rates),
        min(len(true) or _FEW_TRIALS for true, _ in rates),
    )
    notes = {
        f"the sweep is unfinished, with {done:,} of {sweep.trials * len(sweep.points):,} trials; the command that "
        "started it resumes it": not sweep.complete,
        f"{failed:,} of {done:,} trials failed, and are left out of every mean and distribution": failed,
        f"{outages:,} of {done:,} trials are outages, with no channel; they count with a rate of 0": outages,
        f"a point has only {counted(fewest, 'trial')}, too few to trust its confidence interval": fewest
        < _FEW_TRIALS,
    }
    return [note for note, holds in notes.items() if holds]


def _charts(sweep: Sweep, factors: list[Factor]) -> tuple[list[Part], list[Part]]:
    across, charts = arrange(factors)
    means, costs = list[Part](), list[Part]()
    for count, chart in enumerate(charts[:_MOST_CHARTS], 1):
        ending = f"-{count}" * (len(charts) > 1)
        means.append(curves.rate_plot(f"rate{ending}", sweep, across, chart))
        costs.append(curves.cost_plot(f"training{ending}", sweep, across, chart))
    if len(charts) > _MOST_CHARTS:
        means.append(
            f"These are the first {_MOST_CHARTS} of {len(charts):,} figures; trials.csv has every point."
        )
    return means, costs


def _points(sweep: Sweep, factors: list[Factor], rates: Rates) -> Table:
    def cells(point: Summary, true: Real, ideal: Real) -> dict[str, str]:
        return {
            "trials": f"{point.trials:,}",
            "failed": f"{point.failed:,}" * bool(point.failed),
            "outages": f"{_outages(ideal):,}" * bool(_outages(ideal)),
            "rate": _within(point.means.get("rate_true"), point.rate_interval, 1, ".2f"),
            "share (%)": _within(point.share, point.share_interval, 100, ".1f"),
            "lowest 5%": f"{np.quantile(true, 0.05):.2f}" if len(true) >= 20 else "",
        } | {
            title: number(point.means[name], form) if name in point.means else ""
            for name, (title, form) in _MEANS.items()
        }

    rows = [
        dict(zip((factor.title for factor in factors), _labels(factors, place), strict=True))
        | cells(point, *rate)
        for place, (point, rate) in enumerate(zip(sweep.points, rates, strict=True))
    ]
    caption = "Means, with rates in bit/s/Hz; after ± stands half the 95% confidence interval."
    if any(row["lowest 5%"] for row in rows):
        caption += " One trial in twenty has less than the rate under “lowest 5%”."
    if "rate_known" in sweep.columns:
        caption += " Known and analog are hybrid precoding and analog steering, given the true channel."
    return filled_table(rows, caption, len(factors))


def _distributions(factors: list[Factor], rates: Rates) -> list[Part]:
    filled = [point for point, (true, _) in enumerate(rates) if len(true)]
    if not filled:
        return []
    note = ""
    if len(filled) > len(COLOURS):
        # Compare like with like: one step along x, or else some steps of one curve.
        across, charts = arrange(factors)
        middle = len(across.labels) // 2
        alike = [point for point in filled if across.steps[point] == middle] if charts[0].legend else filled
        alike = alike or filled
        places = spread(len(alike), len(COLOURS))
        note = f" These are {len(places)} of the {len(filled):,} points."
        filled = [alike[place] for place in places]
    if any(_outages(rates[point][1]) for point in filled):
        note += " An outage has no share."
    shown = {", ".join(_labels(factors, point)): rates[point] for point in filled}
    return [curves.distribution_plot(shown, ", ".join(factor.title for factor in factors), note)]


def _failures(sweep: Sweep) -> list[Part]:
    failed = np.flatnonzero(sweep["error"] != "")
    causes = Counter(sweep["error"][failed])
    firsts = dict(zip(sweep["error"][failed[::-1]], failed[::-1], strict=True))
    rows = []
    for cause, count in causes.most_common(_MOST_CAUSES):
        trial, seed, point = (sweep[name][firsts[cause]] for name in ("trial", "seed", "point"))
        where = label(sweep.points[point].settings)
        rows.append([cause, f"trial {trial} of seed {seed}{f', at {where}' * bool(where)}", f"{count:,}"])
    some = f" These are the commonest {len(rows)} of {len(causes):,} causes." * (len(causes) > len(rows))
    caption = f"The error column of trials.csv has each trial's cause.{some}"
    return [Table(["cause", "first in", "trials"], rows, caption, 2)] if rows else []
