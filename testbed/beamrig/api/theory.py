"""The paper's Theorem 1, for an experiment's own boards, codebook and powers."""

from pathlib import Path

from beamrig.experiment import Experiment
from beamrig.experiment.loading import experiment_from
from beamrig.link.plan import prepare
from beamrig.protocol.strategy import Setup
from beamrig.simulation.scenario import load_scenario
from beamrig.strategies.hierarchical import bounds
from beamrig.strategies.hierarchical.bounds import ErrorBound


def theorem_bound(experiment: Experiment | str | Path) -> ErrorBound:
    """Theorem 1 of Alkhateeb et al. (2014): how often `hierarchical` may miss one Rayleigh path on its grid.

    Printing the result says whether the bound is vacuous, and why.

    Examples
    --------
    >>> from beamrig import load_experiment
    >>> link = load_experiment(None, {"training.paths": 1, "training.resolution": 64})
    >>> round(theorem_bound(link).corollary, 2)
    0.05
    """
    return bounds.theorem_bound(_setup(experiment))


def union_bound(experiment: Experiment | str | Path) -> float:
    """A tighter bound on the same error rate, from every direction's gains rather than the worst one's.

    Examples
    --------
    >>> from beamrig import load_experiment
    >>> link = load_experiment(None, {"training.paths": 1, "training.resolution": 64})
    >>> union_bound(link) < theorem_bound(link).bound
    True
    """
    return bounds.union_bound(_setup(experiment))


def _setup(experiment: Experiment | str | Path) -> Setup:
    plan = prepare(experiment_from(experiment))
    return plan.setup(0, load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile).mean_gain(0))
