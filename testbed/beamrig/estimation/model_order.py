"""Adds paths one by one, refines them all, and lets the samples choose how many there are."""

import math

import numpy as np

from beamrig.estimation.angle_posterior import AnglePosterior, angle_posterior, coherent_posterior
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.path_fit import (
    PathFit,
    PathModel,
    covariance,
    degrees_of_freedom,
    evaluate,
    noise_level,
    refine,
    significance,
    without,
)
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig.protocol.strategy import Setup
from beamrig_profiles import limits

_FALSE_PATH = 0.01  # how often noise may pass for one more path


def most_paths(setup: Setup, slots: int) -> int:
    """A path has four real unknowns, and may be fitted for every six real samples."""
    if not (setup.bs.span or setup.ms.span):
        return 1
    reals = slots * (2 * setup.ms.chains - (not setup.training.coherent))
    return min(max(reals // 6, 1), limits.PATHS)


def hypotheses(data: Measurements) -> float:
    """As many independent tries as the search amounts to: about four a beamwidth where it is off the grid."""
    return math.prod(4 * end.array.beamwidths if end.free else len(end.sines) for end in (data.bs, data.ms))


def path_threshold(data: Measurements) -> float:
    return math.log(hypotheses(data) / _FALSE_PATH)


def model_for(data: Measurements, coherent: bool, fit: PathFit | None = None) -> PathModel:
    """The gains' prior is γ̄, unless the paths found, or else the samples' energy, show another scale.

    That scale is then taken generously: a path found may be only the sidelobe of a far stronger one.
    """
    variance = data.setup.mean_gain
    if fit is not None and fit.paths and (strongest := float(abs_squared(fit.gain).max())):
        usual = strongest / 16 < variance < 100 * strongest
        return PathModel(variance if usual else (30 if strongest > variance else 100) * strongest, coherent)
    excess = data.total - data.count - 3 * math.sqrt(data.count)
    typical = float(data.bs.prior @ data.energy @ data.ms.prior) + 1e-100
    return PathModel(max(variance, excess / typical / 8, 0.01 / typical), coherent)


def extended(data: Measurements, fit: PathFit, belief: AnglePosterior, steps: int = 12) -> PathFit:
    """With one more path, at the belief's peak."""
    i, j = belief.peak
    heard = data.matched(fit.residual(data)) if belief.heard is None else belief.heard
    gain = np.vdot(data.bs_gains[:, i], heard[:, j]) * data.spread(fit.model.variance)[i, j]
    if belief.heard is None:  # powers gave its size; its phase is the one that best suits the other paths
        gain = math.sqrt(belief.power[i, j]) * (gain / abs(gain) if gain else 1)
    aod, aoa = np.append(fit.aod, data.bs.sines[i]), np.append(fit.aoa, data.ms.sines[j])
    return refine(data, evaluate(data, fit.model, aod, aoa, np.append(fit.gain, gain)), steps)


def _grown(data: Measurements, fit: PathFit) -> PathFit:
    grown = extended(data, fit, angle_posterior(data, fit))
    if fit.model.coherent or not fit.paths:
        return grown
    rival = extended(
        data, fit, coherent_posterior(data, fit)
    )  # strong paths are a phase reference for weak ones
    return rival if rival.cost < grown.cost - 1e-3 * noise_level(data, grown) else grown


def _pruned(data: Measurements, fit: PathFit, threshold: float) -> PathFit:
    """Without the paths that later ones have made needless."""
    while fit.paths > 1:
        # A gain that is small beside its own deviation marks the suspect, and a fit without it decides.
        spreads = covariance(data, fit)
        savings = noise_level(data, fit) * abs_squared(fit.gain) / np.abs(spreads[:, 2, 2] + spreads[:, 3, 3])
        weakest = first_best(1 / (savings + 1e-9))
        if significance(data, fit, savings[weakest]) > 2 * threshold:
            break
        smaller = refine(data, without(data, fit, weakest))
        if significance(data, fit, smaller.cost - fit.cost) > threshold:
            break
        fit = smaller
    return fit


def select_order(data: Measurements, start: PathFit) -> PathFit:
    """The fit whose paths each pay for themselves; if none does, the best single one."""
    threshold, best = path_threshold(data), _forward(data, start)
    poor = best.misfit > degrees_of_freedom(data, best) + 2 * math.sqrt(data.count)
    if poor and not best.model.coherent and data.bs.free and data.setup.ms.chains > 1:
        rival = _forward(data, _from_arrivals(data, best))
        if (best.cost - rival.cost) / noise_level(data, rival) + (best.paths - rival.paths) * threshold > 1:
            best = rival
    if poor or best.paths > data.setup.training.paths:
        best = _pruned(data, _sought_again(data, best), threshold)
    return best


def _forward(data: Measurements, start: PathFit) -> PathFit:
    """Adds paths while they pay, and goes on past a poor step while much is left to explain."""
    threshold, most = path_threshold(data), most_paths(data.setup, len(data.y))
    best = fit = _pruned(data, start, threshold)
    odds, poor_steps = 0.0, 0
    for _ in range(2 * most):
        if fit.paths >= most or poor_steps > (0 if fit.misfit < 2 * degrees_of_freedom(data, fit) else 2):
            break
        grown = _grown(data, fit)
        odds += significance(data, grown, fit.cost - grown.cost) - threshold
        fit, poor_steps = grown, poor_steps + 1
        if odds > 0:
            best = fit = _pruned(data, fit, threshold)
            odds, poor_steps = 0.0, 0
        elif not best.paths:
            best = fit
    return best


def _from_arrivals(data: Measurements, fit: PathFit) -> PathFit:
    """Keeps only the arrivals, which free phases do not harm, and finds the departures anew.

    The chains part the arrivals within each slot, so each departure shows in its own sizes from slot to slot.
    """
    arrivals: list[float] = []
    for sine in fit.aoa[np.argsort(-np.abs(fit.gain), kind="stable")]:
        if (np.abs(data.ms.folded(np.array(arrivals) - sine)) > data.ms.width / 4).all():
            arrivals.append(sine)
    aoa = np.array(arrivals[: data.setup.ms.chains])
    heard = data.rx @ data.ms.steering(aoa)
    adjoint = heard.conj().transpose(0, 2, 1)
    inverse = np.linalg.inv(adjoint @ heard + 1e-3 * np.eye(len(aoa)))
    parts, trust = (inverse @ adjoint @ data.y[..., None])[..., 0], 1 / np.einsum("tpp->tp", inverse).real
    matches, energies = (
        (trust * np.abs(parts)).T @ np.abs(data.bs_gains),
        trust.T @ abs_squared(data.bs_gains),
    )
    places = [first_best(scores) for scores in matches**2 / (energies + 1e-100)]
    turned = parts * data.bs_gains[:, places].conj()  # each path's gain times the slot's phase, to scale
    phases = np.angle((trust * turned * np.exp(-1j * np.angle(turned[:, :1]))).sum(axis=0))
    sizes = (matches / (energies + 1e-100))[np.arange(len(aoa)), places]
    return refine(data, evaluate(data, fit.model, data.bs.sines[places], aoa, sizes * np.exp(1j * phases)))


def _sought_again(data: Measurements, fit: PathFit) -> PathFit:
    """The first paths were placed with the others still unexplained, which can mislead when samples are few."""
    place = 0
    for _ in range(min(fit.paths, 4) if fit.paths > 1 else 0):
        rival = _grown(data, refine(data, without(data, fit, place), steps=1))
        if rival.cost < fit.cost - noise_level(data, rival):
            fit = rival
        else:
            place += 1
    return fit
