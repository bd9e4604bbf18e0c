"""What the plots over angle share: the axis, and the marks for the found and the true paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Path
from beamrig.beamforming.patterns import enough_directions, patterns
from beamrig.experiment import EndName
from beamrig.link.result import Result
from beamrig.numerics.units import decibels
from beamrig.report.page import number
from beamrig.report.style import INK, ORANGE
from beamrig.report.trace import ANGLES
from beamrig_profiles.arrays import Complex, Real

MOST_MARKS = 8
GAIN_LABEL = "gain over one element (dB)"

_TICKS_DEG = (-90, -45, -30, -15, 0, 15, 30, 45, 90)
_MOST_DIRECTIONS = 4001


def sine(degrees: Sequence[float] | Real) -> Real:
    return np.asarray(np.sin(np.radians(degrees)))


def sine_scale(axis: Axis, end: EndName, named: bool = True) -> None:
    """Data are sines and labels degrees, so that an array's beams are equally wide in all directions."""
    axis.set_ticks(sine(_TICKS_DEG), [number(tick, "g") for tick in _TICKS_DEG])
    axis.set_label_text(f"{ANGLES[end]} angle (°)" if named else "")
    (axis.axes.set_xlim if axis is axis.axes.xaxis else axis.axes.set_ylim)(-1, 1)


def directions(array: AntennaArray) -> Real:
    """Sines from −1 to 1, close enough for smooth lobes."""
    return np.linspace(-1, 1, min(enough_directions(array) | 1, _MOST_DIRECTIONS))


def gains_db(array: AntennaArray, weights: Complex, sines: Real) -> Real:
    return decibels(patterns(array, weights, sines))


def gain_range(array: AntennaArray) -> tuple[float, float]:
    """Thirty dB, with the array's full gain near the top."""
    top = 5 * np.ceil(2 * np.log10(array.elements) + 0.2)
    return float(top - 30), float(top)


def angles_deg(paths: Sequence[Path] | None, end: EndName, most: int = MOST_MARKS) -> list[float]:
    return [path.aod_deg if end == "bs" else path.aoa_deg for path in (paths or ())[:most]]


def true_line() -> dict[str, Any]:
    return {"color": INK, "linewidth": 0.9, "linestyle": (0, (3, 2)), "gid": "true"}


def found_name(result: Result) -> str:
    return "found path" if result.detected else "guessed path"


def found_mark(result: Result) -> dict[str, Any]:
    """Hollow, if the paths are only a guess."""
    face = ORANGE if result.detected else "white"
    return {"marker": "v", "ms": 7, "mfc": face, "mec": INK, "mew": 0.6, "linestyle": "", "gid": "found"}


def mark_paths(axes: Axes, result: Result, end: EndName) -> None:
    """A line through each true path, and a mark on the top edge at each found one."""
    for place in sine(angles_deg(result.true_paths, end)):
        axes.axvline(place, zorder=2.5, **true_line())
    if result.paths:  # an empty line that is not clipped would wreck the layout
        found, top = sine(angles_deg(result.paths, end)), axes.get_xaxis_transform()
        axes.plot(found, np.ones(len(found)), transform=top, clip_on=False, zorder=5, **found_mark(result))


def path_entries(result: Result) -> list[tuple[Artist, str]]:
    """The legend for those marks."""
    kinds = (
        (result.paths, found_mark(result), found_name(result)),
        (result.true_paths, true_line(), "true path"),
    )
    return [
        (Line2D([], [], **look), name + f" (the {MOST_MARKS} strongest)" * (len(paths) > MOST_MARKS))
        for paths, look, name in kinds
        if paths
    ]
