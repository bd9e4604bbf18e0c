"""Flat beams: high gain all over a sector and little outside it, on any array and any RF network.

The paper's target, eq. (20) of Alkhateeb et al. (2014), asks for one phase across a sector and is fitted only at
the grid's directions. That takes a weight vector with one tall spike, which few chains cannot make, and the
beams get holes. Training compares only powers, so here the phase is left free:

1. A chirp spreads a pencil beam over one sector at even amplitude. Several chirps are tuned by gradient descent
   on the loss of `sector_mask`, which looks between the grid's directions too.
2. The best ones are steered to every sector. Where the array does not look the same from there (a calibration,
   measured responses), each is tuned again.
3. The weights become codes. Two chains give an element any amplitude, as the sum of two phasors (Zhang, Molisch
   and Kung, IEEE Trans. Signal Process. 53(11), 2005); one chain has its gain stage, or phases alone. Coarse
   phase shifters would spoil the beam, so their codes are searched element by element.

A sector no wider than the array's own beam gets a pencil beam. All work is bounded by counts, not by time, and
rounded at each step, so every computer designs the same codes.
"""

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.beamforming.sector_mask import SectorMask, SiblingMask, losses_of, sector_mask, sibling_mask
from beamrig.beamforming.shifters import Shifters, pencil_weights
from beamrig.beamforming.tiling import array_factor
from beamrig.numerics.random_streams import RandomStream
from beamrig.numerics.ties import round_off
from beamrig.numerics.units import abs_squared
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Ints, Real

_STEPS, _STRIDE, _MOMENTUM = 80, 0.1, 0.8  # of the descent; the stride falls to 0, in units of full amplitude
_CHIRPS = 16  # the most to try
_STEEPEST, _ROUGHEST = 1.3, 0.4  # a chirp's sweep over the sector's width; its phases' scatter, in turns
_CANDIDATES, _SWEEPS = 256, 4  # the most roundings to search from, and passes over the elements
_TURNS = 4  # common phases at which one set of weights is rounded
_PRODUCTS = 1 << 28  # the most for one descent, in beams × directions × elements × steps
_TRIALS = 1 << 18  # the most for one pass of the search, in beams × directions × elements
_ALIKE = 1.1  # a steered beam whose loss is within this factor of the first one's needs no tuning
_TIE = 1e-6


