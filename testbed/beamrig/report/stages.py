"""The patterns of the beams that a training used, computed from their recorded codes."""

import itertools

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from beamrig.experiment import EndName
from beamrig.protocol.requests import Decision
from beamrig.report import angles
from beamrig.report.page import Part, Plot
from beamrig.report.style import BLUE, GREY, legend, new_figure, spread
from beamrig.report.trace import Stage, Trace

_MOST_FIGURES = 6
_STAGES_A_FIGURE = 8
_FEW_BEAMS = 16
_MOST_CURVES = 128
_MOST_ROWS = 400
_FROM_CODES = "computed from the recorded codes at unit norm. Angles are on a sine scale."


def stage_plots(trace: Trace) -> list[Part]:
    """Curves for each stage that chose among beams or had few; otherwise one picture of all the beams."""
    if not trace.arrays or not trace.stages:
        return []
    if not _decision(trace.stages[0]) and (
        len(trace.stages) > _STAGES_A_FIGURE
        or any(len(trace.rows(end, *s[:2])) > _FEW_BEAMS for s in trace.stages for end in trace.arrays)
    ):
        return [_all_beams(trace)]
    groups, path = [], 0
    paths = [path := d.path if (d := _decision(stage)) else path for stage in trace.stages]
    for _, members in itertools.groupby(range(len(paths)), paths.__getitem__):
        numbers = list(members)
        size = -(-len(numbers) // -(-len(numbers) // _STAGES_A_FIGURE))  # even parts
        groups += [numbers[first : first + size] for first in range(0, len(numbers), size)]
    parts: list[Part] = [
        _stages(trace, numbers, f"stages-{count}") for count, numbers in enumerate(groups[:_MOST_FIGURES], 1)
    ]
    if len(groups) > _MOST_FIGURES:
        drawn = f"Only the first {groups[_MOST_FIGURES][0]} of {len(paths):,} stages are drawn as curves."
        parts += [drawn, _all_beams(trace)]
    return parts


def _decision(stage: Stage) -> Decision | None:
    return stage.turn.decision if stage.turn else None


def _stages(trace: Trace, numbers: list[int], name: str) -> Plot:
    figure = new_figure(1.15 + 0.95 * max(len(numbers), 2))
    grid = figure.subplots(len(numbers), len(trace.arrays), sharex="col", sharey="col", squeeze=False)
    thinned = False
    for row, number in zip(grid, numbers, strict=True):
        stage = trace.stages[number]
        for axes, (end, array) in zip(row, trace.arrays.items(), strict=True):
            thinned |= _curves(axes, trace, stage, end)
            angles.mark_paths(axes, trace.result, end)
            angles.sine_scale(axes.xaxis, end, named=number == numbers[-1])
            axes.set(ylim=angles.gain_range(array), gid=f"{end} {number + 1}")
            axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 10]))
            axes.grid(axis="y")
            if number == numbers[0]:
                axes.set_title(f"{end.upper()}, {array.elements} elements", pad=9)
        slots = f"slots\n{stage.first:,}–{stage.last - 1:,}"
        beside = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "center", "size": 9}
        row[-1].annotate(f"stage {number + 1}\n{slots}", (1, 0.5), (8, 0), **beside)
    figure.supylabel(angles.GAIN_LABEL)
    entries: list[tuple[Artist, str]] = [(Line2D([], [], color=GREY, linewidth=0.8), "beams measured")]
    if decision := _decision(trace.stages[numbers[0]]):
        entries.append((Line2D([], [], color=BLUE), "the pair that won"))
    legend(figure, entries + angles.path_entries(trace.result))
    which = (
        f"stage {numbers[0] + 1}" if len(numbers) == 1 else f"stages {numbers[0] + 1} to {numbers[-1] + 1}"
    )
    search = f", which are descent {decision.path}" if decision and len(numbers) > 1 else ""
    some = f" Of more than {_MOST_CURVES} beams, that many are drawn." * thinned
    return Plot(name, figure, f"The beams of {which}{search}, {_FROM_CODES}{some}")


