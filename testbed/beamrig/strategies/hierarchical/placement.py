"""Places a path between the grid's directions, and puts the paths into the closing report.

A path midway between two directions loses up to 1.7 dB at each end, even with N at 1.5 times the elements. The
sizes of the last stages' outputs tell where it really lies, as in amplitude monopulse, and need no carrier phase.
The flat design does that, and the paper's keeps to its grid. Over a band both do, since the sum of the subcarriers'
powers cannot tell where in its squint a path lies.

The ratio of two beams' outputs recurs far down the winner's flank, where a far stronger path would give it. Noise,
or another path in the beams, can make that fit a little better. So an offset has a price, which grows with its
square and with what the best fit leaves unexplained.

The ratio also recurs on the winner's other side, where the loser hears the path through a sidelobe. No one stage
tells those two apart, but the way in which the output grows from stage to stage does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.beamforming.codebook import HierarchicalCodebook
from beamrig.beamforming.patterns import size_match
from beamrig.beamforming.tiling import array_factor, plain_line
from beamrig.numerics.ties import first_best
from beamrig.protocol import feedback
from beamrig.protocol.requests import Bits
from beamrig.protocol.strategy import Setup
from beamrig.strategies.band_sums import Subbands, Taps, explained_power
from beamrig.strategies.hierarchical.scheme import Scheme, beam_design
from beamrig.strategies.hierarchical.stages import Stage
from beamrig_profiles.arrays import Complex, Real

_OFFSET_BITS = 5  # on each axis, in two's complement
_REACH = 2 ** (_OFFSET_BITS - 1) - 1  # steps to a beamwidth, or to the next direction if that is farther
_COMPARED_STAGES = 3  # in the beams of earlier ones, other paths count for too much
_CLEARLY = 6.0  # noise powers by which the other side must fit better, besides halving the misfit
_NARROW = 2.0  # beamwidths: a wider beam is left out of the fit, since it may hear other paths too
# What the farthest offset must add to the fit: noise powers, and parts of the outputs' power and of their misfit.
_PRIOR, _OF_POWER, _OF_MISFIT = 30.0, 0.01, 8.0


class Place(NamedTuple):
    """One of the N directions, and steps from it along each axis."""

    direction: int
    offset: tuple[int, ...] = ()


def between_directions(setup: Setup) -> bool:
    return setup.band.wide or beam_design(setup) == "flat"


def coordinates_of(array: AntennaArray, book: HierarchicalCodebook, places: Sequence[Place]) -> Coordinates:
    """[place, axis], within the array's view."""
    view, points = array.view, book.directions[[place.direction for place in places]]
    if places[0].offset:
        points = view.folded(points + np.array([place.offset for place in places]) * _step(array, book))
    return points if plain_line(array) and not places[0].offset else view.clipped(points)


def _step(array: AntennaArray, book: HierarchicalCodebook) -> Real:
    return np.asarray(np.maximum(book.sectors[-1].widths, array.view.beamwidth) / _REACH)


def place_path(
    array: AntennaArray,
    book: HierarchicalCodebook,
    direction: int,
    readings: Sequence[tuple[Complex, Complex]],
    parts: Subbands,
) -> list[Place]:
    """Where the path lies at which this end's search has ended; and on a line, the best place on the other side.

    readings: for each level, its beams [beam, element] and their outputs [subcarrier, beam] through the other
    end's winner.
    """
    view = array.view
    if not view.axes:
        return [Place(direction)]
    offsets = mesh([np.arange(-_REACH, _REACH + 1)] * view.axes)
    offsets = offsets[np.argsort(np.abs(offsets).sum(axis=1), kind="stable")]  # ties go to the nearest
    points = view.clipped(view.folded(book.directions[direction] + offsets * _step(array, book)))
    narrow = [(readings[level][0], parts.sizes(readings[level][1])) for level in _narrow_levels(array, book)]
    fit, power = (
        explained_power(array, points, parts.offsets_hz, narrow),
        sum((sizes**2).sum() for _, sizes in narrow),
    )
    price = _PRIOR + _OF_POWER * power + _OF_MISFIT * (power - fit.max())
    fit += price * (view.axes - ((offsets / _REACH) ** 2).sum(axis=1))
    best = [first_best(fit)]
    if view.axes == 1 and offsets[best[0], 0]:
        best.append(first_best(fit * (offsets[:, 0] * offsets[best[0], 0] < 0)))
    return [Place(direction, tuple(offset)) for offset in offsets[best].tolist()]


