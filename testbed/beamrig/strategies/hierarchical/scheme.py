"""What both ends work out alike before they train: the tree, the codebooks and each stage's power."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.codebook import BeamDesign, HierarchicalCodebook, hierarchical_codebook, level_sizes
from beamrig.beamforming.tiling import OVERSAMPLING, Tree, array_factor, plain_line, valid_resolutions
from beamrig.experiment.training import Training
from beamrig.numerics.units import abs_squared, decibels
from beamrig.protocol.strategy import Setup
from beamrig.strategies import power_allocation
from beamrig_profiles.arrays import Real

_USUAL_RESOLUTION = Training().resolution
_PER_BEAMWIDTH = 16  # clean paths with which a codebook is tried
_LOSS_DB = 0.3  # the most that the paper's design may lose of one of them, at each end
_HOLES_DB = (
    30  # how far the gain may dip, at both ends together: the default power leaves about this over the noise
)


class Scheme(NamedTuple):
    """ms: a codebook for each beam that shares a slot. powers: [level], P_(s), as ratios to the noise."""

    tree: Tree
    design: BeamDesign
    bs: HierarchicalCodebook
    ms: tuple[HierarchicalCodebook, ...]
    powers: Real


def scheme(setup: Setup) -> Scheme:
    shared = _scheme(setup.bs, setup.ms, setup.training)
    return (
        shared
        if setup.training.snr_db is not None
        else shared._replace(powers=shared.powers / setup.mean_gain)
    )


@lru_cache(maxsize=4)
def _scheme(bs: AntennaArray, ms: AntennaArray, training: Training) -> Scheme:
    setup = Setup(bs, ms, training)
    tree, design = tree_of(setup), beam_design(setup)
    bs_book, ms_books = _codebooks(setup, design)
    gains = bs_book.gains * ms_books[0].gains
    if training.snr_db is None:
        powers = power_allocation.powers_for_error(gains, tree.branching, training.error_target)
    else:
        powers = power_allocation.powers_for_mean(gains, 10 ** (training.snr_db / 10))
    return Scheme(tree, design, bs_book, ms_books, powers)


def _codebooks(
    setup: Setup, design: BeamDesign
) -> tuple[HierarchicalCodebook, tuple[HierarchicalCodebook, ...]]:
    tree, candidates, together = tree_of(setup), setup.training.candidates, beams_per_slot(setup)
    each = setup.ms.chains // together
    shares = [range(beam * each, (beam + 1) * each) for beam in range(together)] if together > 1 else [None]
    bs = hierarchical_codebook(setup.bs, tree, design, candidates, None)
    return bs, tuple(hierarchical_codebook(setup.ms, tree, design, candidates, chains) for chains in shares)


def tree_of(setup: Setup) -> Tree:
    return Tree(setup.training.resolution, setup.training.branching, setup.training.paths)


def beams_per_slot(setup: Setup) -> int:
    """How many MS beams share a slot: as few as still give the paper's ⌈K·L_d / N_RF⌉ slots."""
    training = setup.training
    if training.receive == "sequential" or not setup.ms.view.axes:
        return 1
    beams = training.branching * training.paths
    return math.ceil(beams / math.ceil(beams / setup.ms.chains))


def defaults(setup: Setup) -> dict[str, Any]:
    """`training.resolution` and `training.beam_design` for these arrays."""
    training = setup.training
    if "resolution" not in training.model_fields_set:
        training = training.model_copy(update={"resolution": _resolution(setup)})
    return {
        "resolution": training.resolution,
        "beam_design": beam_design(Setup(setup.bs, setup.ms, training)),
    }


def _resolution(setup: Setup) -> int:
    """The usual N if it makes a tree, and is not too coarse for a panel; else the least that is fine enough."""
    valid = valid_resolutions(setup.training.branching, setup.training.paths)
    needed = [(OVERSAMPLING * end.elements, end.view.axes) for end in (setup.bs, setup.ms)]
    if _USUAL_RESOLUTION in valid and all(count <= _USUAL_RESOLUTION for count, axes in needed if axes == 2):
        return _USUAL_RESOLUTION
    return next((count for count in valid if count >= max(needed)[0]), valid[-1])


def beam_design(setup: Setup) -> BeamDesign:
    """`training.beam_design`, with "auto" worked out."""
    asked = setup.training.beam_design
    return _suitable_design(setup.bs, setup.ms, setup.training) if asked == "auto" else asked


@lru_cache(maxsize=16)
def _suitable_design(bs: AntennaArray, ms: AntennaArray, training: Training) -> BeamDesign:
    """The paper's, if a clean path gets through its search from every direction."""
    setup = Setup(bs, ms, training)
    tree, ends = tree_of(setup), [array_factor(bs), array_factor(ms)]
    for end in ends:
        level_sizes(end, tree)
    if not all(plain_line(end) or not end.view.axes for end in ends):
        return "flat"
    if tree.paths == 1 and any(_grid_loss_db(end, tree) > _LOSS_DB for end in ends if end.view.axes):
        return "flat"  # which also places the path between the grid's directions
    bs_book, ms_books = _codebooks(setup, "paper")
    tried = [_try_search(end, book, tree) for end, book in zip(ends, (bs_book, ms_books[0]), strict=True)]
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
