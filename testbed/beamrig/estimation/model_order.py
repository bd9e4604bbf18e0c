"""How many paths there are.

Theory of operation
-------------------
Paths are added one at a time, each where the posterior of one more path peaks, and after each addition all are
refined together. That is Newtonized OMP (see `path_fit`), with its stopping rule: a path stays only if it saves
more than the best of all directions would save on noise, but for a small false-alarm rate. The noise's power is
not trusted here. It is whatever the fit leaves, as in a CFAR detector (Kay, Detection Theory, 1998, Chapter 9),
so neither a noisy receiver nor a rich channel breeds paths.

A greedy search can go astray when samples are few. So rival peaks are tried, paths that later ones make needless
are dropped, and where much is left unexplained each path is sought again with the others in place.
"""

import math
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.estimation.angle_posterior import AnglePosterior, Peak, angle_posterior, coherent_posterior
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.path_fit import Carrier, PathFit, PathModel, evaluate, refine, subset, without
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig_profiles import limits
from beamrig_profiles.arrays import Mask

SAME_DELAY = 0.8
"""Two delays that overlap by this much, being within 0.36/B, count as one."""

_FALSE_PATH = 0.01  # how often noise may pass for one more path
_SAMPLES_PER_UNKNOWN = 1.5  # with fewer, any set of paths fits
_ROUGHLY = 1.0  # nats: while paths are still being added, refining any further would be undone
_RIVALS = 3  # the most that are refined beside a peak, each at the cost of a fit
_ALIASES = 4  # of a path at each end, likewise
_CENTRAL = (
    4.0  # nats: where squint says less than this, the alias nearer to broadside is taken, as without it
)
_PATIENCE = 3  # paths that may be added at a loss while much is unexplained, since each hides the next
_SOUGHT_AGAIN = 4  # the first so many paths, which were placed with the most still unexplained


class Priors(NamedTuple):
    """What is known before any sample.

    mean_gain: a path's mean power gain. paths: how many are expected; the samples decide.
    coherent: false if the slots are known to share no carrier phase.
    """

    mean_gain: float = 1.0
    paths: int = 3
    coherent: bool = True


def most_paths(
    bs: AntennaArray, ms: AntennaArray, slots: int, chains: int, coherent: bool, subcarriers: int = 1
) -> int:
    """How many paths so many slots can carry."""
    axes = bs.view.axes + ms.view.axes + (subcarriers > 1)
    if not axes:
        return 1
    reals, unknowns = slots * (2 * chains * subcarriers - (not coherent)), max(axes, 2) + 2
    return min(max(int(reals / (_SAMPLES_PER_UNKNOWN * unknowns)), 1), limits.PATHS)


def room_for_paths(fit: PathFit, more_slots: int = 0) -> int:
    """How many more paths the fit may take."""
    data, coherent = fit.data, fit.model.carrier != "free"
    slots = data.slots + more_slots
    return (
        most_paths(data.bs.array, data.ms.array, slots, data.chains, coherent, data.subcarriers) - fit.paths
    )


def path_threshold(data: Measurements) -> float:
    """The significance that a path needs."""
    return math.log(data.hypotheses / _FALSE_PATH)


def path_model(
    data: Measurements, mean_gain: float, carrier: Carrier, fit: PathFit | None = None
) -> PathModel:
    """The gains' prior is `mean_gain`, unless the paths found, or else the samples' energy, show another scale.

    That scale is then taken generously: a path found may be only the sidelobe of a far stronger one.
    """
    if fit is not None and fit.paths and (strongest := float(abs_squared(fit.gain).max())):
        if strongest / 16 < mean_gain < 100 * strongest:  # a Rayleigh path's power is seldom outside these
            return PathModel(mean_gain, carrier)
        return PathModel((30 if strongest > mean_gain else 100) * strongest, carrier)
    excess = data.total - data.count - 3 * math.sqrt(data.count)
    collected = float(data.bs.prior @ data.energy @ data.ms.prior) + 1e-100
    # Up to 8 paths may share the excess; and a prior under an SNR of −20 dB would hide whatever is there.
    return PathModel(max(mean_gain, excess / collected / 8, 0.01 / collected), carrier)


