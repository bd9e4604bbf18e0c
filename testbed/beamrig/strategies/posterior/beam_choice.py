"""Chooses the next slots' BS beams, their powers and the MS's beams.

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
the arrivals that matter most while the BS sends that beam. A second slot in the same round is chosen as if
the first had settled most of what it asked.
"""

from typing import NamedTuple

import numpy as np

from beamrig.estimation.angle_posterior import AnglePosterior
from beamrig.numerics.random_streams import RandomStream
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig.strategies.posterior.bank import Bank
from beamrig.strategies.posterior.combiners import (
    flank_interest,
    has_pencils,
    pencil_combiners,
    sampled_combiners,
)
from beamrig.strategies.posterior.state import EstimatorState
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real

_ENERGY_PRICE = 0.5  # the share of a searching slot's worth that its energy would bring if spent later
_SHARP_ENOUGH = 0.01  # the share of its gain that a path may lose to the errors of its directions
_MOST_LOSS = 0.5  # at one end: beyond it the loss is no longer quadratic in the error
_SPARE_PATH = 0.3  # the worth of a path beyond training.paths, which adds power to the streams but no stream
_LOCATING_FIRST, _REFINING_FIRST = (
    3,
    2,
)  # weights at the MS, so that the search takes the chains that are left
_TELLING_SNR = 4  # a slot that gives this much tells which chain a path arrives on
_SETTLED = (
    0.8  # the share of a question that a slot is taken to settle, when the next is chosen along with it
)


class Slots(NamedTuple):
    """For each slot of a round: the BS's beam, the place of its power among those on offer, the MS's RF matrix."""

    beams: list[int]
    levels: list[int]
    listen: Beams


def next_slots(
    state: EstimatorState, bank: Bank, powers: Real, count: int, left: int, draws: RandomStream
) -> Slots:
    """`powers` are those on offer, the first being the one that can be kept up; `left` rounds remain."""
    grid, posteriors = state.fit.data.ms, [state.hidden, *state.unlocated.values()]
    blurred, refining = refinement_gain(state, bank, powers)
    flanks = flank_interest(grid, state.fit.data.split(state.fit.coordinates[blurred])[1])
    targets = _targets(state) if len(bank.weights) > 1 else None
    beams, levels, interests, means = [], [], [], []
    for _ in range(count):
        level, beam, worths = 0, 0, np.array([state.expected] + [1.0] * len(state.unlocated))
        if targets is not None:
            finding = _finding_gain(targets, bank, powers, left)
            price = _ENERGY_PRICE * (left > 1) * finding[0, 0].max() / powers[0]
            worth = finding.sum(axis=0) + refining.sum(axis=0) - price * powers[:, None]
            level, beam = divmod(first_best((worth - worth.min()).ravel()), worth.shape[1])
            worths = finding[:, level, beam] * ([1] + [_LOCATING_FIRST] * len(state.unlocated))
            unheard = 1 - _SETTLED * bank.lit[beam]
            targets = targets._replace(mass=targets.mass * unheard, strength=targets.strength * unheard)
        arriving = np.array([bank.powers[beam] @ posterior.strength for posterior in posteriors])
        scales, won = worths / (arriving @ grid.gains + 1e-100), refining[:, level, beam]
        refining = refining * (1 - _SETTLED * won / (refining.max(axis=(1, 2)) + 1e-100))[:, None, None]
        beams.append(beam)
        levels.append(level)
        interests.append(scales @ arriving + _REFINING_FIRST * won @ flanks + 1e-100)
        if not has_pencils(grid):
            means.append(
                np.array([_mean_arriving(each, bank.gains[beam]) for each in posteriors]).T * scales**0.5
            )
    if has_pencils(grid):
        return Slots(beams, levels, pencil_combiners(grid, np.array(interests)))
    return Slots(beams, levels, sampled_combiners(grid, np.array(interests), np.array(means), draws))


class _Targets(NamedTuple):
    """The hidden path and then each unlocated one, as the BS's beam can bear on them.

    mass, strength: [target, departure], the posterior and that times the SNR of a slot at a power of 1.
    copies: [target], how many such paths and chains there are. astray: the chance that the arrival is wrong.
    """

    mass: Real
    strength: Real
    copies: Real
    astray: Real


