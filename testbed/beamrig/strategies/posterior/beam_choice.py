"""Chooses the next slot's BS beam, its power and the MS's beams.

Theory of operation
-------------------
The best slot is the one whose outcome is least certain, for its energy: the mutual information between the
sample and the paths, as in Bayesian experimental design (Lindley, Annals of Mathematical Statistics 27(4), 1956).
Posterior matching (Chiu, Ronquillo and Javidi, IEEE JSAC 37(11), 2019) is the case of one path and one chain: it
takes the sector that holds half of the posterior. Here a slot is worth what it tells of three things at once:

- where a path lies that is not found yet;
- where a path lies that is found but not located;
- the exact directions of a located path, counted as the rate in nats that sharper beams would win.

Every beam of the bank is weighed at every power, less a price for the energy. The MS then points its chains at
the arrivals that matter most while the BS sends that beam.
"""

from typing import NamedTuple

import numpy as np

from beamrig.estimation.angle_posterior import AnglePosterior
from beamrig.estimation.grid import AngleGrid
from beamrig.numerics.random_streams import RandomStream
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig.strategies.posterior.bank import Bank
from beamrig.strategies.posterior.state import EstimatorState
from beamrig_profiles import Beams, encode_beams
from beamrig_profiles.arrays import Complex, Ints, Real

_ENERGY_PRICE = 0.5  # the share of a searching slot's worth that its energy would bring if spent later
_SHARP_ENOUGH = 0.01  # the share of its gain that a path may lose to the errors of its directions
_MOST_LOSS = 0.5  # at one end: beyond it the loss is no longer quadratic in the error
_SPARE_PATH = 0.3  # the worth of a path beyond training.paths, which adds power to the streams but no stream
_LOCATING_FIRST, _REFINING_FIRST = (
    3,
    2,
)  # weights at the MS, so that the search takes the chains that are left
_APART = 0.45  # two chains' pencil beams overlap less than this, or the second would hear little that is new
_FLANK = 0.5001  # beamwidths off the peak, where a beam feels a change of direction most; 0.5 would tie


class Slot(NamedTuple):
    """The BS's beam, the place of its power among those on offer, and the MS's RF matrix."""

    beam: int
    level: int
    listen: Beams


def next_slot(state: EstimatorState, bank: Bank, powers: Real, left: int, draws: RandomStream) -> Slot:
    """`powers` are those on offer, the first being the one that can be kept up; `left` slots remain."""
    posteriors = [state.hidden, *state.unlocated.values()]
    blurred, refining = refinement_gain(state, bank, powers)
    level, beam, worths = 0, 0, [state.expected] + [1.0] * len(state.unlocated)
    if len(bank.weights) > 1:
        searching = _search_gain(state, bank, powers, left)
        locating = [_location_gain(posterior, bank, powers) for posterior in posteriors[1:]]
        price = _ENERGY_PRICE * (left > 1) * searching[0].max() / powers[0]
        worth = searching + sum(locating) + refining.sum(axis=2) - price * powers[:, None]
        level, beam = divmod(first_best((worth - worth.min()).ravel()), worth.shape[1])
        worths = [searching[level, beam], *(_LOCATING_FIRST * gain[level, beam] for gain in locating)]

    grid, sent = state.fit.data.ms, bank.gains[beam]
    interest, scales = np.full(len(grid), 1e-100), []
    for posterior, worth in zip(posteriors, worths, strict=True):
        arriving = abs_squared(sent) @ posterior.strength
        scales.append(worth / (arriving @ grid.gains + 1e-100))
        interest += scales[-1] * arriving
    if len(blurred):
        arrivals = state.fit.data.split(state.fit.coordinates[blurred])[1]
        interest += _flanks(grid, arrivals, _REFINING_FIRST * refining[level, beam])
    if grid.array.chains > 1 and grid.array.profile.rf.connection == "full":
        columns = grid.responses[:, _pencils(grid, interest)]
    else:
        means = [
            scale**0.5 * _mean_arriving(each, sent) for each, scale in zip(posteriors, scales, strict=True)
        ]
        columns = _power_iteration(grid, interest, np.transpose(means), draws)
    peak = np.abs(columns).max(axis=0) + 1e-300
    return Slot(beam, level, encode_beams(grid.array.profile, (columns.conj() / peak)[None]))


def information_gain(mass: Real, strength: Real, powers: Real) -> Real:
    """[power, beam]: the nats that a slot tells of whether a path lies in a region of that `mass` [beam].

    `strength` is the mass times the SNR that a path there would give at a power of 1. The gain grows as the SNR at
    first, and levels off at the entropy of the answer.
    """
    mass = np.minimum(np.maximum(mass, 1e-12), 1 - 1e-9)
    entropy = -mass * np.log(mass) - (1 - mass) * np.log(1 - mass)
    return np.asarray(entropy * (1 - np.exp(-powers[:, None] * (strength * (1 - mass) / entropy))))


def _search_gain(state: EstimatorState, bank: Bank, powers: Real, left: int) -> Real:
    """[power, beam]: what a slot tells of a hidden path, with each chain on one of its likeliest arrivals."""
    hidden, grid, chains = state.hidden, state.fit.data.ms, state.fit.data.chains
    arriving = hidden.strength.sum(axis=0) * grid.gains
    covered = min(max(round(chains * len(grid) / grid.beamwidths), 1), len(grid))
    heard = arriving >= np.partition(arriving, -covered)[-covered] * (1 - 1e-7)
    each = heard * (covered / np.count_nonzero(heard) / chains)
    mass, strength = bank.lit @ (hidden.mass @ each), bank.inside @ (hidden.strength @ (each * grid.gains))
    timely = np.minimum(2.0 ** (left - 1) / np.maximum(bank.breadth, 1), 1)  # slots must remain to close in
    return np.asarray(state.expected * chains * timely * information_gain(mass, strength, powers))


