"""How an array's field of view is divided into sectors: by a tree, level after level, or by one grid.

A line's sectors are intervals of the sine. A panel's are boxes in its two coordinates, and each split cuts the
side that is more beamwidths long. So on any array a level has K times the sectors of the one before.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.numerics.ties import first_best
from beamrig_profiles import InputError, limits
from beamrig_profiles.arrays import Ints, Real

OVERSAMPLING = 1.5  # directions for each element: a path midway between two then loses 1.7 dB, not 3.9


@dataclass(frozen=True)
class Tree:
    """N `resolution` directions, split K `branching` ways at each level from L_d `paths` roots.

    Sector k of a level has the sectors K·k to K·k + K − 1 of the next as its children.

    >>> Tree(resolution=24, branching=2, paths=3).sectors
    [6, 12, 24]
    """

    resolution: int
    branching: int
    paths: int

    def __post_init__(self) -> None:
        valid = valid_resolutions(self.branching, self.paths)
        if self.resolution not in valid:
            nearest = [n for n in valid if n < self.resolution][-1:]
            nearest += [n for n in valid if n > self.resolution][:1]
            raise InputError(
                f"training.resolution = {self.resolution} does not suit branching {self.branching} with "
                f"{self.paths} path{'s' * (self.paths > 1)}; the nearest valid "
                f"{'values are' if len(nearest) > 1 else 'value is'} {' and '.join(map(str, nearest))}"
            )

    @property
    def sectors(self) -> list[int]:
        """How many each level has."""
        return [n for n in valid_resolutions(self.branching, self.paths) if n <= self.resolution]


@lru_cache
def valid_resolutions(branching: int, paths: int) -> tuple[int, ...]:
    """L_d·K^S for S from 1, as far as the limit."""
    counts = [paths * branching]
    while counts[-1] * branching <= limits.RESOLUTION:
        counts.append(counts[-1] * branching)
    return tuple(counts)


class Sectors(NamedTuple):
    """Boxes of one size in the coordinates of an array's view. centres: [sector, axis]. widths: [axis]."""

    centres: Coordinates
    widths: Real


def plain_line(array: AntennaArray) -> bool:
    """Whether it is an array such as the paper treats: isotropic elements in a line, looking everywhere."""
    unlimited = array.azimuth_deg is None and array.elevation_deg is None
    return array.isotropic and array.places is not None and array.view.axes < 2 and unlimited


def array_factor(array: AntennaArray) -> AntennaArray:
    """A flat array without the pattern that its elements share, which no weights can change. Any other as it is."""
    if array.isotropic or array.places is None:
        return array
    keys = array.profile.array.model_copy(update={"element_model": "isotropic"})
    profile = array.profile.model_copy(update={"array": keys})
    return antenna_array(profile, array.errors, array.azimuth_deg, array.elevation_deg)


@lru_cache(maxsize=32)
def tree_sectors(array: AntennaArray, tree: Tree) -> tuple[Sectors, ...]:
    """Each level's sectors. The centres of the last are the N directions. One antenna has one sector a level.

    >>> from beamrig_profiles import load_profile
    >>> panel = antenna_array(load_profile("planar-4x8"))
    >>> [level.widths.tolist() for level in tree_sectors(panel, Tree(8, 2, 1))]
    [[1.0, 2.0], [0.5, 2.0], [0.5, 1.0]]
    """
    view = array.view
    if not view.axes:
        return (Sectors(np.zeros((1, 0)), np.zeros(0)),) * len(tree.sectors)
    cells, counts, levels = np.zeros((1, view.axes), np.int64), np.ones(view.axes, np.int64), []
    for sectors in tree.sectors:
        split = _split(view.span / view.beamwidth / counts, sectors // len(cells))
        children = mesh([np.arange(parts) for parts in split])
        cells, counts = (cells[:, None] * split + children).reshape(-1, view.axes), counts * split
        levels.append(counts)
    directions = _centres(array, cells, counts)
    return tuple(
        Sectors(directions.reshape(level.prod(), -1, view.axes).mean(axis=1), view.span / level)
        for level in levels
    )


def _split(beamwidths: Real, children: int) -> Ints:
    """[axis]: into how many parts to cut each side of a sector. Each prime factor goes to the longest."""
    split = np.ones(len(beamwidths), np.int64)
    while (left := children // split.prod()) > 1:
        primes = [n for n in range(2, left + 1) if left % n == 0 and all(n % m for m in range(2, n))]
        split[first_best(beamwidths / split)] *= primes[-1]
    return split


def _centres(array: AntennaArray, cells: Ints | Real, counts: Ints) -> Coordinates:
    """Of `cells` [cell, axis] of a grid. Where the view's sides meet, and on a line, broadside is one of them."""
    view = array.view
    middle = np.where(view.periodic | plain_line(array_factor(array)), counts // 2, (counts - 1) / 2)
    return np.asarray((cells - middle) * (view.span / counts) + view.centre)


@lru_cache(maxsize=32)
def grid_sectors(array: AntennaArray, resolution: int) -> Sectors:
    """The finest even grid with N `resolution` directions at most in the view. On one axis it has just N.

    >>> from beamrig_profiles import load_profile
    >>> grid_sectors(antenna_array(load_profile("paper-ms")), 4).centres.ravel().tolist()
    [-1.0, -0.5, 0.0, 0.5]
    """
    view = array.view
    if view.axes < 2:
        counts = np.full(view.axes, resolution)
        return Sectors(_centres(array, mesh([np.arange(n) for n in counts]), counts), view.span / counts)
    counts, finest = np.ones(2, np.int64), Sectors(view.centre[None], view.span)
    while True:
        counts[first_best(view.span / view.beamwidth / counts)] += 1
        centres, widths = _centres(array, mesh([np.arange(n) for n in counts]), counts), view.span / counts
        in_view = (np.abs(centres - view.clipped(centres)) < 0.3 * widths).all(axis=1)  # more than a corner
        if in_view.sum() > resolution:
            return finest
        if in_view.any():
            finest = Sectors(centres[in_view], widths)