def _targets(state: EstimatorState) -> _Targets:
    """A hidden path is heard only if it arrives where a chain listens, and those take its likeliest arrivals."""
    hidden, grid, chains = state.hidden, state.fit.data.ms, state.fit.data.chains
    arriving = hidden.strength.sum(axis=0) * grid.gains
    covered = min(max(round(chains * len(grid) / grid.beamwidths), 1), len(grid))
    heard = arriving >= np.partition(arriving, -covered)[-covered] * (1 - 1e-7)  # with any that tie
    each = heard * (covered / np.count_nonzero(heard) / chains)
    rows = [(hidden.mass @ each, hidden.strength @ (each * grid.gains), state.expected * chains, 0.0)]
    for posterior in state.unlocated.values():
        astray = 1 - (posterior.mass.sum(axis=0) @ grid.overlap).max() ** 0.5
        rows.append((posterior.mass.sum(axis=1), posterior.strength @ grid.gains, 1.0, astray))
    return _Targets._make(map(np.array, zip(*rows, strict=True)))


def _finding_gain(targets: _Targets, bank: Bank, powers: Real, left: int) -> Real:
    """[target, power, beam]: what a slot tells by splitting each one's departures, or by lighting its arrivals."""
    mass, strength = (targets.mass @ bank.lit.T)[:, None], (targets.strength @ bank.inside.T)[:, None]
    snrs = powers[:, None] * strength
    gain = targets.copies[:, None, None] * information_gain(mass, snrs)
    gain[0] *= np.minimum(2.0 ** (left - 1) / bank.breadth, 1)  # rounds must remain to close in
    if len(gain) > 1:
        gain[1:] -= targets.astray[1:, None, None] * mass[1:] * np.expm1(-snrs[1:] / _TELLING_SNR)
    return gain


def information_gain(mass: Real, snr: Real) -> Real:
    """The nats that a slot tells of whether a path lies in a region of that `mass`.

    `snr` is the mean over the posterior, and so includes the mass. The gain grows as the SNR at first, and levels
    off at the entropy of the answer.
    """
    mass = np.minimum(np.maximum(mass, 1e-12), 1 - 1e-9)
    rest = 1 - mass
    entropy = -mass * np.log(mass) - rest * np.log(rest)
    return np.asarray(entropy * (1 - np.exp(snr * (-rest / entropy))))


def refinement_gain(state: EstimatorState, bank: Bank, powers: Real) -> tuple[list[int], Real]:
    """The located paths that are not sharp yet, and the rate [path, power, beam] that a slot wins on each.

    The departure's covariance shrinks as in a Kalman filter, by one sample through that beam. The arrival's shrinks
    by the SNR that the beam delivers.
    """
    fit, data = state.fit, state.fit.data
    nothing = list[int](), np.zeros((0, len(powers), len(bank.weights)))
    if len(state.unlocated) == fit.paths or not (data.bs.continuous or data.ms.continuous):
        return nothing
    size, known, covariance = np.abs(fit.gain), 2 + data.bs.axes, fit.covariance
    variances = covariance.diagonal(0, 1, 2)
    bs_loss, ms_loss = variances[:, 2:known] @ data.bs.curvature, variances[:, known:] @ data.ms.curvature
    worth = np.where((size[:, None] < size).sum(axis=1) < state.wanted, 1, _SPARE_PATH)
    blurred = (worth * (bs_loss + ms_loss) > _SHARP_ENOUGH).tolist()
    if not (paths := [path for path in range(fit.paths) if blurred[path] and path not in state.unlocated]):
        return nothing
    size, bs_loss, ms_loss, worth = np.array([size, bs_loss, ms_loss, worth])[:, paths, None, None]

    responses = fit.responses[0].T[paths] @ bank.weights.T  # [path, 1 + axis, beam]
    response = responses[:, :1]
    jacobian = np.concatenate([response, 1j * size * response, size * responses[:, 1:]], axis=1)
    if fit.model.carrier == "free":  # only the sample's size counts
        jacobian = (jacobian * np.exp(-1j * np.angle(response))).real
    cross, snrs = covariance[paths, :known, :known] @ jacobian, powers[:, None] * data.ms.gains.max()
    innovation = (cross * jacobian.conj()).real.sum(axis=1, keepdims=True) + 0.5 / snrs
    departure = (data.bs.curvature @ abs_squared(cross[:, 2:]))[:, None] / innovation
    heard = snrs * (abs_squared(response) * (size**2 * ms_loss))
    departure *= worth * _MOST_LOSS / np.maximum(bs_loss, _MOST_LOSS)
    return paths, departure + worth * np.minimum(ms_loss, _MOST_LOSS) * heard / (1 + heard)


def _mean_arriving(posterior: AnglePosterior, sent: Complex) -> Complex:
    """[arrival]: the mean of the wave that arrives from each direction, while the BS sends that pattern."""
    if posterior.correlation is None:
        return np.zeros(posterior.score.shape[1], dtype=np.complex128)
    return np.asarray(sent @ (posterior.mass * posterior.gain_variance * posterior.correlation))
