"""The patterns of beams, and what steered beams would receive through a channel."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.checks import count, detuning_hz, instance, numbers
from beamrig.antenna.directions import Directions
from beamrig.beamforming import BeamCodebook
from beamrig.numerics.units import abs_squared, decibels
from beamrig.plot.angles import (
    HALO,
    RANGE_DB,
    angle_axis,
    check_drawable,
    is_map,
    places,
    plot_map,
    sampled,
    shade,
)
from beamrig.plot.style import BLUE, GREY, INK, RED, axes_or_current, number, series, spread
from beamrig_profiles.arrays import Complex, Real

GAIN_LABEL = "array gain (dB)"
MOST_CURVES = 128
FEW_BEAMS = 16  # so many can be told apart on one plot

_HALF_POWER_DB = 3
_SIDES = {-1: (RED, "--"), 0: (INK, "-"), 1: (BLUE, "-.")}  # of the carrier
_MAIN_LOBE_DB = 8  # below a beam's peak, and well above its sidelobes
_SPOKES_DEG = range(-150, 181, 30)
_BLOCK = 1 << 21  # responses that are held at a time
_MOST_PAIR_POINTS = 1001


def gains_db(array: AntennaArray, weights: Complex, directions: Directions, offset_hz: float = 0) -> Real:
    """[beam, direction]: the gain of `weights` [beam, element], which is over one isotropic element at unit norm."""
    gains = []
    for block in np.array_split(directions, 1 + len(directions) * array.elements // _BLOCK):
        squint = array.squint(block, np.array([offset_hz]))[0] if offset_hz else 1
        gains.append(abs_squared(weights @ (array.steering(array.view.coordinates(block)) * squint)))
    return decibels(np.hstack(gains))


def top_db(array: AntennaArray) -> float:
    """The next multiple of 5 dB above the array's full gain."""
    full = abs_squared(array.steering(array.view.grid(1))).sum(axis=0).max()
    return float(5 * np.ceil((decibels(full) + 1) / 5))


def plot_beams(
    axes: Axes, array: AntennaArray, weights: Complex, winner: int | None = None, outlines: bool = True
) -> Axes:
    """Many beams in grey, of which one may stand out.

    A map is shaded by that one, or else by the strongest in each direction. `outlines` are at half power.

    Parameters
    ----------
    weights : [beam, element]
        Of more than `MOST_CURVES`, a line array's plot shows that many, and a map no outlines.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig_profiles import load_profile
    >>> array = antenna_array(load_profile("planar-4x8"))
    >>> axes = plot_beams(Figure().subplots(), array, np.full((1, 32), 32**-0.5 + 0j))
    >>> round(float(axes.images[0].get_array().max()), 1)
    15.1
    """
    ticks, directions = sampled(array)
    if is_map(array):
        strongest = np.full(len(directions), -np.inf)
        shaded = weights if winner is None else weights[[winner]]
        for first in range(0, len(shaded), MOST_CURVES):
            some = gains_db(array, shaded[first : first + MOST_CURVES], directions)
            strongest = np.maximum(strongest, some.max(axis=0))
        plot_map(axes, strongest, ticks, top_db=top_db(array))
        for gains in gains_db(array, weights, directions) if outlines and len(weights) <= MOST_CURVES else ():
            _outline(axes, ticks, gains, color=GREY, linewidth=0.7, label="beams measured")
        return axes
    shown = gains_db(array, weights[spread(len(weights), MOST_CURVES)], directions)
    curves = [np.column_stack([ticks[0], gains]) for gains in shown]
    look: dict[str, Any] = {
        "colors": GREY,
        "lw": 0.6,
        "alpha": 0.8 * min(FEW_BEAMS / (len(curves) + 1), 1) ** 0.7,
    }
    axes.add_collection(LineCollection(curves, gid="beams", label="beams measured", **look))
    if winner is not None:
        gains = gains_db(array, weights[[winner]], directions)[0]
        _lobes(axes, ticks[0], gains, color=BLUE, gid="winner", label="the pair that won")
    return _gain_axes(axes, array)


