"""The hierarchical codebook: Section IV of Alkhateeb et al. (2014), with the same codes on every computer.

Level s has a beam for each of its sectors, and each sector is split K ways at the next level (Section IV-A).

In the `paper` design, a beam should respond with 1 at its sector's directions and with 0 at the others, eq. (20).
Least squares gives the weights that come nearest, eq. (21), and Algorithm 1 fits the board's chains to them,
eqs. (22) and (23). That takes several chains which each reach every element. Other boards get the analog beams
of `sectors`. The `flat` design, for every board, is that of `flat`.

Every beam is used at unit norm, which is the paper's constant C_s. Its gain G_(s) is computed from the real codes.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.beamforming.few_beams import has_few_beams, searched_levels
from beamrig.beamforming.flat import flat_beams
from beamrig.beamforming.omp import Candidates, omp_factorize
from beamrig.beamforming.sectors import analog_beams, design_grid, ideal_beams
from beamrig.beamforming.shifters import pencil_weights
from beamrig.beamforming.tiling import Sectors, Tree, array_factor, plain_line, tree_sectors
from beamrig_profiles import Beams, InputError, encode_beams, limits
from beamrig_profiles.arrays import Ints, Real
from beamrig_profiles.codes import join_beams

BeamDesign = Literal["paper", "flat"]


@dataclass(frozen=True, eq=False)
class HierarchicalCodebook:
    """Every level's beams in one bank, level after level. A single element has one beam a level.

    level (from 1), sector: [beam]. starts: [level], the row of its sector 0. sectors: each level's.
    gains: [level], G_(s): the mean power gain of its unit-norm beams on their own sectors' directions.
    """

    beams: Beams
    level: Ints
    sector: Ints
    starts: tuple[int, ...]
    sectors: tuple[Sectors, ...]
    gains: Real

    @property
    def directions(self) -> Coordinates:
        """[N, axis]: the centres of the finest sectors."""
        return self.sectors[-1].centres


@lru_cache(maxsize=32)
def hierarchical_codebook(
    array: AntennaArray,
    tree: Tree,
    design: BeamDesign = "paper",
    candidates: Candidates = "fine",
    chains: range | None = None,
) -> HierarchicalCodebook:
    """The beams of every level of `tree`.

    Parameters
    ----------
    candidates
        Those of Algorithm 1.
    chains
        The chains to use, if not all. Codes are 0 on the others, so beams that share a slot add up to its matrix.

    Examples
    --------
    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig_profiles import load_profile
    >>> book = hierarchical_codebook(antenna_array(load_profile("paper-ms")), Tree(8, 2, 1), "flat")
    >>> len(book.beams), book.gains.round().tolist()  # each split doubles the gain
    (14, [2.0, 4.0, 9.0])
    """
    level_sizes(array, tree)
    factor, sectors = array_factor(array), tree_sectors(array, tree)
    pursued = chains is None and array.chains > 1 and array.profile.rf.connection == "full"
    if design == "paper" and pursued and array.view.axes:
        grid = design_grid(factor, sectors[-1])
        levels = [_pursued_beams(factor, grid, len(level.centres), candidates) for level in sectors]
    elif design == "paper" and plain_line(factor) and array.view.axes:
        grid = design_grid(factor, sectors[-1])
        levels = [analog_beams(factor, grid[:, 0], len(level.centres), chains) for level in sectors]
    else:
        siblings = tree.branching if tree.paths == 1 else 1  # with more paths, any two beams may be compared
        levels = [flat_beams(array, *level, chains, siblings) for level in sectors]
        if siblings == 2 and array.view.axes and has_few_beams(array, chains):
            levels = searched_levels(factor, sectors, levels, chains)
    return _assemble(array, sectors, levels)


def steered_beams(array: AntennaArray, coordinates: Coordinates) -> Beams:
    """A beam at full gain towards each direction [beam, axis], with the same codes on every chain."""
    return encode_beams(
        array.profile, pencil_weights(array, coordinates)[..., None].repeat(array.chains, axis=-1)
    )


def level_sizes(array: AntennaArray, tree: Tree) -> list[int]:
    """Beams in each level; refuses a codebook past the limit before any of it is designed."""
    sizes = tree.sectors if array.view.axes else [1] * len(tree.sectors)
    weights = sum(sizes) * array.elements * array.chains
    if weights > limits.CODEBOOK_WEIGHTS:
        raise InputError(
            f"training.resolution = {tree.resolution} needs {weights:,} weights on {array.profile.name}, "
            f"past the limit of {limits.CODEBOOK_WEIGHTS:,}; lower it, or use fewer chains"
        )
    return sizes


def _pursued_beams(array: AntennaArray, grid: Coordinates, sectors: int, candidates: Candidates) -> Beams:
    """Algorithm 1 for each of a level's beams, which gets all the chains to itself."""
    targets = array.corrected(ideal_beams(array, grid, sectors))
    phase, gain, baseband = zip(
        *(omp_factorize(array, row[:, None], candidates) for row in targets), strict=True
    )
    return Beams(np.stack(phase), np.stack(gain), np.stack(baseband)[..., 0])


def _assemble(array: AntennaArray, sectors: tuple[Sectors, ...], levels: list[Beams]) -> HierarchicalCodebook:
    beams, sizes = join_beams(levels), [len(level) for level in levels]
    starts = tuple(sum(sizes[:level]) for level in range(len(sizes)))
    directions, weights = sectors[-1].centres, array.shapes(beams).weights
    responses, gains = array.steering(directions), []
    for start, size in zip(starts, sizes, strict=True):
        by_sector = responses.reshape(array.elements, size, -1)
        powers = np.abs(np.einsum("se,esd->sd", weights[start : start + size], by_sector)).ravel() ** 2
        in_view = array.view.contains(directions) & (powers > 0)
        gains.append(powers[in_view].mean() if in_view.any() else 1.0)
    level = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    sector = np.concatenate([np.arange(size) for size in sizes])
    return HierarchicalCodebook(beams, level, sector, starts, sectors, np.array(gains))
