"""The hierarchical strategy's way down its tree, as the MS believed it and as the BS really took it."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from beamrig.experiment import EndName
from beamrig.protocol.requests import Decision
from beamrig.protocol.strategy import SectorSearch
from beamrig.report import angles
from beamrig.report.page import Plot, number
from beamrig.report.style import BLUE, GREY, INK, RED, legend, new_figure
from beamrig.report.trace import Trace
from beamrig.sequencer.events import Turnaround

_MOST_STAGES = 36
_MOST_BITS = 12
_BOX = 0.5
_SECTOR: dict[str, Any] = {"facecolor": "#dcdcdc", "edgecolor": GREY, "linewidth": 0.5}
_BELIEVED: dict[str, Any] = {"color": BLUE, "marker": "o", "markersize": 4.5, "gid": "winners"}
_REAL: dict[str, Any] = {"color": RED, "marker": "X", "markersize": 7, "linestyle": "--", "gid": "real"}


class Step(NamedTuple):
    """A stage: the sectors that the BS really sent, and the one that it took for the winner."""

    turn: Turnaround
    decision: Decision
    bs_sectors: list[int]
    bs_sector: int
    search: SectorSearch


def steps_of(trace: Trace) -> list[Step]:
    """Empty for a strategy that shows no search."""
    follow = trace.plan.strategy().display.search
    if follow is None:
        return []
    decided = [(turn, turn.decision) for turn in trace.result.stages if turn.decision]
    search = follow(trace.plan.setup(0, trace.recording.mean_gain), [turn.received for turn, _ in decided])
    return [Step(*made, *taken, search) for made, taken in zip(decided, search.stages, strict=True)]


def descent_plot(trace: Trace, steps: list[Step]) -> Plot:
    shown = steps[:_MOST_STAGES]
    rows = [place + 0.7 * (step.decision.path - 1) for place, step in enumerate(shown)]
    flipped = any(step.turn.sent != step.turn.received for step in shown)
    signs = min(max(len(step.turn.sent) for step in shown), _MOST_BITS) * (1 + flipped) + 3 * flipped
    widths = [*[6.8 / len(trace.arrays)] * len(trace.arrays), 0.75 + 0.075 * max(signs, 9)]
    figure = new_figure(1.5 + 0.24 * max(rows[-1] + 1, 5))
    *panels, side = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    for axes, end in zip(panels, trace.arrays, strict=True):
        _sectors(axes, trace, end, shown, rows)
        angles.mark_paths(axes, trace.result, end)
        angles.sine_scale(axes.xaxis, end)
        axes.set_title(f"{end.upper()} sectors", pad=9)
        axes.set_gid(end)
        axes.tick_params(left=False)
        axes.spines["left"].set_visible(False)
    panels[0].set_yticks(rows, [str(place + 1) for place in range(len(rows))])
    panels[0].set(ylim=(rows[-1] + 0.6, -0.8), ylabel="stage")
    _feedback(side, shown, rows, 0.62 / widths[-1])
    entries: list[tuple[Artist, str]] = [
        (Patch(**_SECTOR), "sector measured"),
        (Line2D([], [], **_BELIEVED), "winner, as the MS saw it"),
    ]
    caption = (
        "The descent through the tree, once for each path. Thin lines join a sector to its parent. SNR is the "
        "winning pair's, less the earlier paths, and the bits tell the BS which sectors to refine."
    )
    if any(step.bs_sector != step.decision.bs_sector for step in shown):
        entries.append((Line2D([], [], **_REAL), "the BS's real branch"))
    if flipped:
        caption += " After an arrow stand the bits that arrived, with the flipped ones bold."
        caption += " The BS's sectors are those that it really sent."
    if len(steps) > len(shown):
        caption += f" These are the first {len(shown)} of {len(steps):,} stages."
    legend(figure, entries + angles.path_entries(trace.result))
    return Plot("descent", figure, caption)


def _sectors(axes: Axes, trace: Trace, end: EndName, steps: list[Step], rows: list[float]) -> None:
    tree, array = steps[0].search, trace.arrays[end]
    edge = array.grid(tree.sectors[-1])[0] - array.span / tree.sectors[-1] / 2
    branches, tracks = [], dict[int, list[tuple[float, float, float]]]()
    for (_, decision, bs_sectors, bs_sector, _), row in zip(steps, rows, strict=True):
        width = array.span / tree.sectors[decision.level - 1]
        sectors, believed, real = (
            (bs_sectors, decision.bs_sector, bs_sector)
            if end == "bs"
            else (decision.ms_sectors, decision.ms_sector, decision.ms_sector)
        )
        boxes = [(edge + sector * width, width) for sector in sectors]
        axes.broken_barh(boxes, (row - _BOX / 2, _BOX), gid="sectors", **_SECTOR)
        for sector in sectors if decision.level > 1 else ():
            parent = edge + (sector // tree.branching + 0.5) * width * tree.branching
            branches.append([(parent, row - 1 + _BOX / 2), (edge + (sector + 0.5) * width, row - _BOX / 2)])
        places = edge + (believed + 0.5) * width, edge + (real + 0.5) * width, row
        tracks.setdefault(decision.path, []).append(places)
    axes.add_collection(LineCollection(branches, colors=GREY, linewidths=0.5))
    for track in tracks.values():
        believed_at, real_at, heights = np.array(track).T
        if (astray := believed_at != real_at).any():
            axes.plot(real_at, heights, markevery=astray.tolist(), zorder=3, **_REAL)
        axes.plot(believed_at, heights, zorder=4, **_BELIEVED)


def _feedback(axes: Axes, steps: list[Step], rows: list[float], start: float) -> None:
    """Columns of text; the bits begin at `start` of the panel's width."""
    axes.set_axis_off()
    over: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "size": 9}
    axes.annotate("SNR (dB)", (0.8 * start, 1), (0, 9), ha="right", **over)
    axes.annotate("feedback", (start, 1), (0, 9), **over)
    font: dict[str, Any] = {"family": "DejaVu Sans Mono", "size": 8.5, "va": "center_baseline"}
    for (turn, decision, *_), row in zip(steps, rows, strict=True):
        axes.text(0.8 * start, row, number(decision.snr_db, "z.1f"), ha="right", **font)
        pairs = list(zip(turn.sent, turn.received, strict=True))[:_MOST_BITS]
        more = "…" * (len(turn.sent) > _MOST_BITS)
        text = "".join(str(sent) for sent, _ in pairs) + more or "none"
        if turn.sent != turn.received:
            wrong = " " * (len(text) + 3) + "".join(" " if sent == got else str(got) for sent, got in pairs)
            text += " → " + "".join(str(got) if sent == got else " " for sent, got in pairs) + more
            axes.text(start, row, wrong, color=RED, weight="bold", gid="flipped", **font)
        axes.text(start, row, text, color=INK, gid="bits", **font)
