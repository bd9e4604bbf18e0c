"""A run's figures of its training: the beams, computed from their recorded codes, and the way down a tree."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from beamrig.experiment import EndName
from beamrig.plot.beams import FEW_BEAMS, GAIN_LABEL, MOST_CURVES, gains_db, plot_beam_rows, plot_beams
from beamrig.plot.sectors import Split, plot_descent
from beamrig.plot.style import WIDTH_IN, add_legend, new_figure, spread
from beamrig.report.figures import mark_paths
from beamrig.report.trace import ANGLES, Stage, Step, Trace
from beamrig_profiles.arrays import Complex

__all__ = ["MOST_CURVES"]  # for the captions
MOST_FIGURES = 6
MOST_ROWS = 400
MOST_SPLITS = 36

_STAGES_A_FIGURE = 8
_MAPS_A_ROW = 4
_SEARCH_GAP = 0.7  # rows between one path's search and the next


def descent(trace: Trace) -> Figure:
    """Each end's sectors, with the winners as the MS believed them and as the BS really took them."""
    steps = trace.steps[:MOST_SPLITS]
    heights = [place + _SEARCH_GAP * (step.decision.path - 1) for place, step in enumerate(steps)]
    figure = new_figure(1.5 + 0.22 * max(heights[-1] + 1, 13 if trace.panels else 5), trace.width_in)
    for place, (end, array) in enumerate(trace.arrays.items(), 1):
        searches: dict[int, list[Split]] = {}
        for step, height in zip(steps, heights, strict=True):
            searches.setdefault(step.decision.path, []).append(_split(step, end, height))
        axes = plot_descent(figure.add_subplot(1, len(trace.arrays), place), array, list(searches.values()))
        mark_paths(axes, trace, end)
        axes.set_title(f"{end.upper()} sectors", pad=9)
        axes.set_xlabel(f"{ANGLES[end]} {axes.get_xlabel()}")
        if end in trace.lines:
            axes.set_yticks(heights, map(str, range(1, len(steps) + 1)))
            axes.set(ylim=(heights[-1] + 0.6, -0.8), ylabel="stage")
    return add_legend(figure)


def _split(step: Step, end: EndName, height: float) -> Split:
    won = step.decision
    sectors = (
        [*step.bs_sectors, won.bs_sector, step.bs_winner]
        if end == "bs"
        else [*won.ms_sectors] + [won.ms_sector] * 2
    )
    bounds = np.array([step.bounds(end, won.level, sector) for sector in sectors])
    return Split(height, bounds[:-2], bounds[-2], bounds[-1])


