"""Tells from the samples when a coherent method's carrier phase did not hold."""

import math

import numpy as np

from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import model_for, path_threshold, select_order
from beamrig.estimation.path_fit import PathFit, degrees_of_freedom, no_paths, noise_level, soft_abs
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real

_ODDS = 12.0  # the log odds for a moving phase at which to warn
_TOLERANCE = 0.05  # errors below this share of the signal's power are the hardware's, however strong it is
_CAUSE = "the samples show that the carrier phase did not hold from slot to slot, so the paths may be wrong; "


def _log_i0(x: Real) -> float:
    """Σ log I₀(x), each to within 0.3."""
    return float((soft_abs(x**2) - 2 - np.log(np.maximum(x / 8.7, 1)) / 2).sum())


def repeat_warnings(repeats: Complex) -> tuple[str, ...]:
    """From outputs [repeat, beam pair] of the very same beams, which agree but for noise if the phase held."""
    first, later = repeats[0], repeats[1:]
    if np.vdot(later - first, later - first).real < 2.5 * later.size + _ODDS:  # the usual case, quickly
        return ()
    sizes = np.abs(repeats)
    noise = max(1.0, _TOLERANCE / 4 * sizes.max() ** 2, float(np.mean((sizes[1:] - sizes[0]) ** 2)) / 2)
    signal = 1 - 2 / np.maximum((sizes**2).mean(axis=0), 2)  # outputs that are all noise count for nothing
    match = later * (first.conj() * signal / noise)
    if _log_i0(np.abs(match)) - match.real.sum() < _ODDS:
        return ()
    return (_CAUSE + "lock the boards together, or use compressive with training.coherent = false",)


def fit_warnings(data: Measurements, fit: PathFit) -> tuple[str, ...]:
    """Where a coherent fit is poor or odd, holds it against one with a free phase in every slot."""
    spare = degrees_of_freedom(data, fit)
    poor = fit.misfit > spare + 3 * math.sqrt(spare) + _TOLERANCE / 5 * data.total
    # Jumps scatter a path over many departures, and leave its arrival alone.
    alike = np.abs(data.ms.folded(fit.aoa[:, None] - fit.aoa)) < data.ms.width / 4
    if not fit.model.coherent or not (poor or alike.sum() > fit.paths):
        return ()
    rival = select_order(data, no_paths(data, model_for(data, False, fit)))
    noise = max(noise_level(data, rival), _TOLERANCE * data.total / data.count)
    match = np.abs((rival.predicted.conj() * data.y).sum(axis=1))
    cost = (data.total + abs_squared(rival.predicted).sum()) / noise - _log_i0(2 * match / noise)
    price = path_threshold(data) + math.log1p(data.total / noise)  # of a path's angles, and of its gain
    if fit.misfit / noise - cost + (fit.paths - rival.paths) * price < _ODDS:
        return ()
    remedy = "set training.coherent = false, or, if the boards are locked together, calibrate the BS"
    adaptive = data.setup.training.strategy == "posterior"
    return (_CAUSE + remedy + ". Flipped feedback bits look the same, and compressive needs none" * adaptive,)
