"""Where a direction lies on a plot, and the marks for paths.

A line array's axis is its sine, labelled in degrees, so that its beams are equally wide in all directions. On
polar axes it is the angle itself. A flat array cannot tell back from front, so a direction behind it is drawn at
its mirror image.
"""

from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from beamrig.antenna.array import AntennaArray, check_array
from beamrig.antenna.directions import Directions, from_angles, to_angles
from beamrig.plot.style import INK, ORANGE, number
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real

PathKind = Literal["true", "found", "guessed"]

RANGE_DB = 30  # from the top of a gain axis or a colour scale to its bottom
MOST_MARKS = 8

_SINE_TICKS_DEG = np.array([-90, -45, -30, -15, 0, 15, 30, 45, 90])
_DEGREE_STEPS = [1, 1.5, 3, 4.5, 9]  # between ticks, times a power of ten
_CURVE_POINTS, _MAP_POINTS = (361, 4001), (91, 241)  # the fewest and the most along an axis
_POINTS_A_BEAMWIDTH = 12
HALO = [withStroke(linewidth=2.2, foreground="white")]  # for marks on the darkest shading


def is_map(array: AntennaArray) -> bool:
    """Whether the array tells both azimuth and elevation."""
    return array.view.axes == 2


def check_drawable(array: Any) -> AntennaArray:
    check_array("array", array)
    if not array.view.axes or array.profile.rf.fixed_beams:
        raise InputError(f"{array.profile.name} has no angles to draw; give an array of two elements or more")
    return cast(AntennaArray, array)


def sampled(array: AntennaArray) -> tuple[list[Real], Directions]:
    """Even steps along each axis of the array's plot, and the directions of all their combinations.

    A map's directions are [elevation · azimuth, 3], with the azimuth running fastest.
    """
    view = array.view
    wanted = _POINTS_A_BEAMWIDTH * (view.high - view.low) / view.beamwidth
    counts = np.clip(wanted, *_MAP_POINTS if is_map(array) else _CURVE_POINTS).astype(int) | 1
    if not is_map(array):
        steps = np.linspace(view.low[0], view.high[0], counts[0])
        return [steps], view.directions(steps)
    box = np.degrees([view.low, view.high]).T if view.basis is None else np.array([(-90, 90)] * 2)
    ticks = [np.linspace(low, high, count) for (low, high), count in zip(box, counts, strict=True)]
    return ticks, from_angles(*(part.ravel() for part in np.meshgrid(*ticks)))


def places(array: AntennaArray, directions: Directions, polar: bool = False) -> Real:
    """[axis, direction]: where unit vectors [direction, 3] lie on the array's plot."""
    coordinates = array.view.coordinates(directions).T
    if array.view.basis is None:
        if array.pattern is None:  # a view from 0 leaves out a mirror image
            coordinates = np.where(array.view.low[:, None] == 0, np.abs(coordinates), coordinates)
        return np.degrees(coordinates) if is_map(array) else coordinates
    if is_map(array):
        return np.array(to_angles(np.column_stack([np.abs(directions[:, 0]), directions[:, 1:]])))
    return np.asarray(np.arcsin(np.clip(coordinates, -1, 1))) if polar else coordinates


def angle_axis(axis: Axis, array: AntennaArray) -> None:
    """Makes this the angle of an array that tells one."""
    view = array.view
    if view.basis is None:
        ticks = np.array(
            MaxNLocator(8, steps=_DEGREE_STEPS).tick_values(*np.degrees([*view.low, *view.high]))
        )
        axis.set_ticks(np.radians(ticks), [number(tick, "g") for tick in ticks])
    else:
        axis.set_ticks(np.sin(np.radians(_SINE_TICKS_DEG)), [number(tick, "g") for tick in _SINE_TICKS_DEG])
    name = "azimuth" if view.basis is None else "elevation" if np.isclose(view.basis[0, 2], 1) else "angle"
    axis.set_label_text(f"{name} (°)")
    (axis.axes.set_xlim if axis is axis.axes.xaxis else axis.axes.set_ylim)(view.low[0], view.high[0])


def degree_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator("auto", steps=_DEGREE_STEPS))


def shade(axes: Axes, levels_db: Real, x: Real, y: Real, top_db: float) -> AxesImage:
    """Shades `levels_db` [y · x], on evenly spaced x and y, over the `RANGE_DB` below `top_db`."""
    half_x, half_y = (np.ptp(steps) / (len(steps) - 1) / 2 if len(steps) > 1 else 0.5 for steps in (x, y))
    extent = (x[0] - half_x, x[-1] + half_x, y[0] - half_y, y[-1] + half_y)
    scale: dict[str, Any] = {"cmap": "Blues", "vmin": top_db - RANGE_DB, "vmax": top_db}
    axes.spines[:].set_visible(True)
    return axes.imshow(
        levels_db.reshape(len(y), len(x)), origin="lower", extent=extent, aspect="auto", **scale
    )


def plot_map(axes: Axes, levels_db: Real, ticks: Sequence[Real], top_db: float) -> Axes:
    """Shades `levels_db` [elevation · azimuth], with the azimuth running fastest, on `ticks` of both in degrees."""
    azimuth_deg, elevation_deg = ticks
    shade(axes, levels_db, azimuth_deg, elevation_deg, top_db)
    degree_ticks(axes.xaxis)
    degree_ticks(axes.yaxis)
    axes.set(
        xlabel="azimuth (°)", ylabel="elevation (°)", xlim=azimuth_deg[[0, -1]], ylim=elevation_deg[[0, -1]]
    )
    return axes


def blank(axes: Axes, array: AntennaArray) -> Axes:
    """The array's angles, with nothing drawn yet."""
    if is_map(array):
        ticks, directions = sampled(array)
        return plot_map(axes, np.full(len(directions), np.nan), ticks, top_db=0)
    angle_axis(axes.xaxis, array)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    return axes


def mark_points(axes: Axes, x: Real, y: Real, kind: PathKind, numbered: bool = False, **style: Any) -> Axes:
    """Rings for true paths and triangles for found ones, which are hollow if they are only a guess."""
    if kind == "true":
        style |= {"marker": "o", "ms": 12 if len(x) <= MOST_MARKS else 3, "mfc": "none"}
    else:
        style |= {"marker": "v", "ms": 7, "mfc": ORANGE if kind == "found" else "white"}
    style |= {"linestyle": "", "mec": INK, "mew": 0.7, "path_effects": HALO, "clip_on": False, "zorder": 5}
    if len(x):  # an empty line that is not clipped would wreck the layout
        axes.plot(x, y, scalex=False, scaley=False, gid=kind, label=f"{kind} path", **style)
    for rank, place in enumerate(zip(x[: MOST_MARKS * numbered], y, strict=False), 1):
        axes.annotate(str(rank), place, (8, 6), textcoords="offset points", weight="bold", path_effects=HALO)
    return axes
