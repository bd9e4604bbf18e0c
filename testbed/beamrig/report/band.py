"""A wideband run's figures: the delay profile, the rate across the band, and the beams at its edges."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from beamrig.beamforming.precoding import loaded_weights
from beamrig.numerics.units import decibels
from beamrig.plot.angles import mark_points
from beamrig.plot.beams import GAIN_LABEL, plot_squint
from beamrig.plot.style import BLUE, GREY, INK, ORANGE, add_legend, new_figure
from beamrig.protocol.feedback import wrapped_delays
from beamrig.report.figures import mark_paths
from beamrig.report.trace import ANGLES, Trace, unit_norm
from beamrig_profiles.arrays import Real

_POINTS = 2048  # along the axis of delays, at least
_RANGE_DB = 50
_MOST_PATHS = 200
_MOST_MARKERS = 64  # subcarriers that are marked one by one
_RATES: dict[str, dict[str, Any]] = {
    "rate_ideal": {"label": "ideal", "color": INK, "linestyle": ":"},
    "rate_true": {"label": "true", "color": BLUE},
    "rate_measured": {"label": "measured", "color": ORANGE},
}


def delay_profile(trace: Trace, delays_s: Real) -> Real:
    """[delay]: the mean power of the training's samples at each delay, in dB over its peak.

    A Hann window keeps a path's sidelobes 31 dB down. No model of the channel or the arrays goes into it.
    """
    band = trace.plan.band
    covariance = np.zeros((band.subcarriers, band.subcarriers), dtype=np.complex128)
    for _, samples in trace.training_samples():
        tones = samples.swapaxes(0, 1).reshape(band.subcarriers, -1)
        covariance += tones @ tones.conj().T
    probes = np.exp(2j * np.pi * np.outer(delays_s, band.offsets_hz)) * np.hanning(band.subcarriers + 2)[1:-1]
    powers = np.vecdot(probes, probes @ covariance).real
    return decibels(np.maximum(powers, 0) / (powers.max() or 1))


def delays(trace: Trace) -> Figure:
    band, figure = trace.plan.band, new_figure(4.4)
    above, below = figure.subplots(2, sharex=True)
    delays_s = np.linspace(0, band.max_delay_s, max(_POINTS, 4 * band.subcarriers)) - 0.5 / band.width_hz
    levels_db = delay_profile(trace, delays_s)
    below.plot(delays_s * 1e9, levels_db, color=BLUE, gid="profile")
    below.set(xlabel="delay (ns)", ylabel="samples (dB from peak)", xlim=delays_s[[0, -1]] * 1e9)
    below.set_ylim(max(levels_db.min() - 3, -_RANGE_DB), 2)
    timed = {
        kind: [path for path in some[:_MOST_PATHS] if path.delay_ns is not None]
        for kind, some in trace.path_kinds.items()
    }
    top_db = max((path.gain_db for some in timed.values() for path in some), default=0)
    least_db = min((path.gain_db for some in timed.values() for path in some), default=0)
    floor_db = max(least_db - 10, top_db - _RANGE_DB)
    above.set(ylabel="path gain (dB)", ylim=(floor_db, top_db + 0.2 * (top_db - floor_db)))
    for kind, some in timed.items():
        shown = [path for path in some if path.gain_db > floor_db]
        x = wrapped_delays(band, np.array([path.delay_ns for path in shown]) * 1e-9) * 1e9
        y = np.array([path.gain_db for path in shown])
        above.vlines(x, floor_db, y, color=GREY, linewidth=0.8)
        mark_points(above, x, y, kind, numbered=kind != "true")
    for axes in (above, below):
        axes.grid()
    figure.align_ylabels()
    return add_legend(figure)


def rates(trace: Trace) -> Figure:
    figure, columns = new_figure(3.2), trace.result.subcarrier_rates or {}
    axes, offsets_mhz = figure.subplots(), columns["offset_hz"] / 1e6
    for name, look in _RATES.items():
        if name in columns:
            dots = name == "rate_measured" and len(offsets_mhz) <= _MOST_MARKERS
            style: dict[str, Any] = look | (
                {"marker": "o", "markersize": 3.5, "linestyle": ""} if dots else {}
            )
            axes.plot(offsets_mhz, columns[name], gid=name, zorder=2 + (dots or name == "rate_true"), **style)
    axes.set(xlabel="offset from the carrier (MHz)", ylabel="rate (bit/s/Hz)")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.grid()
    return add_legend(figure)


def edges(trace: Trace) -> Figure:
    """The loaded weights on the lowest subcarrier, at the carrier, and on the highest."""
    band, ends = trace.plan.band, trace.arrays
    tones = sorted({0, band.subcarriers // 2, band.subcarriers - 1})
    side_by_side = len(trace.panels) == len(ends)
    figure = new_figure(3.6, trace.width_in) if side_by_side else new_figure(0.5 + 2.6 * len(ends))
    grid = figure.subplots(*((1, len(ends)) if side_by_side else (len(ends), 1)), squeeze=False)
    for axes, (end, array) in zip(grid.flat, ends.items(), strict=True):
        hybrid = trace.result.precoder if end == "bs" else trace.result.combiner
        assert hybrid is not None
        plot_squint(axes, array, unit_norm(loaded_weights(array, hybrid)[tones].mT), band.offsets_hz[tones])
        mark_paths(axes, trace, end)
        axes.set_title(f"{'BS precoder' if end == 'bs' else 'MS combiner'}, by {ANGLES[end]} angle", pad=9)
        if axes.images:
            figure.colorbar(axes.images[0], label=GAIN_LABEL, aspect=28, pad=0.03)
    return add_legend(figure)
