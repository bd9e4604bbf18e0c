"""The report of a calibration: each element's error, and what the errors cost a beam that is not corrected."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from beamrig.antenna.calibration_file import FORMAT, Calibration, read_stored
from beamrig.numerics.units import abs_squared, decibels
from beamrig.plot.curves import plot_means
from beamrig.plot.style import BLUE, INK, RED, add_legend, new_figure, number
from beamrig.report.page import Page

_PARTS = (("gain_db", "gain_std_db", "gain error (dB)"), ("phase_deg", "phase_std_deg", "phase error (°)"))


def page(file: Path) -> Page:
    found = read_stored(file, Calibration, FORMAT, "calibrate")
    errors, live = found.errors, [element for element in found.elements if not element.dead]
    rows = [
        {
            "element": f"{each.element}",
            "gain (dB)": "dead" if each.dead else f"{number(each.gain_db, '+z.2f')} ± {each.gain_std_db:.2f}",
            "phase (°)": "" if each.dead else f"{number(each.phase_deg, '+z.1f')} ± {each.phase_std_deg:.1f}",
        }
        for each in found.elements
    ]
    values = {
        "name": file.name,
        "found": found,
        "rms": {name: np.sqrt(np.mean([getattr(each, name) ** 2 for each in live])) for name, *_ in _PARTS},
        "loss_db": float(decibels(np.abs(errors).sum() ** 2 / abs_squared(errors.sum()))),
        "errors": _errors_figure(found),
        "rows": rows,
    }
    return Page("calibration.html", values)


def _errors_figure(found: Calibration) -> Figure:
    figure, live = new_figure(4.8), [element for element in found.elements if not element.dead]
    for axes, (name, std, title) in zip(figure.subplots(2, sharex=True), _PARTS, strict=True):
        x, y, deviation = np.array([(e.element, getattr(e, name), getattr(e, std)) for e in live]).T
        axes.axhline(0, color=INK, linewidth=0.6)
        plot_means(axes, x, y, np.c_[y - deviation, y + deviation], color=BLUE, marker="o", linestyle="")
        if found.dead:
            axes.plot(found.dead, np.zeros(len(found.dead)), "x", color=RED, markersize=8, label="dead")
        axes.set(ylabel=title, gid=name)
        axes.grid(axis="y")
    axes.set_xlabel("element")
    axes.locator_params("x", integer=True)
    return add_legend(figure) if found.dead else figure
