"""The hierarchical codebook: the paper's first algorithm, with the same codes on every computer."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.omp import Candidates, omp_factorize
from beamrig.beamforming.sectors import analog_codes, design_grid, ideal_beams, paired_beams
from beamrig_profiles import Beams, InputError, encode_beams, limits
from beamrig_profiles.arrays import Ints, Real
from beamrig_profiles.codes import baseband_codes, join_beams, rf_codes


@dataclass(frozen=True)
class Tree:
    """N `resolution` directions, split K `branching` ways at each level from L_d `paths` roots.

    Sector k of a level has the sectors K·k to K·k + K − 1 of the next as its children.
    """

    resolution: int
    branching: int
    paths: int

    def __post_init__(self) -> None:
        below, above = 0, self.paths * self.branching
        while above < self.resolution:
            below, above = above, above * self.branching
        if above != self.resolution:
            valid = [n for n in (below, above) if 0 < n <= limits.RESOLUTION]
            raise InputError(
                f"training.resolution = {self.resolution} does not suit branching {self.branching} with "
                f"{self.paths} path{'s' * (self.paths > 1)}; the nearest valid "
                f"{'values are' if len(valid) > 1 else 'value is'} {' and '.join(map(str, valid))}"
            )

    @property
    def sectors(self) -> list[int]:
        """How many each level has."""
        counts = [self.paths * self.branching]
        while counts[-1] < self.resolution:
            counts.append(counts[-1] * self.branching)
        return counts


@dataclass(frozen=True, eq=False)
class HierarchicalCodebook:
    """Every level's beams in one bank, level after level. A single element has one beam a level.

    level (from 1), sector: [beam]. starts: [level], the row of its sector 0. sines: the N directions.
    gains: [level], G_(s): the mean power gain of its unit-norm beams on their own sectors' directions.
    """

    beams: Beams
    level: Ints
    sector: Ints
    starts: tuple[int, ...]
    sines: Real
    gains: Real


@lru_cache(maxsize=16)
def hierarchical_codebook(
    array: AntennaArray, tree: Tree, candidates: Candidates = "fine"
) -> HierarchicalCodebook:
    """Each beam has all the chains. One chain, or subarrays, take the analog design in place of pursuit."""
    if array.chains == 1 or array.profile.rf.connection == "subarrays":
        return _on_chains(array, tree, range(array.chains))
    sines, levels = design_grid(array, tree.resolution), []
    for sectors in level_sizes(array, tree):
        targets = array.corrected(ideal_beams(array, sines, sectors))
        phase, gain, baseband = zip(
            *(omp_factorize(array, row[:, None], candidates) for row in targets), strict=True
        )
        levels.append(Beams(np.stack(phase), np.stack(gain), np.stack(baseband)[..., 0]))
    return _assemble(array, tree, levels)


@lru_cache(maxsize=4)
def shared_codebooks(array: AntennaArray, tree: Tree, together: int) -> tuple[HierarchicalCodebook, ...]:
    """For `together` beams that share one RF matrix: a codebook for each, on its own part of the chains.

    Codes are zero on the other chains, so a slot's matrix is the sum of its beams' codes.
    """
    each = array.chains // together
    return tuple(_on_chains(array, tree, range(i * each, (i + 1) * each)) for i in range(together))


def steered_beams(array: AntennaArray, sines: Real) -> Beams:
    """A beam at full gain towards each direction, with the same codes on every chain."""
    turns = np.exp(-1j * np.angle(array.steering(sines).T))
    return encode_beams(array.profile, turns[..., None].repeat(array.chains, axis=-1))


def level_sizes(array: AntennaArray, tree: Tree) -> list[int]:
    """Beams in each level; refuses a codebook past the limit before any of it is designed."""
    sizes = tree.sectors if array.elements > 1 else [1] * len(tree.sectors)
    weights = sum(sizes) * array.elements * array.chains
    if weights > limits.CODEBOOK_WEIGHTS:
        raise InputError(
            f"training.resolution = {tree.resolution} needs {weights:,} weights on {array.profile.name}, "
            f"past the limit of {limits.CODEBOOK_WEIGHTS:,}; lower it, or use fewer chains"
        )
    return sizes


def _on_chains(array: AntennaArray, tree: Tree, chains: range) -> HierarchicalCodebook:
    profile, sines, levels = array.profile, design_grid(array, tree.resolution), []
    paired = profile.rf.connection == "full" and len(chains) > 1
    own = np.isin(np.arange(array.chains), chains[:2] if paired else chains)
    reach = profile.connected & own
    for sectors in level_sizes(array, tree):
        if paired:
            rf = np.zeros((sectors, array.elements, array.chains), dtype=np.complex128)
            rf[..., own] = paired_beams(array, sines, sectors)
            phase, gain = rf_codes(profile, rf)
        else:
            codes = analog_codes(array, sines, sectors, np.asarray(reach.any(axis=1)))
            phase, gain = (part[..., None] for part in codes)
        baseband = baseband_codes(
            np.tile(own.astype(np.complex128), (sectors, 1)), profile.baseband.weight_bits
        )
        levels.append(Beams(phase * reach, gain * reach, baseband))
    return _assemble(array, tree, levels)


def _assemble(array: AntennaArray, tree: Tree, levels: list[Beams]) -> HierarchicalCodebook:
    beams, sizes = join_beams(levels), [len(level) for level in levels]
    starts = tuple(sum(sizes[:level]) for level in range(len(sizes)))
    sines, weights = array.grid(tree.resolution), array.shapes(beams).weights
    responses, gains = array.steering(sines), []
    for start, size in zip(starts, sizes, strict=True):
        inside = responses.reshape(array.elements, size, -1)
        gains.append(np.mean(np.abs(np.einsum("se,esd->sd", weights[start : start + size], inside)) ** 2))
    level = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    return HierarchicalCodebook(
        beams, level, np.concatenate([np.arange(n) for n in sizes]), starts, sines, np.array(gains)
    )
