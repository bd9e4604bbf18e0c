"""What the MS knows from slot to slot: the paths that it has found, and where one more may lie.

Theory of operation
-------------------
The joint posterior of several paths is too large to keep. It is factored, as in SAGE (Fleury et al., IEEE JSAC
17(3), 1999): each path is judged with the others held where they were fitted. A path passes through three states.

hidden
    Not in the fit. One `AnglePosterior` stands for all such paths.
unlocated
    In the fit, but with a posterior of its own that still has several peaks. It may move, or be dropped.
located
    Nearly all of its posterior lies on one main lobe. From then on a Gaussian round the fit is enough, which
    saves the search over the grid; it is only checked now and then.
"""

import math
from typing import NamedTuple

from beamrig.estimation.angle_posterior import AnglePosterior, angle_posterior
from beamrig.estimation.coherence import description_length, free_fit, is_unexplained
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import (
    distinct_arrivals,
    path_model,
    room_for_paths,
    select_order,
    with_path,
)
from beamrig.estimation.path_fit import PathFit, PathModel, no_paths, on_data, refine, subset, without
from beamrig.protocol.strategy import Setup

_FOUND, _LOST = (
    3.5,
    1.0,
)  # the log evidence at which a path enters the fit, and leaves it: apart, against flicker
_SIGNIFICANT = 6.0  # what it must also save against the error that is really left, which may exceed the noise
_LOCATED = 0.97  # the certainty past which a slot is better spent on sharpening a path than on confirming it
_LOCATED_ON_A_GRID = 1 - 1e-4  # where there is nothing to sharpen
_EXPECTED, _UNEXPECTED = 0.9, 0.1  # the chance of a further path, before and after training.paths are found
_RECHECK, _RECHECK_IF_POOR = 8, 2  # every so many updates, a located path's posterior is worked out again
_WORTH_A_STEP = 1.0  # nats: the fit is left alone until it has fallen this far behind the samples
_CARRIER_CHECK = 4  # updates between tests of a doubtful carrier, each of which is a whole new fit


class EstimatorState(NamedTuple):
    """certainty [path]: the chance that the path is there, and where it was fitted.

    unlocated: by path, the posterior of each such one. hidden: that of one more path, of which `expected` are
    thought to be left. wanted: training.paths. updates: how many there have been.
    """

    fit: PathFit
    certainty: list[float]
    unlocated: dict[int, AnglePosterior]
    hidden: AnglePosterior
    expected: float
    wanted: int
    updates: int = 0


def first_state(setup: Setup, data: Measurements, variance: float) -> EstimatorState:
    """Before any slot. `variance` is that of a path's gain."""
    fit = no_paths(data, PathModel(variance, "locked" if setup.training.coherent else "free"))
    return EstimatorState(fit, [], {}, angle_posterior(fit), setup.training.paths, setup.training.paths)


def updated(setup: Setup, state: EstimatorState, data: Measurements) -> EstimatorState:
    """With more slots in `data`. Each unlocated path may move, or go; and one path may be added."""
    fit, certainty = _refitted(setup, state, data)
    located = max(_LOCATED, (setup.training.confidence or 0) ** (1 / state.wanted))
    if not (data.bs.continuous or data.ms.continuous):
        located = max(located, _LOCATED_ON_A_GRID)
    recheck = _RECHECK_IF_POOR if fit.is_poor(3) else _RECHECK
    path, unlocated = 0, dict[int, AnglePosterior]()
    while path < fit.paths:
        if certainty[path] < located or (state.updates + path) % recheck == 0:
            posterior = angle_posterior(without(fit, path))
            if posterior.evidence < _LOST:
                fit = posterior.fit
                del certainty[path]
                continue
            fit, share = _relocated(fit, path, posterior)
            certainty[path] = share * _chance(posterior.evidence, _EXPECTED)
            if certainty[path] < located:
                unlocated[path] = posterior
        path += 1

    hidden = angle_posterior(fit)
    if hidden.evidence > _FOUND and room_for_paths(fit, more_slots=2) > 0:
        grown = with_path(fit, hidden.peak(), steps=3)
        if not fit.paths or grown.significance(fit.cost - grown.cost) > _SIGNIFICANT:
            unlocated[fit.paths], fit = hidden, grown
            certainty.append(0.0)
            hidden = angle_posterior(fit)
    left = state.wanted - fit.paths
    expected = max(left, 1) * _chance(hidden.evidence, _EXPECTED if left > 0 else _UNEXPECTED)
    return EstimatorState(fit, certainty, unlocated, hidden, expected, state.wanted, state.updates + 1)


def _refitted(setup: Setup, state: EstimatorState, data: Measurements) -> tuple[PathFit, list[float]]:
    """The paths moved to suit the new slots; or found anew without phase, if that has turned out not to hold."""
    old = state.fit
    model = path_model(data, setup.mean_gain, old.model.carrier, old)
    if not old.paths:
        model = model._replace(variance=max(model.variance, old.model.variance))
    fit = refine(on_data(old, data, model), steps=2, converged=_WORTH_A_STEP)
    if model.carrier == "locked" and (state.updates + 1) % _CARRIER_CHECK == 0 and is_unexplained(fit):
        locked = select_order(fit, state.wanted)
        if is_unexplained(locked) or locked.paths - len(distinct_arrivals(locked)) > 1:
            free = free_fit(fit, state.wanted)
            if description_length(free) < description_length(locked):
                return free, [0.0] * free.paths
    return fit, list(state.certainty)


def _relocated(fit: PathFit, path: int, posterior: AnglePosterior) -> tuple[PathFit, float]:
    """The fit with that path at its posterior's peak, if that is better; and the mass round the path."""
    share = _mass_near(posterior, fit, path)
    if share > 0.5:
        return fit, share
    moved = with_path(posterior.fit, posterior.peak(), steps=3)
    if moved.cost > fit.cost + _WORTH_A_STEP:
        return fit, share
    fit = subset(moved, [*range(path), fit.paths - 1, *range(path, fit.paths - 1)])
    return fit, _mass_near(posterior, fit, path)


def _mass_near(posterior: AnglePosterior, fit: PathFit, path: int) -> float:
    bs, ms = fit.data.bs, fit.data.ms
    departure, arrival = fit.data.split(fit.coordinates[path : path + 1])
    return float(bs.same(bs.points, departure)[:, 0] @ posterior.mass @ ms.same(ms.points, arrival)[:, 0])


def _chance(log_evidence: float, prior: float) -> float:
    return 1 / (1 + (1 / prior - 1) * math.exp(min(-log_evidence, 100)))
