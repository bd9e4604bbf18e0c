"""The figure that a run on boards leads with: where the signal comes from, as power against angle."""

import numpy as np
from matplotlib.figure import Figure

from beamrig.antenna.directions import Directions
from beamrig.experiment import EndName
from beamrig.numerics.units import abs_squared, decibels
from beamrig.plot.angles import RANGE_DB, places, sampled
from beamrig.plot.beams import gains_db, plot_spectrum
from beamrig.plot.style import INK, add_legend, new_figure
from beamrig.report.figures import mark_paths
from beamrig.report.trace import ANGLES, Trace
from beamrig_drivers.receivers.metered import reading_levels_db
from beamrig_profiles.arrays import Real

_STEERED_DB = 2  # a beam that comes this near the array's full gain somewhere is steered there
_MOST_BEAMS = 1024


def power_by_angle(trace: Trace) -> Figure:
    """What a beam steered each way would read through the paths found, and what steered beams did read."""
    estimate, top_dbm = trace.result.channel_estimate, trace.result.power_dbm
    assert estimate is not None
    if estimate.ndim == 3:
        estimate = estimate[len(estimate) // 2]
    top, title = (0, "power (dB from the peak)") if top_dbm is None else (top_dbm, "power (dBm)")
    figure = new_figure(3.9, trace.width_in)
    row = figure.subplots(1, len(trace.arrays), squeeze=False)[0]
    for axes, (end, array) in zip(row, trace.arrays.items(), strict=True):
        plot_spectrum(axes, array, estimate.T if end == "bs" else estimate, top_db=top)
        axes.set_title(f"{ANGLES[end].capitalize()}, at the {end.upper()}", pad=9)
        directions, levels = _steered_readings(trace, end)
        at = places(array, directions)
        if axes.images:
            figure.colorbar(scale := axes.images[0], label=title, aspect=28, pad=0.03)
            if len(levels):
                look = {"cmap": scale.cmap, "norm": scale.norm, "edgecolors": INK, "linewidths": 0.4}
                axes.scatter(at[0], at[1], 22, levels, label="read", **look)
        else:
            axes.set_ylabel(title)
            axes.lines[0].set_label("from the paths found")
            if len(levels):
                axes.plot(
                    at[0], np.maximum(levels, top - RANGE_DB), ".", color=INK, label="read", clip_on=False
                )
        mark_paths(axes, trace, end)
    return add_legend(figure)


def _steered_readings(trace: Trace, end: EndName) -> tuple[Directions, Real]:
    """[beam, 3] and [beam]: where each steered beam of the training points, and its strongest reading."""
    array = trace.arrays[end]
    first, last = trace.stages[0].first, trace.stages[-1].last
    rows = trace.rows(end, first, last)
    far_beams = len(trace.rows("ms" if end == "bs" else "bs", first, last))
    swept = len(rows) * far_beams <= last - first  # each beam met every beam of the other end
    if not (swept and trace.one_output and 0 < len(rows) <= _MOST_BEAMS):
        return np.zeros((0, 3)), np.zeros(0)
    directions = sampled(array)[1]
    full_db = decibels(abs_squared(array.steering(array.view.coordinates(directions))).sum(axis=0))
    below_full = gains_db(array, trace.weights(end, rows)[:, 0], directions) - np.maximum(
        full_db, full_db.max() - RANGE_DB
    )
    steered = below_full.max(axis=1) > -_STEERED_DB
    if trace.metered:
        levels = reading_levels_db(trace.recording.words)[first:last]
    else:
        levels = np.nan_to_num(trace.received_db() - trace.sent_db, nan=-np.inf)
    if trace.result.power_dbm is None:
        levels -= levels.max()
    used = trace.track(end).rows[first : first + len(levels)]
    return directions[below_full.argmax(axis=1)[steered]], np.array(
        [levels[used == row].max() for row in rows[steered]]
    )
