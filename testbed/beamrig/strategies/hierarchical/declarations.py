"""What the hierarchical strategy tells plans, exports and reports of itself."""

from collections.abc import Sequence

import numpy as np

from beamrig.beamforming.codebook import hierarchical_codebook, level_sizes
from beamrig.beamforming.tiling import Tree, tree_sectors
from beamrig.experiment import EndName
from beamrig.experiment.training import Training
from beamrig.protocol.requests import Bits
from beamrig.protocol.strategy import Codebook, Display, Needs, SectorSearch, Setup, Strategy
from beamrig.strategies.hierarchical.scheme import beam_design, defaults, scheme, tree_of
from beamrig.strategies.hierarchical.training import bs_half, ms_half, outline
from beamrig.strategies.hierarchical.tree_search import TreeSearch
from beamrig_profiles.arrays import Real


def _without_phase(training: Training) -> dict[str, int]:
    """One path needs only powers, and then N must be a power of K."""
    if training.paths == 1:
        return {}
    resolution = training.branching
    while resolution < training.resolution:
        resolution *= training.branching
    return {"paths": 1, "resolution": resolution}


def codebook(setup: Setup, end: EndName) -> Codebook:
    array, training, tree = setup.array(end), setup.training, tree_of(setup)
    sizes, design = level_sizes(array, tree), beam_design(setup)
    settings = f"resolution {tree.resolution}, branching {tree.branching}, paths {tree.paths}"
    parallel = end == "ms" and training.receive == "parallel" and array.chains > 1
    return Codebook(
        sum(sizes),
        lambda: hierarchical_codebook(array, tree, design, training.candidates, None).beams,
        f"the hierarchical codebook ({settings})",
        lambda most: _smaller_trees(tree, most),
        "hierarchical",
        f"{settings}, {training.candidates} candidates" if design == "paper" else f"{settings}, flat beams",
        levels=tuple(sizes),
        tree=(tree.resolution, tree.branching, tree.paths),
        warnings=('these are the beams of training.receive = "sequential"; "parallel" makes others',)
        * parallel,
    )


def _smaller_trees(tree: Tree, most: int) -> str:
    """The finest that fits with as many paths, and one with a single path if that is finer."""
    offers, finest = [], 0
    for paths in dict.fromkeys((tree.paths, 1)):
        resolution, count = paths, 0
        while count + resolution * tree.branching <= most:
            resolution *= tree.branching
            count += resolution
        if count and resolution > finest:
            finest, fewer = resolution, f" --set training.paths={paths}" * (paths != tree.paths)
            offers.append(f"--set training.resolution={resolution}{fewer} ({count} beams)")
    return (
        f"what fits is {' or '.join(offers)}" if offers else "lower training.branching, or use --beams sweep"
    )


def _outputs(setup: Setup) -> list[Real]:
    """Beams that share a slot each have their own chains."""
    if setup.training.receive == "sequential":
        return [np.ones(setup.ms.chains)]
    return [np.asarray(book.beams.baseband.any(axis=0), dtype=np.float64) for book in scheme(setup).ms]


def _search(setup: Setup, received: Sequence[Bits]) -> SectorSearch:
    """Follows the bits that reached the BS, as it did."""
    tree = tree_of(setup)
    search, stages = TreeSearch(tree, not setup.bs.view.axes), []
    for bits in received:
        sectors = search.sectors
        search.descend(search.decode(bits))
        stages.append((sectors, search.tracks[-1][-1]))

    def bounds(end: EndName, level: int, sector: int) -> Real:
        centres, widths = tree_sectors(setup.array(end), tree)[level - 1]
        return np.stack([centres[sector] - widths / 2, centres[sector] + widths / 2], axis=1)

    return SectorSearch(stages, bounds)


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    needs=Needs(steady_level=False, without_phase=_without_phase, wideband=True),
    defaults=defaults,
    codebook=codebook,
    display=Display(_outputs, _search),
)
