"""A run's figure of its search down a tree of sectors, as the MS believed it and as the BS really took it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamrig.experiment import EndName
from beamrig.plot.sectors import Split, plot_descent
from beamrig.plot.style import INK, RED, add_legend, new_figure, number
from beamrig.report.figures import mark_paths
from beamrig.report.trace import ANGLES, Step, Trace

MOST_STAGES = 36

_MOST_BITS = 12
_GAP = 0.7  # rows between one path's search and the next


def figure(trace: Trace) -> Figure:
    """Each end's sectors, beside the stages' SNRs and bits."""
    steps, ends = trace.steps[:MOST_STAGES], len(trace.arrays)
    rows = [place + _GAP * (step.decision.path - 1) for place, step in enumerate(steps)]
    flipped = any(step.turn.sent != step.turn.received for step in steps)
    letters = min(max(len(step.turn.sent) for step in steps), _MOST_BITS) * (1 + flipped) + 3 * flipped
    widths_in = [6.6 / ends] * ends + [1.1 + 0.075 * max(letters, 9)]
    picture = new_figure(1.5 + 0.24 * max(rows[-1] + 1, 11 if trace.panels else 5))
    *panels, side = picture.subplots(1, ends + 1, width_ratios=widths_in)
    for axes, (end, array) in zip(panels, trace.arrays.items(), strict=True):
        searches: dict[int, list[Split]] = {}
        for step, row in zip(steps, rows, strict=True):
            searches.setdefault(step.decision.path, []).append(_split(step, end, row, array.view.axes))
        mark_paths(plot_descent(axes, array, list(searches.values())), trace, end)
        axes.set_title(f"{end.upper()} sectors", pad=9)
        axes.set_xlabel(f"{ANGLES[end]} {axes.get_xlabel()}")
        if end in trace.lines:
            axes.set_ylim(rows[-1] + 0.6, -0.8)
    _feedback(side, steps, rows, widths_in[-1])
    return add_legend(picture)


def _split(step: Step, end: EndName, row: float, axes: int) -> Split:
    won = step.decision
    sectors, winners = (
        (step.bs_sectors, [won.bs_sector, step.bs_winner])
        if end == "bs"
        else (won.ms_sectors, [won.ms_sector] * 2)
    )
    bounds = np.array(
        [np.reshape(step.bounds(end, won.level, n), (-1, 2))[:axes] for n in (*sectors, *winners)]
    )
    return Split(row, bounds[:-2], bounds[-2], bounds[-1])


def _feedback(axes: Axes, steps: list[Step], rows: list[float], width_in: float) -> None:
    """Columns of text, placed in inches."""
    axes.set(xlim=(0, width_in), ylim=(rows[-1] + 0.6, -0.8))
    axes.set_axis_off()
    for x, title, side in ((0.3, "stage", "right"), (0.95, "SNR (dB)", "right"), (1.05, "feedback", "left")):
        axes.annotate(title, (x, -0.8), (0, 9), textcoords="offset points", ha=side, size=9)
    font: dict[str, Any] = {"family": "DejaVu Sans Mono", "size": 8.5, "va": "center_baseline"}
    for stage, ((turn, decision, *_), row) in enumerate(zip(steps, rows, strict=True), 1):
        axes.text(0.3, row, str(stage), ha="right", **font)
        axes.text(0.95, row, number(decision.snr_db, "z.1f"), ha="right", **font)
        pairs = list(zip(turn.sent, turn.received, strict=True))[:_MOST_BITS]
        more = "…" * (len(turn.sent) > _MOST_BITS)
        text = "".join(str(sent) for sent, _ in pairs) + more or "none"
        if turn.sent != turn.received:
            wrong = " " * (len(text) + 3) + "".join(" " if sent == got else str(got) for sent, got in pairs)
            text += " → " + "".join(str(got) if sent == got else " " for sent, got in pairs) + more
            axes.text(1.05, row, wrong, color=RED, weight="bold", gid="flipped", **font)
        axes.text(1.05, row, text, color=INK, **font)
