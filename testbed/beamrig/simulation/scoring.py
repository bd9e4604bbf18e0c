"""Holds a result against the true channel, which nothing else in a run may see."""

from dataclasses import replace

from beamrig.beamforming.precoding import loaded_weights
from beamrig.beamforming.rates import ideal_rate, link_rate
from beamrig.link.plan import Plan
from beamrig.link.result import Result
from beamrig.link.steps import run_link
from beamrig.sequencer.events import Observer
from beamrig.simulation.scenario import Scenario, Truth
from beamrig_drivers.simulator import simulated_link


def score(result: Result, plan: Plan, truth: Truth) -> Result:
    """The result with what only the true channel can tell."""
    power = 10 ** (plan.experiment.precoding.snr_db / 10)
    rate = None
    if result.precoder is not None and result.combiner is not None:
        weights = loaded_weights(plan.bs, result.precoder), loaded_weights(plan.ms, result.combiner)
        rate = link_rate(truth.channel, *weights, power, truth.interference)
    ideal = ideal_rate(truth.channel, power, plan.streams, truth.interference)
    paths = None if truth.paths is None else truth.paths.listed()
    warnings = *truth.warnings, *result.warnings  # first, since a wrong channel is the cause of the others
    return replace(
        result, rate_true=rate, rate_ideal=ideal, true_paths=paths, snapshot=truth.snapshot, warnings=warnings
    )


def simulate(
    plan: Plan, scenario: Scenario, trial: int = 0, *, verified: bool = False, observe: Observer | None = None
) -> tuple[Result, Truth]:
    """One scored trial on the simulated devices."""
    truth, mean_gain = scenario.truth(trial), scenario.mean_gain(trial)
    bs, ms = simulated_link(plan.bs.profile, plan.ms.profile, truth.scene)
    result = run_link(plan, bs, ms, trial=trial, mean_gain=mean_gain, verified=verified, observe=observe)
    return score(result, plan, truth), truth
