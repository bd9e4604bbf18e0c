"""What a run ended with: its paths, the patterns of its precoder and combiner, and its constellations."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.precoding import loaded_weights
from beamrig.experiment import EndName
from beamrig.link.verification import Verification
from beamrig.numerics.units import decibels
from beamrig.report import angles
from beamrig.report.page import Plot, number
from beamrig.report.style import COLOURS, GREY, INK, PALE, WIDTH_IN, legend, new_figure, series
from beamrig.report.trace import ANGLES, Trace
from beamrig_profiles.arrays import Complex, Real

_MOST_STREAMS = len(COLOURS)
_MOST_SYMBOLS = 2048
_MOST_PATHS = 200
_MAP_RANGE_DB = 30


def _some_streams(count: int) -> str:
    return f" These are the first {_MOST_STREAMS} of {count} streams." * (count > _MOST_STREAMS)


def link_plot(trace: Trace, precoder: HybridWeights, combiner: HybridWeights) -> Plot:
    figure = new_figure(3.25, WIDTH_IN if len(trace.arrays) > 1 else 0.65 * WIDTH_IN)
    for axes, end in zip(figure.subplots(1, len(trace.arrays), squeeze=False)[0], trace.arrays, strict=True):
        lines = _fan(axes, trace, end, precoder if end == "bs" else combiner)
    legend(figure, lines + angles.path_entries(trace.result), 5)
    caption = (
        "The patterns that the link was left with, computed from the loaded codes, with each stream at unit "
        "norm. Angles are from broadside, positive towards the high-numbered elements."
    )
    return Plot("link", figure, caption + _some_streams(trace.plan.streams))


def _polar(degrees: Real | list[float] | float, radius: Real | float) -> tuple[Real, Real]:
    """Broadside is up, and positive angles are to the right."""
    return radius * np.sin(np.radians(degrees)), radius * np.cos(np.radians(degrees))


def _fan(axes: Axes, trace: Trace, end: EndName, hybrid: HybridWeights) -> list[tuple[Artist, str]]:
    """A half polar plot on plain axes, since polar ones would keep room for the other half."""
    array, result = trace.arrays[end], trace.result
    floor, top = angles.gain_range(array)
    degrees = np.linspace(-90, 90, 2 * len(angles.directions(array)) + 1)
    small: dict[str, Any] = {"ha": "center", "va": "center", "size": 8.5}
    for gain in np.arange(floor, top + 1, 10):
        radius = (gain - floor) / (top - floor)
        axes.plot(*_polar(np.linspace(-90, 90, 91), radius), color=PALE if radius < 1 else GREY, lw=0.7)
        for side in {-radius, radius}:
            axes.text(side, -0.07, number(gain, "g"), **small)
    for spoke in range(-90, 91, 30):
        axes.plot(*_polar(spoke, np.arange(2.0)), color=GREY if abs(spoke) == 90 else PALE, lw=0.7)
        x, y = _polar(spoke, 1.19)
        axes.text(float(x), float(y) + 0.02 * (abs(spoke) == 90), f"{number(spoke, 'g')}°", **small)
    axes.text(0, -0.19, angles.GAIN_LABEL, **small)
    weights: Complex = loaded_weights(array, hybrid).T[:_MOST_STREAMS]
    weights = weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-12)
    lines: list[tuple[Artist, str]] = []
    for stream, gains in enumerate(angles.gains_db(array, weights, angles.sine(degrees))):
        curve = _polar(degrees, np.maximum(gains - floor, 0) / (top - floor))
        look: dict[str, Any] = series(stream) | {"marker": "", "linewidth": 0.9, "zorder": 3 - stream / 100}
        axes.fill(*(np.append(part, 0) for part in curve), color=look["color"], alpha=0.22, linewidth=0)
        lines.append((axes.plot(*curve, gid=f"stream {stream + 1}", **look)[0], f"stream {stream + 1}"))
    for angle in angles.angles_deg(result.true_paths, end):
        axes.plot(*_polar(angle, np.arange(2.0)), **angles.true_line())
    for angle in angles.angles_deg(result.paths, end):
        inwards: dict[str, Any] = angles.found_mark(result) | {"marker": (3, 0, 180 - angle), "ms": 9}
        axes.plot(*_polar([angle], 1.035), **inwards)
    axes.set(xlim=(-1.28, 1.28), ylim=(-0.25, 1.25), aspect="equal", gid=end)
    axes.set_axis_off()
    name = "BS precoder" if end == "bs" else "MS combiner"
    axes.set_title(f"{name}, by {ANGLES[end]} angle", loc="center")
    return lines


def paths_plot(trace: Trace) -> Plot:
    """For two arrays: a single antenna leaves nothing to draw against."""
    result, plan, truth = trace.result, trace.plan, trace.recording.truth
    figure = new_figure(4.3, 6.2)
    axes = figure.subplots()
    caption = "The paths by both their angles, on sine scales, numbered as in the table."
    if truth is not None and truth.channel.any():
        sent, heard = (angles.directions(array) for array in (plan.bs, plan.ms))
        sent, heard = (np.linspace(-1, 1, min(len(sines), 1001)) for sines in (sent, heard))
        powers = np.abs(plan.ms.steering(heard).conj().T @ truth.channel @ plan.bs.steering(sent).conj()) ** 2
        relative = decibels(powers / powers.max())
        picture = axes.imshow(
            relative,
            cmap="Blues",
            vmin=-_MAP_RANGE_DB,
            vmax=0,
            origin="lower",
            extent=(-1, 1, -1, 1),
            aspect="auto",
        )
        figure.colorbar(picture, label="true channel (dB from its peak)", aspect=28, pad=0.03)
        caption += " The shading is what a pair of steered beams would receive through the true channel."
    else:
        axes.grid()
    entries: list[tuple[Artist, str]] = []
    halo = [withStroke(linewidth=2.2, foreground="white")]  # for marks on the darkest shading
    ring = {"marker": "o", "ms": 13, "mfc": "none", "mec": INK, "mew": 0.8, "linestyle": "", "gid": "true"}
    if len(result.true_paths or ()) > angles.MOST_MARKS:
        ring |= {"ms": 3, "mew": 0.5}
    for paths, look, name in (
        (result.true_paths, ring, "true path"),
        (result.paths, angles.found_mark(result), angles.found_name(result)),
    ):
        if paths:
            x, y = (angles.sine(angles.angles_deg(paths, end, _MOST_PATHS)) for end in ANGLES)
            axes.plot(x, y, clip_on=False, zorder=4, path_effects=halo, **look)
            some = f" (the {_MOST_PATHS} strongest)" * (len(paths) > _MOST_PATHS)
            entries.append((Line2D([], [], **look), name + some))
    for rank, path in enumerate(result.paths[: angles.MOST_MARKS], 1):
        across, up = angles.sine([path.aod_deg, path.aoa_deg])
        offset = (8 if across < 0.9 else -15, 6 if up < 0.9 else -14)
        axes.annotate(
            str(rank), (across, up), offset, textcoords="offset points", weight="bold", path_effects=halo
        )
    angles.sine_scale(axes.xaxis, "bs")
    angles.sine_scale(axes.yaxis, "ms")
    axes.spines[:].set_visible(True)
    legend(figure, entries)
    return Plot("paths", figure, caption)


def constellation_plot(check: Verification) -> Plot:
    streams = check.streams[:_MOST_STREAMS]
    columns = len(streams) if len(streams) <= 4 else -(-len(streams) // 2)
    rows, side = -(-len(streams) // columns), min(2.9, 8.6 / columns)
    figure = new_figure(rows * (side + 0.3) + 0.2, columns * side + 0.4)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    ideal = np.unique(check.pilots)
    for place, (axes, stream) in enumerate(zip(panels, streams, strict=False)):
        symbols = check.symbols[:_MOST_SYMBOLS, place]
        reach = max(1.5, 1.04 * np.abs([symbols.real, symbols.imag]).max())
        cloud: dict[str, Any] = {"ms": 3, "mew": 0, "alpha": 0.55, "rasterized": True, "gid": "symbols"}
        axes.plot(symbols.real, symbols.imag, ".", color=COLOURS[place], **cloud)
        axes.plot(ideal.real, ideal.imag, "+", color=INK, markersize=7, markeredgewidth=0.9)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="I (pilot amplitudes)")
        axes.set_ylabel("" if place % columns else "Q (pilot amplitudes)")
        axes.set_title(
            f"stream {place + 1}\nSINR {number(stream.sinr_db, 'z.1f')} dB, EVM {stream.evm_percent:.1f}%",
            size=9,
        )
        axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
        axes.grid()
    for axes in panels[len(streams) :]:
        axes.remove()
    count = len(check.symbols)
    drawn = f"{count:,}" if count <= _MOST_SYMBOLS else f"the first {_MOST_SYMBOLS:,} of {count:,}"
    caption = (
        f"Each stream's constellation: {drawn} QPSK pilots, sent through the loaded precoder and combiner, after "
        "an unbiased linear MMSE equaliser. Crosses mark what was sent."
    )
    return Plot("constellations", figure, caption + _some_streams(len(check.streams)))
