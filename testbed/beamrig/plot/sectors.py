"""A search down a tree of sectors."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from beamrig.antenna.array import AntennaArray
from beamrig.plot.angles import blank, is_map, places
from beamrig.plot.style import BLUE, GREY, RED
from beamrig_profiles.arrays import Real

_BOX = 0.5  # of a row's height
_SECTOR: dict[str, Any] = {"edgecolor": GREY, "linewidth": 0.5, "gid": "sectors", "label": "sector measured"}
_WINNER: dict[str, Any] = {"color": BLUE, "marker": "o", "ms": 4.5, "label": "winner, as the MS saw it"}
_TAKEN: dict[str, Any] = {"color": RED, "marker": "X", "ms": 7, "ls": "--", "label": "the BS's real branch"}


class Split(NamedTuple):
    """One stage at one end. A sector is its least and most coordinate along each axis, [axis, 2].

    row: where a line array's plot has it. taken: the winner that the end went on with, after any flipped bits.
    """

    row: float
    sectors: Real
    winner: Real
    taken: Real


def plot_descent(axes: Axes, array: AntennaArray, searches: list[list[Split]]) -> Axes:
    """Each search's sectors and the track of its winners: row by row for a line, and nested on a panel's map."""
    blank(axes, array)
    for splits in searches:
        for row, sectors, *_ in splits:
            if is_map(array):
                for sector in sectors:
                    axes.fill(*_edge(array, sector), facecolor=(0, 0, 0, 0.05), **_SECTOR)
            else:
                bars = [(least, most - least) for least, most in sectors[:, 0]]
                axes.broken_barh(bars, (row - _BOX / 2, _BOX), facecolor="#dcdcdc", **_SECTOR)
        winners, taken = (np.array([split[part] for split in splits]).mean(axis=2) for part in (2, 3))
        astray = (winners != taken).any(axis=1)
        if astray.any():
            axes.plot(*_track(array, taken, splits), markevery=astray.tolist(), gid="real", **_TAKEN)
        axes.plot(*_track(array, winners, splits), gid="winners", zorder=4, **_WINNER)
    return axes


def _track(array: AntennaArray, centres: Real, splits: list[Split]) -> Real:
    if is_map(array):
        return places(array, array.view.directions(array.view.clipped(centres)))
    return np.array([centres[:, 0], [split.row for split in splits]])


def _edge(array: AntennaArray, sector: Real) -> Real:
    """[axis, point]: a rectangle of sines is curved on a map of angles."""
    corners = np.array([sector[0, [0, 1, 1, 0, 0]], sector[1, [0, 0, 1, 1, 0]]])
    edge = np.column_stack([np.interp(np.linspace(0, 4, 161), range(5), each) for each in corners])
    return places(array, array.view.directions(array.view.clipped(edge)))
