"""Paths, on one array's angles or as arrival against departure."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from beamrig.antenna import AntennaArray, Path, Paths
from beamrig.antenna.directions import Directions, from_angles
from beamrig.plot.angles import angle_axis, blank, check_drawable, degree_ticks, mark_points, places
from beamrig.plot.style import INK, axes_or_current
from beamrig_profiles import InputError


def plot_paths(
    paths: Paths | Sequence[Path],
    bs: AntennaArray | None = None,
    ms: AntennaArray | None = None,
    *,
    kind: Literal["true", "found", "guessed"] = "found",
    numbered: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Marks paths by arrival against departure or, given only `bs` or only `ms`, on that array's own plot.

    Parameters
    ----------
    bs, ms
        With one, the marks go over what `plot_beam` or `plot_codebook` drew for it. With two lines, the axes are
        their angles from broadside. Otherwise they are azimuths.
    kind
        True paths are rings, or dashed lines among curves. Found ones are triangles, and guessed ones hollow.
    numbered
        Writes each one's rank beside it, from the strongest.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from beamrig.antenna import Paths, planar_array
    >>> paths = Paths.from_angles(aod_deg=20, aoa_deg=0, aod_el_deg=-10)
    >>> plot_paths(paths, bs=planar_array(4, 8), ax=Figure().subplots()).lines[0].get_xydata().round().tolist()
    [[20.0, -10.0]]
    """
    listed = paths.listed() if isinstance(paths, Paths) else paths
    if not isinstance(listed, Sequence) or not all(isinstance(path, Path) for path in listed):
        raise InputError(
            f"paths is a {type(paths).__name__}; give Paths, or the `paths` of a result or an estimate"
        )
    if kind not in ("true", "found", "guessed"):
        raise InputError(f'kind {kind!r:.40} is unknown; give "true", "found" or "guessed"')
    axes = axes_or_current(ax)
    if (bs is None) != (ms is None):
        array = check_drawable(bs or ms)
        if not (axes.has_data() or axes.name == "polar"):
            blank(axes, array)
        x, *y = places(array, _directions(listed, "aod" if bs else "aoa"), axes.name == "polar")
        if y:
            return mark_points(axes, x, y[0], kind, numbered)
        if kind != "true":
            return mark_points(axes, x, np.ones(len(x)), kind, transform=axes.get_xaxis_transform())
        for place in x:
            axes.axvline(place, color=INK, lw=0.9, ls=(0, (3, 2)), zorder=2.5, gid=kind, label="true path")
        return axes
    lines = bs is not None and ms is not None and bs.view.axes == ms.view.axes == 1
    sides = []
    for axis, end, name, word in ((axes.xaxis, bs, "aod", "departure"), (axes.yaxis, ms, "aoa", "arrival")):
        if lines and end:
            sides.append(places(end, _directions(listed, name))[0])
            angle_axis(axis, end)
        else:
            sides.append(np.array([getattr(path, f"{name}_deg") for path in listed]))
            edge = 180 if np.abs([*sides[-1], *axis.get_view_interval()]).max() > 90 else 90
            axis.set_label_text("azimuth (°)")
            degree_ticks(axis)
            (axes.set_xlim if axis is axes.xaxis else axes.set_ylim)(-edge, edge)
        axis.set_label_text(f"{word} {axis.get_label_text()}")
    return mark_points(axes, sides[0], sides[1], kind, numbered)


def _directions(paths: Sequence[Path], name: str) -> Directions:
    azimuth, elevation = (
        [getattr(path, f"{name}{part}_deg") or 0.0 for path in paths] for part in ("", "_el")
    )
    return from_angles(azimuth, elevation)