def flat_beams(
    array: AntennaArray, centres: Coordinates, widths: Real, chains: range | None = None, branching: int = 1
) -> Beams:
    """A beam for each of some sectors of one size.

    Parameters
    ----------
    centres : [sector, axis]
    widths : [axis]
        The sectors, in the coordinates of `array.view`: for a line, the sine of the angle from broadside.
    chains
        The chains to use, if not all. The others get codes of 0.
    branching
        Above 1, the sectors tile the view, and a search compares only so many in a row with one another.

    Examples
    --------
    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig_profiles import load_profile
    >>> array = antenna_array(load_profile("paper-ms"))
    >>> (weights,) = array.shapes(flat_beams(array, np.array([[0.5]]), np.array([1.0]))).weights
    >>> gains = np.abs(weights @ array.steering(np.linspace(0.1, 0.9, 50))) ** 2
    >>> bool(gains.min() > 1.5 and gains.max() < 2.5)  # half of all directions allows a gain of 2
    True
    """
    array = array_factor(array)
    view, shifters = array.view, Shifters.of(array, chains)
    pencils = pencil_weights(array, centres)[:, shifters.elements]
    if pencils.shape[1] == 1 or not view.axes:
        return shifters.beams(shifters.nearest(pencils))
    middle = int(_first_least(np.abs((centres - view.centre) / view.span).sum(axis=1)))
    places = _apparent_positions(array, shifters, centres[middle])
    lengths = np.sqrt(12 * (places**2).mean(axis=0))  # that of an even line with the same spread
    if (widths * lengths <= 1 + _TIE).all():
        return shifters.beams(_pencil_codes(shifters, pencils))

    mask = sector_mask(array, shifters.elements, centres, widths, 1 / np.maximum(lengths, 1 / view.span))
    count = int(np.clip(_PRODUCTS // (mask.responses.size * _STEPS), 1, _CHIRPS))
    first = mask.take(np.full(count, middle))
    tuned = _descend(first, _chirps(places, widths, lengths, count) * pencils[middle], shifters.floor)
    tuned = tuned[np.argsort(np.log(losses_of(first, tuned) + _TIE).round(6), kind="stable")]

    weights = tuned[:, None] * pencils[middle].conj() * pencils  # [chirp, sector, element]
    losses = losses_of(mask, weights[0])
    if losses.max() > _ALIKE * losses[middle]:
        weights = _descend(mask, weights[0], shifters.floor)[None]

    if branching > 1 and (shifters.coarse or shifters.floor == 1):  # phases alone leave ripples of 6 dB
        families = weights.reshape(len(weights), -1, branching, weights.shape[2])
        return shifters.beams(
            np.concatenate(list(_search(sibling_mask(mask, branching), shifters, families)))
        )
    return shifters.beams(
        _search(mask, shifters, weights) if shifters.coarse else shifters.nearest(weights[0])
    )


def _first_least(losses: Real) -> Ints:
    """Along the first axis, to a tolerance."""
    least = losses.min(axis=0)
    return np.asarray((losses <= least + _TIE * (_TIE + np.abs(least))).argmax(axis=0))


def _pencil_codes(shifters: Shifters, pencils: Complex) -> Ints:
    """A beam's common phase is free, and decides how much its rounding loses."""
    codes = shifters.nearest(pencils * shifters.turns(_TURNS if shifters.coarse else 1)[:, None, None])
    weights = shifters.weights(codes)
    gains = abs_squared(np.vecdot(pencils, weights)) / (abs_squared(weights).sum(axis=-1) + _TIE)
    return np.asarray(codes[_first_least(-gains), np.arange(len(pencils))])


def _apparent_positions(array: AntennaArray, shifters: Shifters, towards: Real) -> Real:
    """[element, axis], in wavelengths from their middle: how fast each element's phase turns with direction.

    Measured responses come with no positions, so these are read from the responses on every array.
    """
    steps = array.view.beamwidth / 8  # so short that no phase wraps
    ahead, behind = (array.steering(towards + side * np.diag(steps))[shifters.elements] for side in (1, -1))
    turns = ahead * behind.conj()
    common = turns.sum(axis=0).conj()
    places = np.where(turns == 0, 0, np.angle(turns * common)) / (4 * np.pi * steps)
    return np.asarray(places - places.mean(axis=0))


def _chirps(places: Real, widths: Real, lengths: Real, count: int) -> Complex:
    """[chirp, element]: quadratic phases that sweep a beam across the sector; the first exactly, the rest roughly."""
    rates = np.where(widths * lengths > 1 + _TIE, widths / np.maximum(lengths, _TIE), 0)
    sweeps = _STEEPEST * RandomStream("sweeps").uniform(count, 1)
    sweeps[0] = 1
    chirps = np.exp(1j * np.pi * sweeps * (places**2 @ rates))
    return _scattered(chirps, _ROUGHEST * np.arange(count) / _CHIRPS)


def _scattered(weights: Complex, turns: Real) -> Complex:
    """Each row of `weights` with its phases disturbed evenly over so many `turns`, the same way every time."""
    draws = RandomStream("scatter").uniform(*weights.shape) - 0.5
    return np.asarray(weights * np.exp(2j * np.pi * (draws.T * turns).T))


def _descend(mask: SectorMask, weights: Complex, floor: float) -> Complex:
    """Gradient descent with momentum on `weights` [sector, element], with each amplitude from `floor` to 1."""
    steps = min(_PRODUCTS // (len(weights) * mask.responses.size), _STEPS)
    start, velocity = weights, np.zeros_like(weights)
    for step in range(steps):
        gradient, size = mask.gradient(weights), np.abs(weights)
        outward = (gradient * weights.conj()).real
        at_limit = np.where(outward < 0, size > 1 - 1e-3, size < floor + 1e-3)
        gradient = round_off(gradient - at_limit * outward * weights / size**2)
        scale = np.sqrt(abs_squared(gradient).mean(axis=1, keepdims=True)) + _TIE
        velocity = round_off(_MOMENTUM * velocity + gradient / scale)
        moved = round_off(weights - _STRIDE * (1 - step / steps) * velocity)
        weights = np.clip(np.abs(moved), floor, 1) * np.exp(1j * np.angle(moved))
    better = losses_of(mask, weights) < losses_of(mask, start) * (1 - _TIE)
    return np.where(better[:, None], weights, start)


def _search(mask: SectorMask | SiblingMask, shifters: Shifters, weights: Complex) -> Ints:
    """Codes [..., element, 2] near `weights` [chirp, ..., element]: the best of many local searches.

    Small arrays have few good codes, and these lie far from any good weights. They also afford the most
    searches, so each further one starts from a rougher rounding.
    """
    trials = mask.inside.size * weights[0, 0].size
    order = np.arange(np.clip(_TRIALS // (trials * weights.shape[1]), _TURNS, _CANDIDATES))
    starts = _scattered(weights[order // _TURNS % len(weights)], order / _CANDIDATES)
    codes = shifters.nearest((starts.T * shifters.turns(len(order))).T)
    for _ in range(_SWEEPS if trials <= _TRIALS else 0):
        for child in range(codes.shape[2]) if isinstance(mask, SiblingMask) else [None]:
            _sweep(mask, shifters, codes, child)
    best = _first_least(losses_of(mask, shifters.weights(codes)))
    return np.asarray(codes[best, np.arange(len(best))])


def _sweep(mask: SectorMask | SiblingMask, shifters: Shifters, codes: Ints, child: int | None) -> None:
    """Element by element, takes the step in `codes` [candidate, ..., element, 2] that most lowers the loss.

    Of siblings, only that `child` moves.
    """
    weights = shifters.weights(codes)
    fields, energies = mask.fields(weights), abs_squared(weights).sum(axis=-1)
    for element, response in enumerate(mask.responses):
        tried = shifters.neighbours(codes[..., element, :])  # [move, candidate, ..., 2]; move 0 stays
        if child is not None:
            tried = np.where(np.arange(tried.shape[-2])[:, None] == child, tried, tried[0])
        values = shifters.weights(tried)
        new_fields = fields + (values - values[0])[..., None] * response
        new_energies = energies + abs_squared(values) - abs_squared(values[0])
        best = _first_least(mask.losses(new_fields, new_energies))
        chosen = (best, *np.indices(best.shape))
        codes[..., element, :], fields, energies = tried[chosen], new_fields[chosen], new_energies[chosen]
