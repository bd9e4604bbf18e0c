"""A run's figures of its link, its paths, its powers and its time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamrig.beamforming.precoding import loaded_weights
from beamrig.experiment import EndName
from beamrig.link.verification import Verification
from beamrig.plot import plot_beam, plot_paths
from beamrig.plot.angles import (
    MOST_MARKS,
    blank,
)
from beamrig.plot.beams import GAIN_LABEL, plot_channel, plot_spectrum
from beamrig.plot.slots import plot_constellation, plot_powers
from beamrig.plot.style import (
    BLUE,
    COLOURS,
    INK,
    ORANGE,
    RED,
    WIDTH_IN,
    add_legend,
    new_figure,
    number,
    spread,
)
from beamrig.plot.timeline import first_windows, plot_activities, plot_timeline
from beamrig.report.trace import ANGLES, Trace
from beamrig.timing.timeline import Timeline
from beamrig_drivers import Flag
from beamrig_drivers.receivers.metered import reading_levels_db

MOST_STREAMS = len(COLOURS)
MOST_SYMBOLS = 2048
LOWEST_DB = -25

_MOST_PATHS = 200
_MOST_BANDS, _MOST_FLAGS = 40, 1000
_READINGS_RANGE_DB = 100  # a reading of no power at all is drawn this far down
_READINGS = {
    "noise": ("finding the noise", "x", INK),
    "training": ("training", "o", BLUE),
    "pointing": ("best beam", "D", ORANGE),
}
_FLAGS = {Flag.CLIPPED: ("x", RED), Flag.UNSETTLED: ("+", ORANGE), Flag.LATE: ("1", INK)}
_CHANNEL_LABEL = "true channel (dB from its peak)"
_HALF_CIRCLE = (0.11, -0.32, 0.78, 1.6)  # polar axes keep room for a whole one, so they overhang their cell


def mark_paths(
    axes: Axes, trace: Trace, end: EndName, most: int = MOST_MARKS, numbered: bool = False
) -> None:
    for kind, some in trace.path_kinds.items():
        bs, ms = (trace.arrays[end] if side == end else None for side in ANGLES)
        plot_paths(
            trace.as_aimed(some[:most]), bs, ms, kind=kind, numbered=numbered and kind != "true", ax=axes
        )
    axes.set_gid(end)


def link(trace: Trace) -> Figure:
    figure = new_figure(3.6, trace.width_in)
    for axes, (end, array) in zip(
        figure.subplots(1, len(trace.arrays), squeeze=False)[0], trace.arrays.items(), strict=True
    ):
        name, hybrid = (
            ("BS precoder", trace.result.precoder) if end == "bs" else ("MS combiner", trace.result.combiner)
        )
        assert hybrid is not None
        axes.set_title(f"{name}, by {ANGLES[end]} angle", loc="center", pad=9)
        if end in trace.lines and array.view.basis is not None:
            axes.set_axis_off()
            axes.text(0.5, 0, GAIN_LABEL, ha="center", size=9)
            axes = axes.inset_axes(_HALF_CIRCLE, projection="polar", in_layout=False)
        plot_beam(array, loaded_weights(array, hybrid.at_carrier).T[:MOST_STREAMS], ax=axes)
        mark_paths(axes, trace, end)
        if axes.images:
            figure.colorbar(axes.images[0], label=GAIN_LABEL, aspect=28, pad=0.03)
    return add_legend(figure)


def paths(trace: Trace) -> Figure:
    """Two lines share one picture, of arrival against departure; with a panel, each end has its own."""
    channel = trace.channel
    apart = len(trace.arrays) if trace.panels else 1
    figure = new_figure(4.1, WIDTH_IN if apart > 1 else 0.69 * WIDTH_IN)
    for axes, (end, array) in zip(
        figure.subplots(1, apart, squeeze=False)[0], trace.arrays.items(), strict=False
    ):
        if not trace.panels:
            if channel is not None:
                plot_channel(axes, channel, trace.arrays["bs"], trace.arrays["ms"])
            for kind, some in trace.path_kinds.items():
                aimed = trace.as_aimed(some[:_MOST_PATHS])
                plot_paths(aimed, *trace.arrays.values(), kind=kind, numbered=kind != "true", ax=axes)
        else:
            if channel is not None:
                plot_spectrum(axes, array, channel.T if end == "bs" else channel)
            else:
                blank(axes, array)
            axes.set_title(f"{ANGLES[end].capitalize()}s, at the {end.upper()}", pad=9)
            axes.set_ylabel(axes.get_ylabel() or _CHANNEL_LABEL * (channel is not None))
            mark_paths(axes, trace, end, _MOST_PATHS if end in trace.panels else MOST_MARKS, numbered=True)
        if channel is None:
            axes.grid()
        elif axes.images:
            figure.colorbar(axes.images[0], label=_CHANNEL_LABEL, aspect=28, pad=0.03)
    return add_legend(figure)


def timeline(predicted: Timeline) -> Figure:
    figure, windows = new_figure(4.7), first_windows(predicted)
    panels = figure.subplot_mosaic([["all"] * len(windows), list(windows)], height_ratios=(1, 1.2))
    plot_timeline(panels["all"], predicted)
    for title, window in windows.items():
        plot_activities(panels[title], predicted, *window).set_title(title)
    return add_legend(figure)


def constellations(check: Verification) -> Figure:
    streams = check.streams[:MOST_STREAMS]
    rows = 1 if len(streams) <= 4 else 2
    columns = -(-len(streams) // rows)
    side = min(2.9, 8.6 / columns)
    figure = new_figure(rows * (side + 0.3) + 0.2, columns * side + 0.4)
    for place, stream in enumerate(streams):
        axes = figure.add_subplot(rows, columns, place + 1)
        plot_constellation(axes, check.symbols[:MOST_SYMBOLS, place], np.unique(check.pilots), COLOURS[place])
        quality = f"SINR {number(stream.sinr_db, 'z.1f')} dB, EVM {stream.evm_percent:.1f}%"
        axes.set_title(f"stream {place + 1}\n{quality}", size=9)
        axes.yaxis.label.set_visible(place % columns == 0)
    return figure


def readings(trace: Trace) -> Figure:
    """Every slot of a run on a meter, as it was read."""
    figure, recording = new_figure(3.4), trace.recording
    axes, by_word = figure.subplots(), reading_levels_db(recording.words[:, :, None])
    levels_db = 10 * np.log10((10 ** (by_word / 10)).mean(axis=1))  # over the band, if there is one
    levels_db = np.maximum(levels_db, levels_db.max() - _READINGS_RANGE_DB)
    for purpose, (label, marker, colour) in _READINGS.items():
        if len(slots := np.flatnonzero(np.array(recording.purposes) == purpose)):
            axes.plot(slots, levels_db[slots], marker, color=colour, label=label, markersize=5, gid=purpose)
    if (floor_dbm := trace.result.noise_floor_dbm) is not None:
        axes.axhline(floor_dbm, color=INK, linewidth=0.8, linestyle=":", label="noise floor")
    axes.set(xlabel="slot", ylabel="level (dB)" if trace.plan.training.coherent else "reading (dBm)")
    axes.locator_params("x", integer=True)
    return add_legend(figure)


def powers(trace: Trace) -> Figure:
    figure, sent, received = new_figure(4.2), trace.sent_db, np.maximum(trace.received_db(), LOWEST_DB)
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 2.4))
    plot_powers(above, sent).set_ylabel("sent (dB)")
    if not np.isnan(sent).all():
        above.set_ylim(np.nanmin(sent) - 3, np.nanmax(sent) + 3)
    plot_powers(below, received, dots=True).set(xlabel="slot", ylabel="received (dB)")
    below.axhline(0, color=INK, linewidth=0.8, linestyle=":", label="mean noise")
    below.set_ylim(min(below.get_ylim()[0], -3), max(below.get_ylim()[1], 3))
    for flag, (marker, colour) in _FLAGS.items():
        if len(flagged := np.flatnonzero(trace.recording.flags[: len(sent)] & flag.value)):
            some, name = flagged[spread(len(flagged), _MOST_FLAGS)], str(flag.name).lower()
            below.plot(some, received[some], marker, color=colour, label=f"{name} ({len(flagged):,})")
    for count, (first, last, _) in enumerate(trace.stages if 1 < len(trace.stages) <= _MOST_BANDS else (), 1):
        for axes in (above, below) * (count % 2 == 0):
            axes.axvspan(first - 0.5, last - 0.5, color="#f0f0f0", linewidth=0, zorder=0)
        if last - first >= len(sent) / (_MOST_BANDS + 5):  # wide enough for its number
            above.text(
                (first + last - 1) / 2,
                1.03,
                count,
                transform=above.get_xaxis_transform(),
                ha="center",
                size=9,
            )
            above.set_title("stage", loc="center", pad=16)
    figure.align_ylabels()
    return add_legend(figure)
