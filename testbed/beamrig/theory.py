"""The paper's Theorem 1 and its two corollaries, for an experiment's own boards, codebook and powers."""

from pathlib import Path

from beamrig.emulation import load_world
from beamrig.experiment import Experiment, load_experiment
from beamrig.plan import prepare
from beamrig.training import bounds
from beamrig.training.bounds import ErrorBound
from beamrig.training.power import error_for_mean, powers_for_error, powers_for_mean
from beamrig.training.strategy import Setup

__all__ = [
    "ErrorBound",
    "error_for_mean",
    "powers_for_error",
    "powers_for_mean",
    "theorem_bound",
    "union_bound",
]


def theorem_bound(experiment: Experiment | str | Path) -> ErrorBound:
    """Theorem 1 for one Rayleigh path on the grid; printing it says whether it is vacuous, and why."""
    return bounds.theorem_bound(_setup(experiment))


def union_bound(experiment: Experiment | str | Path) -> float:
    """A tighter bound on the same error rate, from every direction's gains rather than the worst one's."""
    return bounds.union_bound(_setup(experiment))


def _setup(experiment: Experiment | str | Path) -> Setup:
    plan = prepare(experiment if isinstance(experiment, Experiment) else load_experiment(experiment))
    return plan.setup(0, load_world(plan.experiment, plan.bs.profile, plan.ms.profile).mean_gain(0))