def _curves(axes: Axes, trace: Trace, stage: Stage, end: EndName) -> bool:
    """Gives whether some beams were left out."""
    array, rows = trace.arrays[end], trace.rows(end, stage.first, stage.last)
    weights = trace.weights(end, rows).reshape(-1, array.elements)
    weights = weights[weights.any(axis=1)]
    sines, shown = angles.directions(array), spread(len(weights), _MOST_CURVES)
    curves = [np.column_stack([sines, gains]) for gains in angles.gains_db(array, weights[shown], sines)]
    faint = 0.8 if len(curves) <= _FEW_BEAMS else 0.35 if len(curves) <= 3 * _FEW_BEAMS else 0.15
    axes.add_collection(LineCollection(curves, colors=GREY, linewidths=0.6, alpha=faint, gid="beams"))
    if (decision := _decision(stage)) and len(weights):
        sectors, sector, towards = (
            (decision.bs_sectors, decision.bs_sector, decision.aod_deg)
            if end == "bs"
            else (decision.ms_sectors, decision.ms_sector, decision.aoa_deg)
        )
        if len(sectors) == len(weights) and sector in sectors:
            winner = sectors.index(sector)  # by its place: after a flipped bit, the BS sent other sectors
        else:
            winner = int(angles.gains_db(array, weights, angles.sine([towards])).argmax())
        gains = angles.gains_db(array, weights[[winner]], sines)[0]
        axes.fill_between(sines, -200, gains, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(sines, gains, color=BLUE, linewidth=1.2, gid="winner")
    return len(shown) < len(weights)


def _all_beams(trace: Trace) -> Plot:
    """A row for each slot; or for each beam, where the slots are too many."""
    figure, slots = new_figure(4.8), trace.result.slots
    panels = figure.subplots(1, len(trace.arrays), squeeze=False)[0]
    floor, top = max(map(angles.gain_range, trace.arrays.values()))
    by_slot, notes = slots <= _MOST_ROWS, ""
    for axes, (end, array) in zip(panels, trace.arrays.items(), strict=True):
        rows = trace.track(end).rows[:slots] if by_slot else trace.rows(end, 0, slots)
        shown, sines = rows[spread(len(rows), _MOST_ROWS)], angles.directions(array)
        weights = trace.weights(end, shown[shown >= 0])
        gains = np.full((max(len(shown), 1), len(sines)), np.nan)
        outputs = [angles.gains_db(array, output, sines) for output in weights.swapaxes(0, 1)]
        gains[np.flatnonzero(shown >= 0)] = np.max(outputs, axis=0)
        edge = 1 + 1 / (len(sines) - 1)
        picture = axes.imshow(
            gains,
            cmap="Blues",
            vmin=floor + 5,
            vmax=top,
            aspect="auto",
            interpolation="none",
            extent=(-edge, edge, max(len(rows), 1) - 0.5, -0.5),
        )
        angles.mark_paths(axes, trace.result, end)
        angles.sine_scale(axes.xaxis, end)
        axes.set(ylabel="slot" if by_slot else "beam, in order of first use", gid=end)
        axes.set_title(f"{end.upper()}, {array.elements} elements", pad=9)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if len(outputs) > 1:
            notes += f" The MS listens on {len(outputs)} beams at once, and a row shows the strongest."
        if len(shown) < len(rows):
            notes += (
                f" Of the {end.upper()}'s {len(rows):,} beams, {len(shown)} evenly spaced ones are drawn."
            )
    figure.colorbar(picture, ax=panels, label=angles.GAIN_LABEL, aspect=30, pad=0.02)
    legend(figure, angles.path_entries(trace.result))
    return Plot("beams", figure, f"The training's beams, one to a row, {_FROM_CODES}{notes}")
