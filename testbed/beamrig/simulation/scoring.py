"""Holds a result against the true channel, which nothing else in a run may see."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamrig.antenna.directions import from_angles
from beamrig.antenna.paths import Path
from beamrig.beamforming.precoding import loaded_weights
from beamrig.beamforming.rates import ideal_rates, link_rates
from beamrig.channels.diagnostics import explains_silence
from beamrig.link.diagnostics import with_cause
from beamrig.link.plan import Plan
from beamrig.link.result import Result
from beamrig.link.steps import run_link
from beamrig.numerics.units import abs_squared
from beamrig.sequencer.events import Observer
from beamrig.simulation.scenario import Scenario, Truth
from beamrig.strategies.selectable import selectable
from beamrig_drivers.simulator import simulated_link
from beamrig_profiles.arrays import Real

_EDGE_BEAMWIDTHS = 0.25  # a path this near to the limits is found at their edge, with little loss


def score(result: Result, plan: Plan, truth: Truth) -> Result:
    """The result with what only the true channel can tell."""
    power, rates = 10 ** (plan.experiment.precoding.snr_db / 10), {}
    if result.precoder is not None and result.combiner is not None:
        weights = loaded_weights(plan.bs, result.precoder), loaded_weights(plan.ms, result.combiner)
        rates["rate_true"] = link_rates(truth.channel, *weights, power, truth.interference)
    if plan.has_fixed_beams:  # the best that the boards can do is their best pair of beams
        by_pair = np.log2(1 + power * _gains_by_subcarrier(plan, truth)).reshape(plan.band.subcarriers, -1)
        rates["rate_ideal"] = by_pair[:, by_pair.mean(axis=0).argmax()]
    else:
        rates["rate_ideal"] = ideal_rates(truth.channel, power, plan.streams, truth.interference)
    if result.subcarrier_rates is not None:
        result = replace(result, subcarrier_rates=result.subcarrier_rates | rates)
    if result.bs_beam is not None or result.ms_beam is not None:
        result = replace(
            result, loss_db=beam_losses_db(plan, truth)(result.bs_beam or 0, result.ms_beam or 0)
        )
    rate, ideal = (
        float(rates[name].mean()) if name in rates else None for name in ("rate_true", "rate_ideal")
    )
    paths = None if truth.paths is None else truth.paths.listed()
    unseen = _out_of_view(plan, paths[0]) if paths else []
    own = result.warnings
    if not result.detected and (cause := _why_silent(truth)):
        own = tuple(with_cause(warning, cause) for warning in own)
    warnings = *truth.warnings, *unseen, *own  # a wrong channel is the cause of the others
    return replace(
        result, rate_true=rate, rate_ideal=ideal, true_paths=paths, snapshot=truth.snapshot, warnings=warnings
    )


def _why_silent(truth: Truth) -> str | None:
    """What mends a run that heard nothing, where more training power would not."""
    empty = not truth.channel.any()
    if any(empty or explains_silence(warning) for warning in truth.warnings):
        return "the warning above gives the cause"
    return "the channel is empty, so give it a path that the arrays can hear" if empty else None


def pair_gains(plan: Plan, truth: Truth) -> Real:
    """[BS beam, MS beam]: the true power gain of each pair that the ends select among, as a mean over the band."""
    return np.asarray(_gains_by_subcarrier(plan, truth).mean(axis=0))


def _gains_by_subcarrier(plan: Plan, truth: Truth) -> Real:
    setup = plan.setup()
    sent, heard = (setup.array(end).shapes(selectable(setup, end)).weights for end in ("bs", "ms"))
    return abs_squared(sent @ truth.channel.mT @ heard.T).reshape(-1, len(sent), len(heard))


def beam_losses_db(plan: Plan, truth: Truth) -> Callable[[int, int], float | None]:
    """Gives a pair of beams' loss below the best pair; None if there is no signal.

    A beam that a log did not hear counts as its row's weakest, which is the least that it can have lost.
    """
    gains = pair_gains(plan, truth)
    if not gains.any():
        return lambda bs_beam, ms_beam: None
    losses = 10 * np.log10(gains.max() / np.maximum(gains, gains[gains > 0].min()))
    return lambda bs_beam, ms_beam: round(float(losses[bs_beam, ms_beam]), 6)


def _out_of_view(plan: Plan, path: Path) -> list[str]:
    """Where the strongest true path lies outside what an array searches, it finds another direction instead."""
    notes = []
    for end, array, azimuth, elevation in (
        ("bs", plan.bs, path.aod_deg, path.aod_el_deg),
        ("ms", plan.ms, path.aoa_deg, path.aoa_el_deg),
    ):
        view, key = array.view, f"{end}_orientation_deg"
        where = f"the strongest true path, at an azimuth of {azimuth:.0f}° at the {end.upper()},"
        if abs(azimuth) > 90 and view.axes == 2 and array.places is not None:
            # Elements with a front, left unturned, have had the channel's own warning.
            if array.isotropic or key in plan.experiment.channel.model_fields_set:
                notes.append(
                    f"{where} lies behind {array.profile.name}, which takes it for its mirror image in front; "
                    f"turn the array to face it with channel.{key}"
                )
        elif view.azimuth_deg or view.elevation_deg:
            coordinates = view.coordinates(from_angles(azimuth, elevation or 0.0))
            if not view.contains(coordinates, _EDGE_BEAMWIDTHS).item():
                notes.append(
                    f"{where} lies outside training.azimuth_deg or training.elevation_deg; widen them"
                )
    return notes


def simulate(
    plan: Plan, scenario: Scenario, trial: int = 0, *, verified: bool = False, observe: Observer | None = None
) -> tuple[Result, Truth]:
    """One scored trial on the simulated devices."""
    truth, mean_gain = scenario.truth(trial), scenario.mean_gain(trial)
    bs, ms = simulated_link(plan.bs.profile, plan.ms.profile, truth.scene)
    result = run_link(plan, bs, ms, trial=trial, mean_gain=mean_gain, verified=verified, observe=observe)
    return score(result, plan, truth), truth