def likeliest_pair(
    setup: Setup, shared: Scheme, stages: Sequence[Stage], departures: list[Place], arrivals: list[Place]
) -> tuple[Place, Place]:
    """The first of each, unless one path at another pair explains the sizes of the last `stages` clearly better."""
    if setup.band.wide or setup.training.paths > 1 or len(departures) * len(arrivals) == 1:
        return departures[0], arrivals[0]
    sent = array_factor(setup.bs).steering(coordinates_of(setup.bs, shared.bs, departures))
    heard = array_factor(setup.ms).steering(coordinates_of(setup.ms, shared.ms[0], arrivals))
    last = list(zip(stages, shared.powers, strict=True))[-_COMPARED_STAGES:]
    fields = np.concatenate([power**0.5 * np.kron(stage.f @ sent, stage.w @ heard) for stage, power in last])
    sizes = np.concatenate([np.abs(stage.outputs).ravel() for stage, _ in last])
    fit, power = size_match(fields, sizes) ** 2, sizes @ sizes
    fit[0] += _CLEARLY + power - fit.max()
    departure, arrival = divmod(first_best(fit), len(arrivals))
    return departures[departure], arrivals[arrival]


def _narrow_levels(array: AntennaArray, book: HierarchicalCodebook) -> list[int]:
    """For each axis, the last two levels that split it, and the others that split it into narrow sectors."""
    view = array.view
    widths = np.array([view.span, *(level.widths for level in book.sectors)])
    levels = set[int]()
    for axis in range(view.axes):
        splits = np.flatnonzero(widths[1:, axis] < widths[:-1, axis])
        levels.update(splits[-2:], splits[widths[splits + 1, axis] <= _NARROW * view.beamwidth[axis]])
    return sorted(levels)


def _field_bits(setup: Setup) -> tuple[int, int, int, int]:
    """The bits of a path's arrival, gain, delay and departure's offset.

    A precoder needs no gain or delay of a single path.
    """
    arrival = feedback.width(setup.training.resolution) if setup.ms.view.axes else 0
    if not between_directions(setup):
        return arrival, feedback.GAIN_BITS, 0, 0
    if setup.training.paths == 1:
        return arrival, 0, 0, feedback.GAIN_BITS
    return arrival, feedback.GAIN_BITS, feedback.delay_bits(setup.band), _OFFSET_BITS * setup.bs.view.axes


def report_bits(setup: Setup) -> int:
    return setup.training.paths * sum(_field_bits(setup))


def write_report(
    setup: Setup, departures: list[Place], arrivals: list[Place], distinct: list[int], taps: Taps
) -> Bits:
    """The BS knows each departure's direction from its own search.

    `taps` are those of the `distinct` searches. One that ended on an earlier path is given no gain.
    """
    (arrival_bits, gain_bits, delay_bits, offset_bits), report = _field_bits(setup), list[int]()
    gains, delays_s = np.zeros(len(arrivals), dtype=np.complex128), np.zeros(len(arrivals))
    gains[distinct], delays_s[distinct] = taps.gains, 0 if taps.delays_s is None else taps.delays_s
    codes = feedback.gains_to_bits(gains), feedback.delays_to_bits(setup.band, delays_s)
    for departure, arrival, gain, delay in zip(departures, arrivals, *codes, strict=True):
        offset = sum(
            (feedback.to_bits(steps % 2**_OFFSET_BITS, _OFFSET_BITS) for steps in departure.offset), ()
        )
        report += feedback.to_bits(arrival.direction, arrival_bits) + gain[:gain_bits] + delay[:delay_bits]
        report += offset + (0,) * (offset_bits - len(offset))
    return tuple(report)


def read_report(setup: Setup, report: Bits, directions: list[int]) -> tuple[list[Place], list[Place], Taps]:
    """Departures, arrivals, gains and delays, given the `directions` at which the BS's searches ended."""
    gain_at, delay_at, offset_at, size = np.cumsum(_field_bits(setup)).tolist()
    departures, arrivals, gains, delays = [], [], [], []
    for path, direction in enumerate(directions):
        field = report[path * size : (path + 1) * size]
        arrivals.append(Place(feedback.from_bits(field[:gain_at]) % setup.training.resolution))
        gains.append(feedback.gain_from_bits(field[gain_at:delay_at]) if delay_at > gain_at else 1)
        delays.append(field[delay_at:offset_at])
        starts = range(offset_at, size, _OFFSET_BITS)[: setup.bs.view.axes]
        codes = (feedback.from_bits(field[start : start + _OFFSET_BITS]) for start in starts)
        departures.append(Place(direction, tuple(code - 2**_OFFSET_BITS * (code > _REACH) for code in codes)))
    return (
        departures,
        arrivals,
        Taps(np.array(gains, np.complex128), feedback.delays_from_bits(setup.band, delays)),
    )
