"""A sweep's means against the key that it varies."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from beamrig.plot.charts import Chart, arrange, factors_of
from beamrig.plot.curves import category_axis, number_axis, plot_means
from beamrig.plot.style import axes_or_current, label, series
from beamrig.sweep import Summary, Sweep
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real

_LETTERS_AN_INCH = 16  # along an axis
_TITLES = {
    "rate_true": "mean rate (bit/s/Hz)",
    "share": "fraction of the ideal rate (%)",
    "slots": "training slots",
    "training_snr_db": "training SNR (dB)",
    "detected": "detected (% of trials)",
    "loss_90_db": "loss at the 90th percentile (dB)",
    "loss_db": "mean loss (dB)",
}


def plot_sweep(
    sweep: Sweep | Sequence[Summary], column: str = "rate_true", *, ax: Axes | None = None
) -> Axes:
    """A column's mean against the numeric key with the most values, with a curve for each value of the other keys.

    Parameters
    ----------
    sweep
        What `sweep` or `read_sweep` gave, or some of its points.
    column
        "share", or a key of `Summary.means`. Those two with 95% intervals, "share" and "rate_true", get bars.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from beamrig.sweep import sweep
    >>> points = sweep(trials=2, vary={"precoding.snr_db": [-10, 0]}, workers=1)
    >>> plot_sweep(points, "share", ax=Figure().subplots()).get_xlabel()
    'precoding.snr_db (dB)'
    """
    points = sweep.points if isinstance(sweep, Sweep) else sweep
    if not isinstance(points, Sequence) or not all(isinstance(point, Summary) for point in points):
        raise InputError(f"sweep is a {type(sweep).__name__}; give what sweep or read_sweep returned")
    if not (factors := factors_of(points)):
        raise InputError(
            'a curve needs two points or more; vary a key, as in vary={"precoding.snr_db": [-10, 0]}'
        )
    names = dict.fromkeys(name for point in points for name in ("share", *point.means, "loss_90_db"))
    known = [name for name in names if any(np.isfinite(statistic(point, name)[0]) for point in points)]
    if column not in known:
        raise InputError(
            f"the sweep has no mean of {column!r:.40}; it has {', '.join(known) or 'only failed trials'}"
        )
    (chart,) = arrange(factors, most=len(points))
    axes = plot_chart(axes_or_current(ax), points, chart, column)
    if chart.legend:
        axes.legend(title=chart.legend)
    return axes


def plot_chart(axes: Axes, points: Sequence[Summary], chart: Chart, column: str) -> Axes:
    """Categories are not joined, since nothing lies between them."""
    across, room = chart.across, max(int(_LETTERS_AN_INCH * axes.bbox.width / axes.figure.dpi), 20)
    for count, (name, x, places) in enumerate(chart.placed()):
        values = np.array([statistic(points[place], column) for place in places])
        look = series(count) | {"linestyle": "-" if across.numbers else ""}
        plot_means(
            axes, x, values[:, 0], values[:, 1:], gid="mean", label=label(name) or "trained link", **look
        )
    if across.numbers:
        number_axis(axes, across.numbers, room, may_be_log="(dB" not in across.title)
    else:
        category_axis(axes, across.labels, room)
    lines = across.title.split(", ") if len(across.title) > room else [across.title]
    axes.set(
        xlabel="\n".join(label(line, room) for line in lines), ylabel=_TITLES.get(column, column), gid=column
    )
    return axes


def statistic(point: Summary, column: str) -> Real:
    """The mean and the two ends of its interval, NaN where there is none. Fractions are in percent."""
    mean = {"share": point.share, "loss_90_db": point.loss_90_db, **point.means}.get(column)
    interval = {"share": point.share_interval, "rate_true": point.rate_interval}.get(column) or (None, None)
    return np.array([mean, *interval], dtype=np.float64) * (100 if column in ("share", "detected") else 1)
