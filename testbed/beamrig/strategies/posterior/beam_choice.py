"""Chooses the next slot's BS beam, power and MS beams from the MS's belief.

A slot is worth what it tells of three things, in nats: where a hidden path lies, where a path in doubt lies,
and the exact angles of a located one. The last counts as the rate that sharper angles would win.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.estimation.angle_posterior import AnglePosterior, mean_gains
from beamrig.estimation.grid import AngleGrid
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.path_fit import PathFit, covariance
from beamrig.numerics.random_streams import RandomStream
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig.strategies.posterior.state import EstimatorState
from beamrig_profiles import Beams, encode_beams
from beamrig_profiles.arrays import Complex, Real

_PRICE = 0.5  # of energy: the share of a searching slot's worth that its energy would bring if spent later
_SHARP_ENOUGH = 0.01  # the share of its gain that a path may lose to the errors of its angles


class Patterns(NamedTuple):
    """The BS's beams on its grid. weights: [beam, element]. gains, lit: [beam, departure].

    lit is 1 within a beam's half-power region, else 0; inside is its power gain there. breadth: in beamwidths.
    """

    weights: Complex
    gains: Complex
    lit: Real
    inside: Real
    breadth: Real

    def only(self, beam: int) -> "Patterns":
        rows = [beam]
        return Patterns(
            self.weights[rows], self.gains[rows], self.lit[rows], self.inside[rows], self.breadth[rows]
        )


@lru_cache(maxsize=4)
def patterns_of(axis: AngleGrid, beams: Beams) -> Patterns:
    weights = axis.array.shapes(beams).weights
    gains = weights @ axis.responses
    powers = abs_squared(gains)
    typical = (powers**2).sum(axis=1, keepdims=True) / powers.sum(axis=1, keepdims=True)
    lit = (powers > 0.5003 * typical).astype(np.float64)
    return Patterns(weights, gains, lit, lit * powers, lit.mean(axis=1) * axis.array.beamwidths)


@lru_cache(maxsize=4)
def _receiver(axis: AngleGrid) -> tuple[Real, Real]:
    """[arrival, block]: which beamwidth each lies in; and [arrival, arrival]: a pencil beam's power pattern."""
    place = np.floor((axis.sines - axis.sines[0]) / axis.width + 1e-6)
    overlap = abs_squared(axis.responses.conj().T @ axis.responses)
    return (place[:, None] == np.unique(place)).astype(np.float64), overlap / overlap.diagonal()


def information_gain(mass: Real, gain: Real, snrs: Real) -> Real:
    """[power, ...]: what a look tells of whether a path is in a region of that mass; `gain` is Σ mass·gain there.

    It grows as the SNR at first, and levels off at the entropy of the answer.
    """
    mass = np.clip(mass, 1e-12, 1 - 1e-9)
    entropy = -mass * np.log(mass) - (1 - mass) * np.log(1 - mass)
    return np.asarray(entropy * (1 - np.exp(np.multiply.outer(-snrs, gain * (1 - mass) / entropy))))


def refinement_gain(
    data: Measurements, known: EstimatorState, bank: Patterns, snrs: Real
) -> list[tuple[float, Real]]:
    """For each located path that is not sharp yet, its arrival and the rate [power, beam] that a look wins."""
    fit, found = known.fit, []
    paths = [path for path in range(fit.paths) if path not in known.doubts]
    if not paths or not (data.bs.free or data.ms.free):
        return []
    spreads, ranks = covariance(data, fit), np.argsort(np.argsort(-np.abs(fit.gain), kind="stable"))
    for path in paths:
        spread, gain = spreads[path], fit.gain[path]
        worth = 1 if ranks[path] < data.setup.training.paths else 0.3
        lost_aod, lost_aoa = data.bs.curvature * spread[0, 0], data.ms.curvature * spread[1, 1]
        if worth * (lost_aod + lost_aoa) < _SHARP_ENOUGH:
            continue
        response, slope = (bank.weights @ data.bs.with_slopes(fit.aod[[path]])).T
        # One real sample updates a Gaussian: the one that the departure moves most, or else the size.
        moves, part = np.array([gain * slope, response, 1j * response]), spread[[0, 2, 3]][:, [0, 2, 3]]
        pull = part[0] @ moves if fit.model.coherent else gain * response
        along = (moves * (pull.conj() / (np.abs(pull) + 1e-100))).real
        cross = part @ along
        cut = cross[0] ** 2 / part[0, 0] / ((cross * along).sum(axis=0) + 0.5 / snrs[:, None])
        heard = snrs[:, None] * (abs_squared(gain * response) * lost_aoa)
        departure, arrival = min(lost_aod, 0.5) * cut, min(lost_aoa, 0.5) * heard / (1 + heard)
        found.append((fit.aoa[path], worth * (departure + arrival)))
    return found


