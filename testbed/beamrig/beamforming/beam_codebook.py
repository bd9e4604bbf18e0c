"""The hierarchical codebook as plain weights, from a few numbers."""

from dataclasses import dataclass
from typing import Literal

from beamrig.antenna.array import AntennaArray, check_array
from beamrig.antenna.checks import count
from beamrig.beamforming import codebook
from beamrig.beamforming.design_choice import suitable_design
from beamrig.beamforming.patterns import unit_weights
from beamrig.beamforming.shifters import with_shifters
from beamrig.beamforming.tiling import OVERSAMPLING, Tree, valid_resolutions
from beamrig.numerics.notebook import short_repr
from beamrig_profiles import Beams, InputError, limits
from beamrig_profiles.arrays import Complex, Ints


@dataclass(frozen=True, eq=False, repr=False)
class BeamCodebook:
    """An array's beams, level after level. The keys `bs.codebook` and `ms.codebook` take one.

    Attributes
    ----------
    weights : [beam, element]
        At unit norm, as the quantised codes give them. `weights @ array.response(...)` is each beam's pattern.
    level, sector : [beam]
        Levels count from 1. Sectors count from 0, and on a line rise with the angle.
    array, beams
        The array with its chains and phase bits, and the codes to load it with.

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> book = hierarchical_codebook(line_array(8), resolution=8)
    >>> book.weights[book.level == 2].shape
    (4, 8)
    """

    array: AntennaArray
    beams: Beams
    level: Ints
    sector: Ints

    @property
    def weights(self) -> Complex:
        return unit_weights(self.array, self.beams)

    def __repr__(self) -> str:
        return short_repr(
            "BeamCodebook", {"beams": len(self.level), "levels": self.level.max(), "array": self.array}
        )


def hierarchical_codebook(
    array: AntennaArray,
    *,
    chains: int | None = None,
    phase_bits: int | None = None,
    resolution: int | None = None,
    branching: int = 2,
    paths: int | None = None,
    design: Literal["paper", "flat"] | None = None,
) -> BeamCodebook:
    """Beams that narrow level by level, for a search of directions: Section IV of Alkhateeb et al. (2014).

    These are the beams that `hierarchical` trains with, and that `beamrig export` writes.

    Parameters
    ----------
    chains, phase_bits
        N_RF and N_Q, in place of the array's own.
    resolution
        N, the sectors of the last level. By default the least that is at least 1.5 times the elements.
    branching
        K. Each sector is split so many ways.
    paths
        L_d. Level 1 has K·L_d sectors, so N is L_d times a power of K. By default the fewest that suit N.
    design
        "paper" fits the paper's least-squares beams, and "flat" keeps the gain even over each sector. As in a
        run, the default is the paper's where its search loses no clean path.

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> book = hierarchical_codebook(line_array(16), chains=2, phase_bits=6, resolution=32)
    >>> book.weights.shape, book.level[:7].tolist()
    ((62, 16), [1, 1, 2, 2, 2, 2, 3])
    """
    check_array("array", array)
    if array.profile.rf.fixed_beams:
        raise InputError(
            f"{array.profile.name} has fixed beams, and takes no codebook; give an array with shifters"
        )
    if design not in (None, "paper", "flat"):
        raise InputError(f'design {design!r:.40} is unknown; give "paper" or "flat"')
    if chains is not None:
        chains = count("chains", chains, 1, min(array.elements, limits.CHAINS))
    if phase_bits is not None:
        phase_bits = count("phase_bits", phase_bits, 1, limits.PHASE_BITS)
    array = with_shifters(array, chains, phase_bits)
    try:
        tree = _tree(array, resolution, count("branching", branching, 2, limits.RESOLUTION), paths)
        design = design or suitable_design(
            [array], tree, lambda: [codebook.hierarchical_codebook(array, tree)]
        )
        book = codebook.hierarchical_codebook(array, tree, design)
    except InputError as error:
        raise InputError(str(error).replace("training.", "")) from None
    return BeamCodebook(array, book.beams, book.level.copy(), book.sector.copy())


def _tree(array: AntennaArray, resolution: int | None, branching: int, paths: int | None) -> Tree:
    paths = None if paths is None else count("paths", paths, 1, limits.PATHS)
    if resolution is None:
        valid = valid_resolutions(branching, paths or 1)
        resolution = next((size for size in valid if size >= OVERSAMPLING * array.elements), valid[-1])
    resolution = count("resolution", resolution, 2, limits.RESOLUTION)
    suited = (
        roots for roots in range(1, limits.PATHS + 1) if resolution in valid_resolutions(branching, roots)
    )
    return Tree(resolution, branching, paths or next(suited, 1))