def groups(trace: Trace) -> list[list[int]]:
    """The stages of each figure, with each path's search apart; none where no winners were chosen among many beams."""
    stages = trace.stages
    crowded = any(len(trace.rows(end, s.first, s.last)) > FEW_BEAMS for s in stages for end in trace.arrays)
    if not stages or (not stages[0].decision and (crowded or trace.panels or len(stages) > _STAGES_A_FIGURE)):
        return []
    paths = np.maximum.accumulate([stage.decision.path if stage.decision else 0 for stage in stages])
    searches = [list(members) for _, members in itertools.groupby(range(len(stages)), paths.__getitem__)]
    return [
        part.tolist() for each in searches for part in np.array_split(each, -(-len(each) // _STAGES_A_FIGURE))
    ]


def _beams(trace: Trace, end: EndName, stage: Stage) -> tuple[Complex, int | None]:
    """The stage's weights [beam, element], and which of them won."""
    array, won = trace.arrays[end], stage.decision
    weights = trace.weights(end, trace.rows(end, stage.first, stage.last)).reshape(-1, array.elements)
    weights = weights[weights.any(axis=1)]
    if won is None or not len(weights):
        return weights, None
    sectors, sector = (won.bs_sectors, won.bs_sector) if end == "bs" else (won.ms_sectors, won.ms_sector)
    if len(sectors) == len(weights) and sector in sectors:
        return weights, sectors.index(sector)  # by its place: after a flipped bit, the BS sent other sectors
    return weights, int(gains_db(array, weights, trace.directions([won], end)).argmax())


def curves(trace: Trace, numbers: list[int]) -> Figure:
    """A row for each of those stages, and a column for each line array."""
    figure = new_figure(1.15 + 0.95 * max(len(numbers), 2))
    grid = figure.subplots(len(numbers), len(trace.lines), sharex="col", squeeze=False)
    for row, number in zip(grid, numbers, strict=True):
        stage = trace.stages[number]
        for axes, end in zip(row, trace.lines, strict=True):
            mark_paths(plot_beams(axes, trace.arrays[end], *_beams(trace, end, stage)), trace, end)
            xlabel = f"{ANGLES[end]} {axes.get_xlabel()}" * (number == numbers[-1])
            axes.set(xlabel=xlabel, ylabel="", gid=f"{end} {number + 1}")
            axes.set_title(
                f"{end.upper()}, {trace.arrays[end].elements} elements" * (number == numbers[0]), pad=9
            )
        beside = f"stage {number + 1}\nslots\n{stage.first:,}–{stage.last - 1:,}"
        row[-1].annotate(beside, (1, 0.5), (8, 0), "axes fraction", "offset points", va="center", size=9)
    figure.supylabel(GAIN_LABEL)
    return add_legend(figure)


def maps(trace: Trace, end: EndName, numbers: list[int]) -> Figure:
    """A map for each of those stages."""
    return _tiled(trace, end, {f"stage {n + 1}": _beams(trace, end, trace.stages[n]) for n in numbers})


def slot_maps(trace: Trace, end: EndName) -> Figure:
    """A map of all the beams, and then maps of some, each at the slot of its first use."""
    used, elements = trace.rows(end, trace.stages[0].first, trace.stages[-1].last), trace.arrays[end].elements
    tiles = {"all beams": trace.weights(end, used)}
    for row in used[spread(len(used), 2 * _MAPS_A_ROW - 1)]:
        tiles[f"slot {np.argmax(trace.track(end).rows == row):,}"] = trace.weights(end, row[None])
    return _tiled(
        trace, end, {name: (some.reshape(-1, elements), None) for name, some in tiles.items()}, False
    )


def _tiled(
    trace: Trace, end: EndName, tiles: dict[str, tuple[Complex, int | None]], outlines: bool = True
) -> Figure:
    rows = -(-len(tiles) // _MAPS_A_ROW)
    columns = -(-len(tiles) // rows)
    side = min((WIDTH_IN - 1.4) / columns, 3.4)
    figure = new_figure(rows * (side + 0.1) + 1, columns * side + 1.4)
    for place, (name, beams) in enumerate(tiles.items()):
        axes = plot_beams(figure.add_subplot(rows, columns, place + 1), trace.arrays[end], *beams, outlines)
        mark_paths(axes, trace, end)
        axes.set(title=f"{end.upper()}, {name}", gid=f"{end} {name}", xlabel="", ylabel="")
        axes.tick_params(labelleft=place % columns == 0, labelbottom=place + columns >= len(tiles))
    figure.colorbar(axes.images[0], ax=figure.axes, label=GAIN_LABEL, aspect=15 * rows, pad=0.02)
    figure.axes[(rows - 1) * columns].set(xlabel="azimuth (°)", ylabel="elevation (°)")
    return add_legend(figure)


def rows(trace: Trace) -> Figure:
    """For each line array, a row for each slot; or for each beam, where the slots are too many."""
    figure, first, last = new_figure(4.8), trace.stages[0].first, trace.stages[-1].last
    slots = last - first
    for axes, end in zip(figure.subplots(1, len(trace.lines), squeeze=False)[0], trace.lines, strict=True):
        used = trace.track(end).rows[first:last] if slots <= MOST_ROWS else trace.rows(end, first, last)
        shown = used[spread(len(used), MOST_ROWS)] if len(used) else np.array([-1])
        plot_beam_rows(axes, trace.arrays[end], trace.weights(end, shown), max(len(used), 1))
        mark_paths(axes, trace, end)
        axes.set_xlabel(f"{ANGLES[end]} {axes.get_xlabel()}")
        axes.set_ylabel("slot" if slots <= MOST_ROWS else "beam, in order of first use")
        axes.set_title(f"{end.upper()}, {trace.arrays[end].elements} elements", pad=9)
        figure.colorbar(axes.images[0], label=GAIN_LABEL, aspect=30, pad=0.02)
    return add_legend(figure)