def plot_beam(
    array: AntennaArray,
    weights: ArrayLike,
    *,
    frequency_hz: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The gain of a beam at unit norm, in dB over one isotropic element. A line's may go on polar axes.

    A line's axis is even in the sine, so its beams are equally wide everywhere. A panel's map has an outline at
    half power.

    Parameters
    ----------
    weights : [element] or [stream, element]
        As the array is loaded with them. For a link's matrices, that is `F.T` at the BS and `W.conj().T` at the MS.
    frequency_hz
        By default the carrier. Away from it the beam squints.
    **style
        Of the lines, such as `label` and `color`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from beamrig.antenna import line_array
    >>> array = line_array(16)
    >>> axes = plot_beam(array, array.response(azimuth_deg=30)[:, 0].conj(), ax=Figure().subplots())
    >>> round(float(axes.lines[0].get_ydata().max()), 1)
    12.0
    """
    size = {"element": check_drawable(array).elements}
    given = numbers("weights", weights, size, {"stream": None, **size})
    beams = np.atleast_2d(given)
    beams = beams / np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), np.finfo(float).tiny)
    axes, (ticks, directions) = axes_or_current(ax), sampled(array)
    offset_hz = 0 if frequency_hz is None else detuning_hz(frequency_hz, array.profile.carrier_hz)
    gains, drawn = gains_db(array, beams, directions, offset_hz), len(axes.lines)
    if is_map(array):
        plot_map(axes, gains.max(axis=0), ticks, top_db=top_db(array))
    else:
        _gain_axes(axes, array)
    for stream, own in enumerate(gains):
        name = f"stream {stream + 1}" if given.ndim == 2 else None
        look = (
            series(drawn + stream)
            | {"marker": "", "gid": name, "label": name}
            | normalize_kwargs(style, Line2D)
        )
        if is_map(array):
            _outline(axes, ticks, own, **{"path_effects": HALO, **look})
        else:
            x = places(array, directions, axes.name == "polar")[0]
            _lobes(axes, x, np.maximum(own, axes.get_ylim()[0]), **{"zorder": 3 - stream / 100, **look})
    return axes if ax else _with_scale(axes)


def plot_codebook(book: BeamCodebook, level: int | None = None, *, ax: Axes | None = None) -> Axes:
    """One level's beams side by side, by default the last level's.

    A line's main lobes each have a colour. A panel's map shows the strongest beam's gain in each direction, with
    every beam's outline at half power.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from beamrig.antenna import line_array
    >>> from beamrig.beamforming import hierarchical_codebook
    >>> len(plot_codebook(hierarchical_codebook(line_array(8)), level=2, ax=Figure().subplots()).lines)
    4
    """
    instance("book", book, BeamCodebook, "what hierarchical_codebook returns, or call plot_beam for weights")
    array, last = check_drawable(book.array.within(None, None)), int(book.level.max())
    weights = book.weights[book.level == (last if level is None else count("level", level, 1, last))]
    axes = axes_or_current(ax)
    if axes.name == "polar":
        return plot_beam(
            array, weights[spread(len(weights), MOST_CURVES)], ax=axes, linestyle="-", label=None
        )
    drawn = len(axes.lines)
    plot_beams(axes, array, weights)
    for outline in axes.lines[drawn:]:  # grey would be lost on a map that is shaded all over
        outline.set_color("white")
    if not is_map(array):
        (x,), directions = sampled(array)
        for beam, gains in enumerate(gains_db(array, weights[spread(len(weights), MOST_CURVES)], directions)):
            axes.plot(
                x, np.where(gains > gains.max() - _MAIN_LOBE_DB, gains, np.nan), color=series(beam)["color"]
            )
    return axes if ax else _with_scale(axes)


def _with_scale(axes: Axes) -> Axes:
    """Gives a map its colour bar. That takes room, so it is not for axes that the user laid out."""
    if len(axes.images) == 1 and axes.images[0].colorbar is None:
        axes.figure.colorbar(axes.images[0], ax=axes, label=GAIN_LABEL)
    return axes


def plot_squint(axes: Axes, array: AntennaArray, weights: Complex, offsets_hz: Real) -> Axes:
    """A link's `weights` [offset, stream, element], each at its offset from the carrier. One of those is 0."""
    ticks, directions = sampled(array)
    if not is_map(array):
        _gain_axes(axes, array)
    for beams, offset_hz in zip(weights, offsets_hz.tolist(), strict=True):
        gains = gains_db(array, beams, directions, offset_hz)
        name = f"{number(offset_hz / 1e6, '+.4g')} MHz" if offset_hz else "carrier"
        colour, dashes = _SIDES[int(np.sign(offset_hz))]
        look: dict[str, Any] = {
            "color": colour,
            "linestyle": dashes,
            "linewidth": 1.1,
            "label": name,
            "gid": name,
        }
        if not is_map(array):
            axes.plot(ticks[0], gains.max(axis=0), **look)
            continue
        if not offset_hz:
            plot_map(axes, gains.max(axis=0), ticks, top_db=top_db(array))
        for own in gains:
            _outline(axes, ticks, own, path_effects=HALO, **look)
    return axes


def plot_beam_rows(axes: Axes, array: AntennaArray, weights: Complex, rows: int) -> Axes:
    """A line array's beams [row, output, element], spread over so many rows; each shows its strongest output."""
    (x,), directions = sampled(array)
    gains = np.max([gains_db(array, output, directions) for output in weights.swapaxes(0, 1)], axis=0)
    shade(axes, gains, x, np.linspace(0, rows - 1, len(gains)), top_db(array)).set_interpolation("none")
    angle_axis(axes.xaxis, array)
    axes.invert_yaxis()
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return axes


def plot_channel(axes: Axes, channel: Complex, bs: AntennaArray, ms: AntennaArray) -> Axes:
    """What each pair of steered beams of two line arrays would receive through `channel` [N_MS, N_BS]."""
    x, y = (
        np.linspace(end.view.low[0], end.view.high[0], min(len(sampled(end)[1]), _MOST_PAIR_POINTS))
        for end in (bs, ms)
    )
    sent, heard = bs.steering(x), ms.steering(y)
    powers = abs_squared(heard.conj().T @ channel @ sent.conj())
    shade(axes, decibels(powers / powers.max()), x, y, 0)
    return axes


def plot_spectrum(axes: Axes, array: AntennaArray, channel: Complex, top_db: float = 0) -> Axes:
    """What each steered beam would receive through `channel` [element, far element], if the most is `top_db`."""
    ticks, directions = sampled(array)
    modes, strengths, _ = np.linalg.svd(channel, full_matrices=False)
    powers = np.sum(
        10 ** (gains_db(array, (modes * strengths / strengths[0]).conj().T, directions) / 10), axis=0
    )
    levels = top_db + decibels(powers / powers.max())
    if is_map(array):
        return plot_map(axes, levels, ticks, top_db)
    _lobes(axes, ticks[0], levels, color=BLUE)
    angle_axis(axes.xaxis, array)
    axes.set_ylim(top_db - RANGE_DB, top_db + 1)
    return axes


def _lobes(axes: Axes, x: Real, levels_db: Real, **look: Any) -> None:
    axes.fill_between(x, levels_db.min() - RANGE_DB, levels_db, color=look["color"], alpha=0.2, linewidth=0)
    axes.plot(x, levels_db, **{"linewidth": 1, **look})


def _outline(axes: Axes, ticks: list[Real], levels_db: Real, **look: Any) -> None:
    """The half-power contour, as one line, which a legend can show."""
    levels = levels_db.reshape(len(ticks[1]), -1)
    contour = axes.contour(*ticks, levels, [levels.max() - _HALF_POWER_DB])
    gap = np.full((1, 2), np.nan)
    axes.plot(*np.vstack([gap, *(part for piece in contour.allsegs[0] for part in (piece, gap))]).T, **look)
    contour.remove()


def _gain_axes(axes: Axes, array: AntennaArray) -> Axes:
    top = top_db(array)
    axes.set_ylim(top - RANGE_DB, top)
    axes.set_yticks(np.arange(top - RANGE_DB, top + 1, 10))
    if isinstance(axes, PolarAxes):  # broadside is up, and positive angles are to the right
        edges = places(array, sampled(array)[1][[0, -1]], polar=True)[0]
        axes.set(theta_zero_location="N", theta_direction=-1)
        axes.set_xticks(np.radians(_SPOKES_DEG), [f"{number(spoke, 'g')}°" for spoke in _SPOKES_DEG])
        axes.set_thetalim(*edges)
    else:
        angle_axis(axes.xaxis, array)
        axes.set_ylabel(GAIN_LABEL)
        axes.grid(axis="y")
    return axes