def _searching(data: Measurements, known: EstimatorState, bank: Patterns, snrs: Real, left: int) -> Real:
    """[power, beam]: what a look tells of a hidden path, with the chains on its likeliest arrivals."""
    blocks, hidden = _receiver(data.ms)[0], known.hidden
    mass, strength = bank.lit @ (hidden.mass @ blocks), bank.inside @ ((hidden.mass * hidden.power) @ blocks)
    spare = mass.shape[1] - data.setup.ms.chains
    if spare > 0:
        best = strength.argsort(axis=1)[:, spare:].T + np.arange(0, mass.size, mass.shape[1])
        mass, strength = mass.take(best).T, strength.take(best).T
    timely = np.minimum(2.0 ** (left - 1) / np.maximum(bank.breadth, 1), 1)  # slots must remain to close in
    return np.asarray(known.expected * timely * information_gain(mass, strength, snrs).sum(axis=2))


def _locating(data: Measurements, belief: AnglePosterior, bank: Patterns, snrs: Real) -> Real:
    """[power, beam]: what a look tells of a path in doubt, by splitting its departures or lighting its arrivals."""
    lit, inside = bank.lit @ belief.mass.sum(axis=1), bank.inside @ (belief.mass * belief.power).sum(axis=1)
    astray = 1 - (belief.mass.sum(axis=0) @ _receiver(data.ms)[1]).max() ** 0.5
    arrival = astray * lit * (1 - np.exp(np.multiply.outer(-snrs / 4, inside)))
    return np.asarray(information_gain(lit, inside, snrs) + arrival)


class Aim(NamedTuple):
    """The BS's beam, the place of its power among those offered, and the MS's RF matrix."""

    beam: int
    level: int
    listen: Beams


def aim(
    data: Measurements, known: EstimatorState, bank: Patterns, powers: Real, left: int, draws: RandomStream
) -> Aim:
    """`powers` are those on offer, the first being the one that can be kept up; `left` slots remain."""
    snrs, beliefs = powers * data.setup.ms.elements, [known.hidden, *known.doubts.values()]
    sharp = refinement_gain(data, known, bank, snrs)
    level, beam, worths = 0, 0, [known.expected] + [1.0] * len(known.doubts)
    if len(bank.weights) > 1:
        search = _searching(data, known, bank, snrs, left)
        doubts = [_locating(data, belief, bank, snrs) for belief in known.doubts.values()]
        price = _PRICE * (left > 1) * search[0].max() / powers[0]
        worth = search + sum(doubts) + sum(gained for _, gained in sharp) - price * powers[:, None]
        level, beam = divmod(first_best((worth - worth.min()).ravel()), worth.shape[1])
        # What the beam was chosen for comes first at the MS: the search takes the chains that are left.
        worths = [search[level, beam], *(3 * told[level, beam] for told in doubts)]
    wishes = list(zip(beliefs, worths, strict=True))
    points = [(sine, 2 * gained[level, beam]) for sine, gained in sharp]
    return Aim(beam, level, _listening(data, known.fit, bank.gains[beam], wishes, points, draws))


def _listening(
    data: Measurements,
    fit: PathFit,
    sent: Complex,
    wishes: list[tuple[AnglePosterior, float]],
    points: list[tuple[float, float]],
    draws: RandomStream,
) -> Beams:
    """The RF matrix for beliefs and located arrivals, each with its worth, while the BS sends that pattern."""
    axis, array = data.ms, data.setup.ms
    weights, means = np.full(len(axis.sines), 1e-100), []
    for belief, worth in wishes:
        second = abs_squared(sent) @ (belief.mass * belief.power)
        scale = worth / (second.sum() + 1e-100)
        weights += scale * second
        means.append((belief, scale))
    for sine, worth in points:  # a beam's flanks feel a change of angle most
        for side in (-0.5, 0.5):
            weights[np.abs(axis.folded(axis.sines - sine - side * 1.0001 * axis.width)).argmin()] += worth / 2
    if array.chains > 1 and array.profile.rf.connection == "full":
        columns = axis.responses[:, _pencils(axis, weights, array.chains)]
    else:
        centres = np.zeros((len(weights), len(means)), dtype=np.complex128)
        for centre, (belief, scale) in zip(centres.T, means, strict=True):
            if belief.heard is not None:
                centre += scale**0.5 * sent @ (belief.mass * mean_gains(data, fit, belief.heard))
        columns = _power_iteration(axis, weights, axis.responses @ centres, draws)
    peak = np.abs(columns).max(axis=0)
    return encode_beams(array.profile, (columns.conj() / peak)[None])


def _pencils(axis: AngleGrid, weights: Real, count: int) -> list[int]:
    """Arrivals whose pencil beams gather most of the weight, each well apart from the others."""
    overlap, chosen, free = _receiver(axis)[1], [], np.ones(len(weights))
    for _ in range(count):
        chosen.append(first_best((overlap @ weights + 1e-100) * free))
        weights = weights * np.maximum(1 - overlap[chosen[-1]], 0)
        free *= overlap[chosen[-1]] < 0.45
    return chosen


def _power_iteration(axis: AngleGrid, weights: Real, means: Complex, draws: RandomStream) -> Complex:
    """[element, chain]: random vectors times the covariance of the array's signal under the belief."""
    reach = axis.array.profile.connected
    start = draws.gaussian(*reach.shape) * reach
    second = axis.responses @ (weights[:, None] * (axis.responses.conj().T @ start))
    return np.asarray((second - (1 - 1e-4) * means @ (means.conj().T @ start)) * reach)
