"""The paper's Theorem 1, for an experiment's own boards, codebook and powers."""

from pathlib import Path

from beamrig.experiment import Experiment, load_experiment
from beamrig.link.plan import prepare
from beamrig.protocol.strategy import Setup
from beamrig.simulation.scenario import load_scenario
from beamrig.strategies.hierarchical import bounds
from beamrig.strategies.hierarchical.bounds import ErrorBound


def theorem_bound(experiment: Experiment | str | Path) -> ErrorBound:
    """Theorem 1 for one Rayleigh path on the grid; printing it says whether it is vacuous, and why."""
    return bounds.theorem_bound(_setup(experiment))


def union_bound(experiment: Experiment | str | Path) -> float:
    """A tighter bound on the same error rate, from every direction's gains rather than the worst one's."""
    return bounds.union_bound(_setup(experiment))


def _setup(experiment: Experiment | str | Path) -> Setup:
    plan = prepare(experiment if isinstance(experiment, Experiment) else load_experiment(experiment))
    return plan.setup(0, load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile).mean_gain(0))
