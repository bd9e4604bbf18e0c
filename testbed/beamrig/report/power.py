"""The power sent and received in each training slot."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from beamrig.report.page import Plot
from beamrig.report.style import BLUE, INK, ORANGE, RED, SKY, legend, new_figure
from beamrig.report.trace import Trace
from beamrig_drivers import Flag
from beamrig_profiles.arrays import Real

_MOST_POINTS = 3000
_BINS = 1000
_MOST_BANDS = 40
_LOWEST_DB = -25
_FLAGS = (
    (Flag.CLIPPED, "clipped", "x", RED),
    (Flag.UNSETTLED, "unsettled", "+", ORANGE),
    (Flag.LATE, "late", "1", INK),
)


def power_plot(trace: Trace) -> Plot:
    figure = new_figure(4.2)
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 2.4))
    sent, received = trace.sent_db, np.maximum(trace.received_db(), _LOWEST_DB)
    slots, entries = len(sent), list[tuple[Artist, str]]()
    outputs = "beam" if trace.outputs and len(trace.outputs) == 1 else "strongest beam"
    caption = (
        "The power in each training slot. Above, the BS's, over one antenna's noise for a path of gain 1. "
        f"Below, that of the MS's {outputs}, over its noise, and drawn no lower than {_LOWEST_DB} dB."
    ).replace("-", "−")
    if slots <= _MOST_POINTS:
        above.stairs(sent, np.arange(slots + 1) - 0.5, baseline=None, color=BLUE, linewidth=1.4, gid="sent")
        below.plot(received, ".", color=BLUE, markersize=3.5 if slots > 100 else 7, gid="received")
    else:
        size = -(-slots // _BINS)
        _binned(above, sent, size)
        entries += _binned(below, received, size)
        caption += f" Slots are taken {size:,} at a time."
    entries.append((below.axhline(0, color=INK, linewidth=0.8, linestyle=":"), "mean noise"))
    for flag, name, marker, colour in _FLAGS:
        flagged = np.flatnonzero(trace.recording.flags[:slots] & flag.value)
        if len(flagged):
            some = flagged[:: -(-len(flagged) // _BINS)]
            (marks,) = below.plot(some, received[some], marker, color=colour, gid=name)
            entries.append((marks, f"{name} ({len(flagged):,})"))
    if 1 < len(trace.stages) <= _MOST_BANDS:
        _bands(above, below, trace)
    if np.isnan(sent).any():
        caption += " The upper curve has gaps where the BS was silent."
    if not np.isnan(sent).all():
        above.set_ylim(np.nanmin(sent) - 3, np.nanmax(sent) + 3)
    above.set_ylabel("sent (dB)")
    below.set_ylim(min(below.get_ylim()[0], -3), max(below.get_ylim()[1], 3))
    below.set(xlabel="slot", ylabel="received (dB)", xlim=(-0.5 - slots / 200, slots * 1.005 - 0.5))
    below.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    below.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    figure.align_ylabels()
    legend(figure, entries)
    return Plot("power", figure, caption)


def _binned(axes: Axes, power_db: Real, size: int) -> list[tuple[Artist, str]]:
    """The extremes are kept, so that one strong slot among a million still shows."""
    firsts = np.arange(0, len(power_db), size)
    edges = np.append(firsts, len(power_db)) - 0.5
    low, high = np.fmin.reduceat(power_db, firsts), np.fmax.reduceat(power_db, firsts)
    mean = 10 * np.log10(np.add.reduceat(10 ** (power_db / 10), firsts) / np.diff(edges))
    band = axes.stairs(high, edges, baseline=low, fill=True, color=SKY, alpha=0.6, gid="range")
    line = axes.stairs(mean, edges, baseline=None, color=BLUE, linewidth=1, gid="mean")
    return [(band, "weakest to strongest slot"), (line, "mean power")]


def _bands(above: Axes, below: Axes, trace: Trace) -> None:
    for first, last, _ in trace.stages[1::2]:
        for axes in (above, below):
            axes.axvspan(first - 0.5, last - 0.5, color="#f0f0f0", linewidth=0, zorder=0)
    top = above.secondary_xaxis("top")
    wide = [(n, s) for n, s in enumerate(trace.stages, 1) if s.last - s.first >= trace.result.slots / 45]
    top.set_xticks([(s.first + s.last - 1) / 2 for _, s in wide], [str(n) for n, _ in wide])
    top.set_xlabel("stage")
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)