def with_path(fit: PathFit, peak: Peak, steps: int = 12) -> PathFit:
    """With one more path, started at that peak, and all roughly refined."""
    coordinates = np.concatenate([fit.coordinates, peak.coordinates[None]])
    gain = np.concatenate([fit.gain, [peak.gain]])
    return refine(evaluate(fit.data, fit.model, coordinates, gain), steps, _ROUGHLY)


def select_order(start: PathFit, expected: int) -> PathFit:
    """The fit whose paths each pay for themselves; if none does, the best single one."""
    data, best = start.data, _forward(start)
    poor = best.is_poor(2)
    if poor and best.model.carrier == "free" and data.bs.continuous and data.chains > 1 and not data.wide:
        rival = _forward(_from_arrivals(best))
        if (best.cost - rival.cost) / rival.noise + (best.paths - rival.paths) * path_threshold(data) > 1:
            best = rival
    if poor or best.paths > expected:
        best = _sought_again(regrouped(best))
    for path in range(best.paths):
        best = _unaliased(best, path)
    return pruned(refine(best))


def _forward(start: PathFit) -> PathFit:
    """Adds paths while they pay."""
    best = fit = pruned(start)
    threshold, log_odds, losses = path_threshold(start.data), 0.0, 0
    for _ in range(2 * limits.PATHS):
        patience = _PATIENCE if fit.misfit > 2 * fit.degrees_of_freedom else 1
        if room_for_paths(fit) <= 0 or losses >= patience:
            break
        posterior = angle_posterior(fit)
        if fit.paths and patience == 1 and _is_hopeless(posterior):
            break
        grown = _grown(posterior, thorough=fit.model.carrier == "free" or posterior.top < 2 * threshold)
        log_odds += grown.significance(fit.cost - grown.cost) - threshold
        fit, losses = grown, losses + 1
        if log_odds > 0:
            best = fit = pruned(fit) if fit.paths > 2 else fit
            log_odds, losses = 0.0, 0
        elif not best.paths:
            best = fit
    return best


def _is_hopeless(posterior: AnglePosterior) -> bool:
    """Whether no further path could pay, even off the grid, with nothing amiss in the fit that it might mend."""
    fit = posterior.fit
    reach = posterior.top / fit.data.straddle
    return fit.model.carrier != "free" and reach < path_threshold(fit.data) and not fit.is_poor(2)


def _grown(posterior: AnglePosterior, thorough: bool) -> PathFit:
    """With the best further path. `thorough` tries the peak's rivals too."""
    fit, peaks = posterior.fit, [posterior.peak()]
    if thorough or fit.data.wide:  # a band makes do with so few slots that departures have high sidelobes
        peaks += posterior.rivals(peaks[0], _RIVALS, anywhere=thorough)
    if fit.model.carrier == "free" and fit.paths:  # strong paths are a phase reference for weak ones
        peaks.append(coherent_posterior(fit).peak())
    best, *rivals = (with_path(fit, peak) for peak in peaks)
    for rival in rivals:
        if rival.cost < best.cost - 1e-3 * rival.noise:
            best = rival
    return _unaliased(best, fit.paths)


def _unaliased(fit: PathFit, path: int) -> PathFit:
    """With that path on whichever of its aliases suits the squint best. No step of a fit leads from one to another."""
    data, first = fit.data, 0
    for grid in (data.bs, data.ms) if data.wide else ():
        axes, first = slice(first, first + grid.axes), first + grid.axes
        for alias in grid.aliases(fit.coordinates[path, axes])[:_ALIASES]:
            coordinates, gain, place = fit.coordinates.copy(), fit.gain.copy(), fit.coordinates[path, axes]
            coordinates[path, axes] = alias
            gain[path] *= grid.equivalent_gain(place[None], alias[None])[0]
            rival = refine(evaluate(data, fit.model, coordinates, gain), converged=_ROUGHLY)
            before, after = (np.linalg.norm(at - grid.view.centre) for at in (place, alias))
            if rival.cost < fit.cost + _CENTRAL * fit.noise * np.clip(before - after, -1, 1):
                fit = rival
    return fit


