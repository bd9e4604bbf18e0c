"""Chooses between the paper's codebook and the flat one, by trying the search on clean paths."""

from collections.abc import Callable, Sequence

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.codebook import BeamDesign, HierarchicalCodebook, level_sizes
from beamrig.beamforming.tiling import Tree, array_factor, plain_line
from beamrig.numerics.units import abs_squared, decibels

_PER_BEAMWIDTH = 16  # clean paths with which a codebook is tried
_LOSS_DB = 0.3  # the most that the paper's design may lose of one of them, at each end
_HOLES_DB = 30  # how far the gain may dip, at both ends together: about the default power's SNR


def suitable_design(
    arrays: Sequence[AntennaArray], tree: Tree, paper_books: Callable[[], Sequence[HierarchicalCodebook]]
) -> BeamDesign:
    """The paper's, if a clean path gets through its search from every direction. It gets a book for each array."""
    ends = list(map(array_factor, arrays))
    for end in ends:
        level_sizes(end, tree)
    if not all(plain_line(end) or not end.view.axes for end in ends):
        return "flat"
    if tree.paths == 1 and any(_grid_loss_db(end, tree) > _LOSS_DB for end in ends if end.view.axes):
        return "flat"  # which also places the path between the grid's directions
    tried = [_try_search(end, book, tree) for end, book in zip(ends, paper_books(), strict=True)]
    losses, holes = zip(*tried, strict=True)
    return "paper" if max(losses) <= _LOSS_DB and sum(holes) <= _HOLES_DB else "flat"


def _grid_loss_db(array: AntennaArray, tree: Tree) -> float:
    """Of a path midway between two directions of a line's grid."""
    return -float(
        decibels(np.sinc(min(array.view.span[0] / tree.resolution / 2 / array.view.beamwidth[0], 1)) ** 2)
    )


def _try_search(array: AntennaArray, book: HierarchicalCodebook, tree: Tree) -> tuple[float, float]:
    """Takes one end's search through clean paths from all directions, with no noise.

    Gives, in dB, the most that ending at another direction than the nearest loses, and the most by which a level's
    strongest output falls short of G_(s).
    """
    view = array.view
    if not view.axes:
        return 0.0, 0.0
    paths = view.grid(_PER_BEAMWIDTH)
    responses, weights = array.steering(paths).T, array.shapes(book.beams).weights
    kept, hole = np.tile(np.arange(tree.paths), (len(paths), 1)), 0.0
    for start, gain in zip(book.starts, book.gains, strict=True):
        sectors = (tree.branching * kept[..., None] + np.arange(tree.branching)).reshape(len(paths), -1)
        powers = np.stack(
            [abs_squared((weights[start + k] * responses).sum(axis=1)) for k in sectors.T], axis=1
        )
        strongest = np.argsort(-powers.round(9), axis=1, kind="stable")[:, : tree.paths]
        kept = np.take_along_axis(sectors, strongest, axis=1)
        hole = max(hole, -float(decibels(powers.max(axis=1).min() / gain)))
    distances = np.abs(view.difference(book.directions[kept[:, 0]], paths))[:, 0]
    nearest = np.minimum(distances, book.sectors[-1].widths / 2)
    ended, best = (decibels(np.sinc(np.minimum(d / view.beamwidth, 1)) ** 2) for d in (distances, nearest))
    return float((best - ended).max()), hole
