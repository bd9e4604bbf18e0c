"""The report of a turntable scan: each beam's or each element's level against the direction."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from beamrig.calibration.scan_files import TABLES, Journal
from beamrig.numerics.units import abs_squared, decibels
from beamrig.plot.angles import degree_ticks, plot_map
from beamrig.plot.style import INK, add_legend, new_figure
from beamrig.report.page import Page
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real

_DEPTH_DB = 40
_MOST_CURVES = 16
_LEVEL = "level below the highest (dB)"


def page(folder: Path) -> Page:
    journal = Journal(folder)
    if journal.start is None or not journal.rows:
        raise InputError(f"{folder} has no direction yet; resume the scan with the command that began it")
    noun, directions = journal.start.measure.removesuffix("s"), np.array(list(journal.rows))
    powers = abs_squared(np.array(list(journal.rows.values())))
    levels_db = decibels(powers / max(powers.max(), 1e-300))
    (azimuths, column), (elevations, row) = (np.unique(each, return_inverse=True) for each in directions.T)
    grid_db = np.full((len(elevations), len(azimuths), powers.shape[1]), np.nan)
    grid_db[row, column] = levels_db
    if len(azimuths) > 1 or len(elevations) == 1:
        cut = int(abs(elevations).argmin())
        curves = _curves(
            azimuths, grid_db[cut], noun, f"azimuth (°), at an elevation of {elevations[cut]:g}°"
        )
    else:
        curves = _curves(elevations, grid_db[:, 0], noun, f"elevation (°), at an azimuth of {azimuths[0]:g}°")
    peaks = [
        {
            noun: str(n),
            "azimuth °": f"{azimuth:g}",
            "elevation °": f"{elevation:g}",
            "level dB": f"{level:z.1f}",
        }
        for n, ((azimuth, elevation), level) in enumerate(
            zip(directions[levels_db.argmax(axis=0)], levels_db.max(axis=0), strict=True)
        )
    ]
    values = {
        "noun": noun,
        "directions": len(directions),
        "file": TABLES[journal.start.measure],
        "peaks": peaks,
    }
    envelope = _map([azimuths, elevations], grid_db) if min(len(azimuths), len(elevations)) > 1 else None
    return Page("scan.html", {**values, "curves": curves, "envelope": envelope})


def _curves(angles_deg: Real, levels_db: Real, noun: str, label: str) -> Figure:
    """`levels_db` is [angle, beam or element]."""
    figure, stride = new_figure(3.6), math.ceil(levels_db.shape[1] / _MOST_CURVES)
    axes = figure.subplots()
    axes.plot(angles_deg, levels_db[:, ::stride], linewidth=0.9)
    axes.plot(angles_deg, levels_db.max(axis=1), ".", color=INK, markersize=3, label=f"the strongest {noun}")
    axes.set(xlabel=label, ylabel=_LEVEL, ylim=(-_DEPTH_DB, 2))
    axes.set_title(f"Each {noun}" if stride == 1 else f"One {noun} in {stride}")
    degree_ticks(axes.xaxis)
    axes.grid()
    return add_legend(figure)


def _map(ticks: list[Real], grid_db: Real) -> Figure:
    figure = new_figure(4)
    axes = plot_map(figure.subplots(), grid_db.max(axis=2), ticks, top_db=0)
    figure.colorbar(axes.images[0], label=_LEVEL)
    return figure
