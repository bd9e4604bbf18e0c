"""What both ends work out alike before they train: the tree, the codebooks and each stage's power."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.codebook import BeamDesign, HierarchicalCodebook, hierarchical_codebook
from beamrig.beamforming.design_choice import suitable_design
from beamrig.beamforming.tiling import OVERSAMPLING, Tree, valid_resolutions
from beamrig.experiment.training import Training
from beamrig.protocol.strategy import Setup
from beamrig.strategies import power_allocation
from beamrig_profiles.arrays import Real

_USUAL_RESOLUTION = Training().resolution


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
    setup = Setup(bs, ms, training)

    def paper_books() -> tuple[HierarchicalCodebook, ...]:
        bs_book, ms_books = _codebooks(setup, "paper")
        return bs_book, ms_books[0]

    return suitable_design((bs, ms), tree_of(setup), paper_books)