def pruned(fit: PathFit) -> PathFit:
    """Without the paths that later ones have made needless."""
    threshold = path_threshold(fit.data)
    while fit.paths > 1:
        # A gain that is small beside its own deviation marks the suspect, and a fit without it decides.
        savings = fit.noise * abs_squared(fit.gain) / (2 * np.abs(fit.covariance[:, 0, 0]))
        weakest = first_best(1 / (savings + 1e-9))
        if fit.significance(savings[weakest]) > 2 * threshold:
            break
        smaller = refine(without(fit, weakest))
        if fit.significance(smaller.cost - fit.cost) > threshold:
            break
        fit = smaller
    return fit


def _sought_again(fit: PathFit) -> PathFit:
    place = 0
    for _ in range(min(fit.paths, _SOUGHT_AGAIN)):
        rival = _grown(angle_posterior(refine(without(fit, place), steps=1)), thorough=True)
        if rival.cost < fit.cost - rival.noise:
            fit = rival
        else:
            place += 1
    return fit


def regrouped(fit: PathFit) -> PathFit:
    """With one path in place of several of one arrival, if that will do.

    Few slots give the departures high sidelobes. A path that was put on one is then patched up by others.
    """
    for _ in range(_SOUGHT_AGAIN if fit.data.bs.continuous else 0):
        alike = _alike(fit)
        group = alike[alike.sum(axis=1).argmax()]
        if group.sum() < 2:
            break
        others = refine(subset(fit, np.flatnonzero(~group).tolist()))
        rival = refine(_grown(angle_posterior(others), thorough=True))
        if fit.significance(rival.cost - fit.cost) > (fit.paths - rival.paths) * path_threshold(fit.data):
            break
        fit = rival
    return fit


def _alike(fit: PathFit) -> Mask:
    """[path, path]: whether two have one arrival and one delay."""
    arrivals = fit.data.split(fit.coordinates)[1]
    alike = fit.data.ms.distances(arrivals, arrivals) < 0.25**2
    return alike & (np.abs(fit.data.delay_overlap(fit.coordinates)) > SAME_DELAY) if fit.data.wide else alike


def distinct_arrivals(fit: PathFit) -> list[int]:
    """The paths that are the strongest of their arrival and delay, strongest first."""
    alike, kept = _alike(fit).tolist(), list[int]()
    for path in (-np.abs(fit.gain)).argsort(kind="stable").tolist():
        if not any(alike[path][other] for other in kept):
            kept.append(path)
    return kept


def _from_arrivals(fit: PathFit) -> PathFit:
    """Keeps only the arrivals, which free phases do not harm, and finds the departures anew.

    The chains part the arrivals within each slot, so each departure shows in its own sizes from slot to slot.
    """
    data = fit.data
    arrivals = data.split(fit.coordinates[distinct_arrivals(fit)[: data.chains]])[1]
    heard = data.rx @ data.ms.array.steering(arrivals)
    adjoint = heard.conj().transpose(0, 2, 1)
    inverse = np.linalg.inv(adjoint @ heard + 1e-3 * np.eye(len(arrivals)))
    parts, precision = (inverse @ adjoint @ data.y[..., None])[..., 0], 1 / np.einsum("tpp->tp", inverse).real
    matches = (precision * np.abs(parts)).T @ np.abs(data.bs_gains)
    sizes = matches / (precision.T @ abs_squared(data.bs_gains) + 1e-100)
    places = [first_best(scores) for scores in matches * sizes]
    turned = parts * data.bs_gains[:, places].conj()  # each path's gain times the slot's phase, to scale
    phases = np.angle((precision * turned * np.exp(-1j * np.angle(turned[:, :1]))).sum(axis=0))
    gain = sizes[np.arange(len(arrivals)), places] * np.exp(1j * phases)
    return refine(evaluate(data, fit.model, np.hstack([data.bs.points[places], arrivals]), gain))
