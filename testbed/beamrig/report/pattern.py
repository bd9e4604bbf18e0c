"""The report of a beam pattern: measured against predicted, without and with calibration."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamrig.calibration.pattern_file import Cut, Pattern, read_pattern
from beamrig.plot.angles import degree_ticks, plot_map
from beamrig.plot.style import BLUE, GREY, INK, ORANGE, PALE, RED, add_legend, new_figure
from beamrig.report.page import Page

_DEPTH_DB = 45
_POWER_LABEL = "received power (dB)"
_VERDICTS = {
    "matches": "as predicted",
    "mirrored": "mirrored",
    "order": "wrong element order",
    "elsewhere": "at another angle",
    "stale": "stale samples",
    "unexplained": "not as predicted",
}


def page(folder: Path) -> Page:
    pattern = read_pattern(folder)
    swept = [axis for axis, ticks in enumerate(pattern.ticks) if len(ticks) > 1]
    figures = {"curves": _curves(pattern, swept), "maps": _maps(pattern) if len(swept) == 2 else None}
    return Page("pattern.html", {"pattern": pattern, "verdicts": _VERDICTS, **figures})


def _curves(pattern: Pattern, swept: list[int]) -> Figure:
    figure = new_figure(0.8 + 2.6 * len(pattern.cuts))
    grid = figure.subplots(len(pattern.cuts), len(swept), squeeze=False, sharex="col", sharey="row")
    for row, cut in zip(grid, pattern.cuts, strict=True):
        for axes, axis in zip(row, swept, strict=True):
            _curve(axes, pattern, cut, axis)
            axes.label_outer()
        row[0].set_title(f"{cut.title.capitalize()}: {_VERDICTS[cut.verdict]}")
    return add_legend(figure)


def _curve(axes: Axes, pattern: Pattern, cut: Cut, axis: int) -> None:
    """Along the azimuth (0) or the elevation (1), through the steered direction nearest to the source."""
    ticks, source = pattern.ticks, (pattern.angle_deg, pattern.elevation_deg)
    grid = np.arange(len(pattern.steered_deg)).reshape(len(ticks[0]), -1)
    beams = (grid if axis else grid.T)[np.abs(ticks[1 - axis] - source[1 - axis]).argmin()]
    x = ticks[axis]
    axes.plot(x, np.take(cut.measured_db, beams), ".", color=BLUE, markersize=3.5, zorder=3, label="measured")
    axes.plot(x, np.take(cut.predicted_db, beams), color=GREY, linewidth=1, label="predicted")
    if cut.explained_db is not None:
        axes.plot(
            x, np.take(cut.explained_db, beams), "--", color=RED, lw=1, label="predicted with the mistake"
        )
    axes.axvline(source[axis], color=INK, linestyle=":", linewidth=1, label="source")
    if cut.noise_db > -_DEPTH_DB:
        axes.axhspan(-_DEPTH_DB, cut.noise_db, color=PALE, zorder=0, label="noise")
    axes.set(xlim=x[[0, -1]], ylim=(-_DEPTH_DB, max(*cut.predicted_db, 0) + 3), ylabel=_POWER_LABEL)
    axes.set_xlabel(f"{('azimuth', 'elevation')[axis]} that the beam is steered to (°)")
    degree_ticks(axes.xaxis)
    axes.grid()


def _maps(pattern: Pattern) -> Figure:
    figure = new_figure(0.6 + 3.5 * len(pattern.cuts))
    for row, cut in zip(figure.subplots(len(pattern.cuts), 2, squeeze=False), pattern.cuts, strict=True):
        for axes, name, levels in zip(
            row, ("measured", "predicted"), (cut.measured_db, cut.predicted_db), strict=True
        ):
            plot_map(axes, np.reshape(levels, (len(pattern.ticks[0]), -1)).T, pattern.ticks, top_db=0)
            axes.plot(pattern.angle_deg, pattern.elevation_deg, "+", color=ORANGE, ms=10, label="source")
            axes.set(title=f"{cut.title.capitalize()}, {name}", gid=name)
            axes.label_outer()
    figure.colorbar(
        axes.images[0], ax=figure.axes, label=_POWER_LABEL, aspect=22 * len(pattern.cuts), pad=0.02
    )
    return add_legend(figure)
