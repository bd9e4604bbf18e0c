"""What is wanted of flat beams, as a loss to minimise.

A search goes wrong where a rival's gain nears that of the right beam, so the loss sums a power of their ratio
over directions. A high power makes the worst place count most. The ratio splits into a factor for each beam:
1/gain inside its sector and gain outside. `SectorMask` takes the other factor as constant, so that each beam can
be designed alone. `SiblingMask` takes it from the beams that the search really compares.
"""

from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Ints, Mask, Real

_NOISE = 0.03  # added to each gain, of which the ideal is 1: nulls deeper than this are worth nothing
_LEAKAGE = 30.0  # the weight of a gain outside the sector: a hole and a sidelobe of −4 dB cost about alike
_HOLE = 1e-3  # the same for siblings, as if each had a further rival at −7.5 dB
_EDGE = 0.4  # beamwidths from a sector's edge, within which a wrong choice loses little and counts less
_SPILL = 0.5  # beamwidths beyond a sector's edge, up to which its beam may still win
_WEAK = 0.01  # a direction in which the elements have less than this of their best gain hardly counts
_SAMPLES = (6.0, 2.5)  # directions in a beamwidth: on one axis, and on each of two
_TINY = 1e-9


def _noisy_gains(fields: Complex, energies: Real) -> Real:
    return np.asarray(abs_squared(fields) / (energies[..., None] + _TINY) + _NOISE)


class SectorMask(NamedTuple):
    """The loss of each beam by itself: Σ inside/gain² + outside·gain².

    responses: [element, direction], scaled so that an ideal beam has a gain of 1 in its sector.
    beyond: [sector, direction], how many beamwidths a direction lies outside a sector; negative within.
    inside, outside: [sector, direction], the weights.
    """

    responses: Complex
    beyond: Real
    inside: Real
    outside: Real

    def take(self, sectors: Ints) -> "SectorMask":
        return SectorMask(self.responses, self.beyond[sectors], self.inside[sectors], self.outside[sectors])

    def fields(self, weights: Complex) -> Complex:
        """[..., sector, direction]: the responses of beams [..., sector, element]."""
        return weights @ self.responses

    def losses(self, fields: Complex, energies: Real) -> Real:
        """[..., sector], from the beams' `fields` and squared norms [..., sector]."""
        squares = _noisy_gains(fields, energies) ** 2
        return np.asarray((self.inside / squares + self.outside * squares).sum(axis=-1))

    def gradient(self, weights: Complex) -> Complex:
        """[sector, element]: of the loss, but for a positive factor for each beam."""
        fields = self.fields(weights)
        gains = _noisy_gains(fields, abs_squared(weights).sum(axis=1))
        slopes = self.outside * gains - self.inside / (gains * gains * gains)
        pull = (slopes * fields) @ self.responses.conj().T
        return np.asarray(pull - (slopes * (gains - _NOISE)).sum(axis=1, keepdims=True) * weights)


class SiblingMask(NamedTuple):
    """The loss of a parent's K children together: Σ (rival's gain / own gain)⁴ over the parent's directions.

    responses: [element, parent, 1, direction]. inside: [parent, child, direction], 1 in the child's sector.
    stakes: the same, but falling to 0 towards a sibling, and reaching a little beyond the parent.
    """

    responses: Complex
    inside: Real
    stakes: Real

    def fields(self, weights: Complex) -> Complex:
        """[..., parent, child, direction]: the responses of beams [..., parent, child, element]."""
        return weights @ self.responses[:, :, 0].transpose(1, 0, 2)

    def losses(self, fields: Complex, energies: Real) -> Real:
        """[..., parent], from the beams' `fields` and squared norms [..., parent, child]."""
        powers = (_noisy_gains(fields, energies) ** 2) ** 2
        rivals = powers.sum(axis=-2, keepdims=True) - powers
        return np.asarray(((self.stakes * rivals + _HOLE * self.inside) / powers).sum(axis=(-2, -1)))


def losses_of(mask: SectorMask | SiblingMask, weights: Complex) -> Real:
    return mask.losses(mask.fields(weights), abs_squared(weights).sum(axis=-1))


def sector_mask(
    array: AntennaArray, elements: Mask, centres: Coordinates, widths: Real, beamwidths: Real
) -> SectorMask:
    """The directions lie evenly in each sector, so that neighbouring beams cross at their common edge."""
    view, slack = array.view, 1e-6
    steps = widths / (2 * np.ceil(_SAMPLES[view.axes - 1] / 2 * widths / beamwidths - slack))
    low = view.centre - view.span / 2 - slack * steps
    firsts, counts = low + (centres[0] + steps / 2 - low) % steps, np.maximum(np.rint(view.span / steps), 1)
    points = mesh([first + step * np.arange(n) for first, step, n in zip(firsts, steps, counts, strict=True)])
    beyond = ((np.abs(view.difference(points, centres[:, None])) - widths / 2) / beamwidths).max(axis=2)

    responses = array.steering(points)[elements]
    powers = abs_squared(responses).mean(axis=0)
    levels = np.maximum(powers, _WEAK * powers.max() + _TINY)  # the elements' own pattern is no beam's doing
    ideal_gain = len(responses) * np.prod(np.minimum(beamwidths / widths, 1))
    inside, outside = beyond < 0, _LEAKAGE * np.clip(beyond / _EDGE, 0, 1)
    heard = powers / levels
    return SectorMask(responses / np.sqrt(levels * ideal_gain), beyond, inside * heard, outside * heard)


def sibling_mask(mask: SectorMask, branching: int) -> SiblingMask:
    """For sectors that tile the view, each `branching` in a row being one parent's.

    A path just outside a parent may be sent to it too. It must then go on to the nearest child.
    """
    beyond = mask.beyond.reshape(-1, branching, mask.beyond.shape[1])
    outside = beyond.min(axis=1).round(9)  # [parent, direction]
    own = np.argsort(outside, axis=1, kind="stable")[:, None, : (outside < _SPILL).sum(axis=1).max()]
    beyond = np.take_along_axis(beyond, own, axis=2)
    nearest, second = np.split(np.sort(beyond, axis=1)[:, :2], 2, axis=1)
    spilt = np.maximum(nearest, 0)
    heard = mask.inside.sum(axis=0)[own]
    counted = (beyond == nearest) * heard * np.maximum(1 - spilt / _SPILL, 0)
    stakes = counted * np.minimum((second - spilt) / _EDGE, 1) ** 2
    return SiblingMask(mask.responses[:, own], counted * (nearest < 0), stakes)
