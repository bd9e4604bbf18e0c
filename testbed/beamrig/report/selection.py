"""The report of a run that selected among beams: its probes, its choice, and the loss as the probes went on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamrig.experiment import EndName
from beamrig.link.result import Result
from beamrig.link.selection import ENDS, Probe, probes_of
from beamrig.plot.style import BLUE, GREY, PALE, RED, add_legend, new_figure, number
from beamrig.recording.playback import replay_recording
from beamrig.recording.reader import Recording, read_recording
from beamrig.report.page import Page, Row, settings_rows
from beamrig.simulation.scoring import beam_losses_db, pair_gains
from beamrig_profiles.arrays import Real

_MOST_NUMBERED = 32
_DEEPEST_DB = -60.0


class Selection(NamedTuple):
    """true_db: [BS beam, MS beam], below the best pair; losses_db: of the choice after each probe. If known."""

    result: Result
    probes: list[Probe]
    true_db: Real | None
    losses_db: list[float | None]

    def chosen(self, end: EndName) -> int | None:
        return self.result.bs_beam if end == "bs" else self.result.ms_beam


def _selection(recording: Recording) -> Selection:
    result, plan, truth = replay_recording(recording), recording.plan, recording.truth
    probes = probes_of(result.stages)
    if truth is None or not (gains := pair_gains(plan, truth)).any():
        return Selection(result, probes, None, [None] * len(probes))
    loss_db = beam_losses_db(plan, truth)
    true_db = 10 * np.log10(np.where(gains > 0, gains / gains.max(), np.nan))
    return Selection(result, probes, true_db, [loss_db(*probe.best) for probe in probes])


def page(folder: Path) -> Page:
    recording = read_recording(folder)
    found, plan = _selection(recording), recording.plan
    ends = [end for end in ENDS if found.chosen(end) is not None]
    values = {
        "name": folder.resolve().name,
        "plan": plan,
        "found": found,
        "ends": ends,
        "rows": [_row(probe, loss, ends) for probe, loss in zip(found.probes, found.losses_db, strict=True)],
        "settings": settings_rows(plan.experiment, training=plan.training, simulated=recording.simulated),
    }
    return Page("selection.html", values | {"probe_figure": probe_figure, "loss_figure": loss_figure})


def _row(probe: Probe, loss_db: float | None, ends: list[EndName]) -> Row:
    row = {"slots": f"{probe.slots:,}"}
    for end in ends:
        beams = probe.beams[end == "ms"]
        row[f"{end.upper()} beam"] = str(beams[0]) if len(beams) == 1 else f"all {len(beams)}"
    row["reading (dB)"] = number(probe.level_db, "z.1f") or "not heard"
    row |= {f"best {end.upper()} beam so far": str(probe.best[end == "ms"]) for end in ends}
    return row | {"its loss (dB)": number(loss_db, ".2f")}


def probe_figure(found: Selection, ends: list[EndName]) -> Figure:
    figure = new_figure(0.6 + 2.9 * len(ends))
    for axes, end in zip(figure.subplots(len(ends), squeeze=False)[:, 0], ends, strict=True):
        _plot_probes(axes, found, end)
    return add_legend(figure)


def _plot_probes(axes: Axes, found: Selection, end: EndName) -> None:
    """With the truth, the probes are marked on it, and without it at their readings."""
    side = int(end == "ms")
    own = [(n, probe) for n, probe in enumerate(found.probes, 1) if len(probe.beams[side]) == 1]
    firsts = {probe.beams[side][0]: (n, probe.level_db) for n, probe in reversed(own)}
    levels = np.array([level for _, level in firsts.values()], dtype=np.float64)
    shown = levels
    if found.true_db is not None:
        shown = (found.true_db if side else found.true_db.T)[found.chosen(ENDS[1 - side]) or 0]
        levels = shown[list(firsts)]
    floor = max(np.nanmin(np.append(shown, -1)), _DEEPEST_DB) * 1.1
    if found.true_db is not None:
        heights = np.maximum(shown - floor, 0)
        axes.bar(range(len(shown)), heights, bottom=floor, color=PALE, ec=GREY, lw=0.3, label="a full sweep")
    heard, beams, marks = ~np.isnan(levels), np.array(list(firsts)), np.fmax(levels, floor)
    for kind, marker, name in ((heard, "o", "probed"), (~heard, "x", "probed, not heard")):
        if kind.any():
            axes.plot(beams[kind], marks[kind], marker, color=BLUE, label=name, clip_on=False, zorder=4)
    for beam, mark in zip(firsts, marks, strict=True) if len(firsts) <= _MOST_NUMBERED else ():
        axes.annotate(f"{firsts[beam][0]}", (beam, mark), (3, 5), textcoords="offset points", color=BLUE)
    axes.axvline(found.chosen(end) or 0, color=RED, lw=1, label="chosen")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=f"{end.upper()} beam", ylabel="level (dB)", ylim=(floor, -0.12 * floor))


def loss_figure(found: Selection) -> Figure:
    figure = new_figure(2.8)
    axes, losses = figure.subplots(), np.array(found.losses_db, dtype=np.float64)
    axes.plot([probe.slots for probe in found.probes], losses, "o-", clip_on=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="probes", ylabel="loss (dB)", ylim=(0, max(1.1 * losses.max(), 1)))
    axes.grid(visible=True)
    return figure