def _location_gain(posterior: AnglePosterior, bank: Bank, powers: Real) -> Real:
    """[power, beam]: what a slot tells of an unlocated path, by splitting its departures or lighting its arrivals."""
    grid = posterior.fit.data.ms
    mass, strength = bank.lit @ posterior.mass.sum(axis=1), bank.inside @ (posterior.strength @ grid.gains)
    astray = 1 - (posterior.mass.sum(axis=0) @ grid.overlap).max() ** 0.5
    arrival = astray * mass * (1 - np.exp(-powers[:, None] / 4 * strength))  # an SNR of 6 dB settles it
    return np.asarray(information_gain(mass, strength, powers) + arrival)


def refinement_gain(state: EstimatorState, bank: Bank, powers: Real) -> tuple[Ints, Real]:
    """The located paths that are not sharp yet, and the rate [power, beam, path] that a slot wins on each.

    The departure's covariance shrinks as in a Kalman filter, by one sample through that beam. The arrival's shrinks
    by the SNR that the beam delivers.
    """
    fit, data = state.fit, state.fit.data
    if len(state.unlocated) == fit.paths or not (data.bs.continuous or data.ms.continuous):
        return np.zeros(0, dtype=np.int64), np.zeros((len(powers), len(bank.weights), 0))
    size, known = np.abs(fit.gain), 2 + data.bs.axes
    variances = fit.covariance.diagonal(0, 1, 2)
    bs_loss, ms_loss = variances[:, 2:known] @ data.bs.curvature, variances[:, known:] @ data.ms.curvature
    worth = np.where((size[:, None] < size).sum(axis=1) < state.wanted, 1, _SPARE_PATH)
    worth[list(state.unlocated)] = 0
    paths = np.flatnonzero(worth * (bs_loss + ms_loss) > _SHARP_ENOUGH)
    gains = np.empty((len(powers), len(bank.weights), len(paths)))
    snrs = powers[:, None] * data.ms.gains.max()
    for place, path in enumerate(paths.tolist()):
        covariance = fit.covariance[path, :known, :known]
        responses = (bank.weights @ data.bs.with_derivatives(fit.coordinates[[path], : data.bs.axes])).T
        jacobian = np.concatenate(
            [responses[:1], 1j * size[path] * responses[:1], size[path] * responses[1:]]
        )
        if fit.model.carrier == "free":  # only the sample's size counts
            jacobian = (jacobian * np.exp(-1j * np.angle(responses[0]))).real
        cross = covariance @ jacobian
        innovation = (cross * jacobian.conj()).real.sum(axis=0) + 0.5 / snrs
        departure = data.bs.curvature @ abs_squared(cross[2:]) / innovation
        heard = snrs * (abs_squared(responses[0]) * size[path] ** 2 * ms_loss[path])
        gains[..., place] = worth[path] * (
            departure * _MOST_LOSS / max(bs_loss[path], _MOST_LOSS)
            + min(ms_loss[path], _MOST_LOSS) * heard / (1 + heard)
        )
    return paths, gains


def _flanks(grid: AngleGrid, arrivals: Real, worths: Real) -> Real:
    """[point]: each arrival's worth, shared between the points on its flanks."""
    if not grid.continuous:
        return np.zeros(len(grid))
    steps = _FLANK * np.concatenate([np.diag(grid.view.beamwidth), -np.diag(grid.view.beamwidth)])
    flanks = (arrivals[:, None] + steps).reshape(-1, grid.axes)
    points = grid.distances(grid.points, flanks).argmin(axis=0)
    return np.bincount(points, worths.repeat(len(steps)) / len(steps), len(grid)) / (grid.gains + 1e-100)


def _pencils(grid: AngleGrid, interest: Real) -> list[int]:
    """For each chain an arrival, whose pencil beams gather most of the interest and are well apart."""
    chosen, apart, interest = list[int](), np.ones(len(grid)), interest * grid.gains
    for _ in range(grid.array.chains):
        chosen.append(first_best((grid.overlap @ interest + 1e-100) * apart))
        overlap = grid.overlap[chosen[-1]]
        interest *= np.abs(1 - overlap)
        apart *= overlap < _APART
    return chosen


def _mean_arriving(posterior: AnglePosterior, sent: Complex) -> Complex:
    """[arrival]: the mean of the wave that arrives from each direction, while the BS sends that pattern."""
    if posterior.correlation is None:
        return np.zeros(posterior.score.shape[1], dtype=np.complex128)
    return np.asarray(sent @ (posterior.mass * posterior.gain_variance * posterior.correlation))


def _power_iteration(grid: AngleGrid, interest: Real, means: Complex, draws: RandomStream) -> Complex:
    """[element, chain]: random vectors times the covariance of the signal at the elements, under the posterior.

    The mean is all but taken out: what is known already is not worth hearing again.
    """
    reach, means = grid.array.profile.connected, grid.responses @ means
    start = draws.gaussian(*reach.shape) * reach
    second_moment = grid.responses @ (interest[:, None] * (grid.responses.conj().T @ start))
    return np.asarray((second_moment - (1 - 1e-4) * means @ (means.conj().T @ start)) * reach)
