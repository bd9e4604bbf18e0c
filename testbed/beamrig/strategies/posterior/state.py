"""The MS's belief from slot to slot: the paths that it has found, and where one more may lie."""

import math
from typing import NamedTuple

import numpy as np

from beamrig.estimation.angle_posterior import AnglePosterior, angle_posterior
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import extended, model_for, most_paths
from beamrig.estimation.path_fit import (
    PathFit,
    PathModel,
    degrees_of_freedom,
    evaluate,
    no_paths,
    refine,
    significance,
    without,
)

_FOUND, _LOST = 3.5, 1.0  # the evidence at which a path is taken into the fit, and dropped again
_SIGNIFICANT = 6.0  # what it must also save against the error that is really left, which may exceed the noise
_LOCATED = 0.97
_ANOTHER = 0.1  # the chance of one more path once training.paths have been found
_RECHECK = 8  # every so many slots, located paths are doubted afresh


class EstimatorState(NamedTuple):
    """certainty [path]: the chance that the path is there and where it was fitted.

    doubts: by path, the belief about each one that is not located yet, given the others.
    hidden: the belief about one more path, of which `expected` are thought to be left.
    """

    fit: PathFit
    certainty: list[float]
    doubts: dict[int, AnglePosterior]
    hidden: AnglePosterior
    expected: float


def before_any_slot(data: Measurements, variance: float) -> EstimatorState:
    fit = no_paths(data, PathModel(variance, data.setup.training.coherent))
    return EstimatorState(fit, [], {}, angle_posterior(data, fit), data.setup.training.paths)


def updated(data: Measurements, known: EstimatorState) -> EstimatorState:
    """After more slots. Each path in doubt may move, or go; and one may be added."""
    training, old = data.setup.training, known.fit
    model = model_for(data, training.coherent, old)
    if not old.paths:
        model = model._replace(variance=max(model.variance, old.model.variance))
    fit = refine(data, evaluate(data, model, old.aod, old.aoa, old.gain), steps=2)
    certainty, doubts = list(known.certainty), dict[int, AnglePosterior]()
    located = max(_LOCATED, (training.confidence or 0) ** (1 / training.paths))
    if not (data.bs.free or data.ms.free):  # there is nothing to sharpen, so the doubt is all that is left
        located = max(located, 1 - 1e-4)
    unexplained = fit.misfit > degrees_of_freedom(data, fit) + 3 * math.sqrt(data.count)
    path = 0
    while path < fit.paths:
        if certainty[path] < located or (len(data.y) + path) % (2 if unexplained else _RECHECK) == 0:
            others = without(data, fit, path)
            belief = angle_posterior(data, others)
            if belief.evidence < _LOST:
                fit = others
                del certainty[path]
                continue
            fit = _moved(data, fit, others, path, belief)
            share = data.bs.near(fit.aod[path]) @ belief.mass @ data.ms.near(fit.aoa[path])
            certainty[path] = float(share) * _chance(belief.evidence, 0.9)
            if certainty[path] < located:
                doubts[path] = belief
        path += 1
    hidden = angle_posterior(data, fit)
    if hidden.evidence > _FOUND and fit.paths < most_paths(data.setup, len(data.y) + 2):
        grown = extended(data, fit, hidden, steps=3)
        if not fit.paths or significance(data, grown, fit.cost - grown.cost) > _SIGNIFICANT:
            doubts[fit.paths], fit = hidden, grown
            certainty.append(0.0)
            hidden = angle_posterior(data, fit)
    left = training.paths - fit.paths
    expected = max(left, 1) * _chance(hidden.evidence, 0.9 if left > 0 else _ANOTHER)
    return EstimatorState(fit, certainty, doubts, hidden, expected)


def _moved(data: Measurements, fit: PathFit, others: PathFit, path: int, belief: AnglePosterior) -> PathFit:
    """The fit with that path at its belief's peak, if that is elsewhere."""
    i, j = belief.peak
    if data.bs.near(fit.aod[path])[i] and data.ms.near(fit.aoa[path])[j]:
        return fit
    moved = extended(data, others, belief, steps=3)
    order = np.insert(np.arange(others.paths), path, others.paths)
    return evaluate(data, fit.model, moved.aod[order], moved.aoa[order], moved.gain[order])


def _chance(evidence: float, prior: float) -> float:
    return 1 / (1 + (1 / prior - 1) * math.exp(min(-evidence, 100)))
