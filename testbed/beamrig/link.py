"""One link from end to end: train, estimate, precode, verify. A lab run, a sweep's trial and a replay all
come through `run_link`, which never sees the true channel; only `score` does."""

import array
import hashlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from beamrig.beams.precoding import design_combiner, design_precoder, loaded_weights
from beamrig.beams.rates import ideal_rate, link_rate
from beamrig.emulation import Truth, World
from beamrig.lacks import UNVERIFIED, capture_notes, check_phase, level_notes
from beamrig.paths import Paths, degrees
from beamrig.plan import Plan
from beamrig.result import Result
from beamrig.sequencer.engine import End, Sequencer, sequencing
from beamrig.sequencer.events import Event, Observer, Opened, Slots, Turn
from beamrig.sequencer.exchange import start, train
from beamrig.training.beam_sweep import Chosen
from beamrig.training.feedback import FeedbackLink
from beamrig.verification import verify
from beamrig_drivers.frontend import TICKS_PER_US, FrontEnd
from beamrig_drivers.sim import simulated_link


class CutShort(Exception):
    """Raised by front ends that play a recording, where it ends."""


class _Tally:
    """Counts the training as it goes, and passes each event on."""

    def __init__(self, plan: Plan, link: FeedbackLink, observe: Observer | None) -> None:
        self._training = plan.experiment.training
        self._link, self._observe, self._hash = link, observe, hashlib.sha256()
        self._retaken = 0
        self._powers_db = array.array("d")
        self._turns: list[Turn] = []

    def __call__(self, event: Event) -> None:
        if isinstance(event, Slots) and event.purpose == "training":
            self._hash.update(event.capture.words.astype("<i2", copy=False).tobytes())
            self._powers_db.frombytes(event.power_db.tobytes())
            self._retaken += event.retake * len(event.power_db)
        elif isinstance(event, Turn):
            self._turns.append(event)
        elif isinstance(event, Opened):
            check_phase(event, self._training)
        if self._observe is not None:
            self._observe(event)

    def fields(self) -> dict[str, Any]:
        slots, energy = len(self._powers_db), np.exp(np.array(self._powers_db) * (math.log(10) / 10)).sum()
        return {
            "slots": slots,
            "training_snr_db": round(10 * math.log10(energy / slots), 9) + 0.0 if energy else None,
            "feedback_bits": self._link.feedback_bits,
            "report_bits": self._link.report_bits,
            "samples_sha256": self._hash.hexdigest(),
            "retaken_slots": self._retaken,
            "stages": tuple(self._turns),
        }


def run_link(
    plan: Plan,
    bs: FrontEnd,
    ms: FrontEnd,
    *,
    trial: int = 0,
    mean_gain: float = 1.0,
    verified: bool = True,
    observe: Observer | None = None,
) -> Result:
    experiment = plan.experiment
    strategy, setup = plan.strategy(), plan.setup(trial, mean_gain)
    halves = start(strategy.bs(setup), strategy.ms(setup))
    link = FeedbackLink(experiment.emulator.feedback_ber, experiment.seed, trial)
    tally = _Tally(plan, link, observe)
    found: dict[str, Any] = {}
    warnings = list(plan.warnings)
    training = experiment.training
    options = plan.options(mean_gain)._replace(
        fixed_db=training.snr_db, staged=training.strategy == "hierarchical"
    )
    try:
        with sequencing(End(bs, plan.bs), End(ms, plan.ms), options, tally) as sequencer:
            trained = train(sequencer, halves, link)
            if fixed := sequencer.fixed:
                trained = trained._replace(bs=fixed.corrected(trained.bs), ms=fixed.corrected(trained.ms))
                warnings += level_notes(fixed)
            precoder, combiner = (
                estimate.weights
                if isinstance(estimate, Chosen)
                else design(plan.bs, plan.ms, estimate.paths, plan.streams, experiment)
                for estimate, design in ((trained.bs, design_precoder), (trained.ms, design_combiner))
            )
            found |= {"precoder": precoder, "combiner": combiner, "air_time_us": trained.ticks / TICKS_PER_US}
            found |= {"paths": trained.ms.paths.listed(), "detected": bool(trained.ms.detected)}
            warnings += trained.ms.warnings
            if trained.ms.detected:
                warnings += _ambiguities(plan, trained.ms.paths)
            else:
                warnings.append(
                    "no signal was detected, so the paths are only a best guess; raise training.snr_db, and "
                    "on real boards check the source, the cables and the carrier"
                )
            if verified and experiment.precoding.pilots and sequencer.lacks & UNVERIFIED.keys():
                why = next(reason for lack, reason in UNVERIFIED.items() if lack in sequencer.lacks)
                warnings.append(f"the rate was not measured, since {why}; precoding.pilots = 0 leaves it out")
            elif verified and experiment.precoding.pilots:
                data = experiment.precoding
                check = verify(sequencer, plan.bs.profile, precoder, combiner, data.snr_db, data.pilots)
                found |= {"verification": check, "rate_measured": check.rate, "streams": check.streams}
                if sequencer.coarse_step:
                    warnings.append(
                        "the signal is so strong that the ADC's range, and not the noise, limits the measured "
                        "rate and SINRs; lower precoding.snr_db"
                    )
            warnings += _mistimed(sequencer) + capture_notes(sequencer)
    except CutShort as cut:
        found["complete"] = False
        warnings.append(str(cut))
    return Result(**tally.fields(), **found, warnings=tuple(warnings))


def _ambiguities(plan: Plan, paths: Paths) -> list[str]:
    notes = []
    for name, end, sines in (("departure", plan.bs, paths.aod_sin), ("arrival", plan.ms, paths.aoa_sin)):
        for sine in dict.fromkeys(sines.tolist()):
            if others := end.aliases(sine):
                angles = [f"{degrees(s):+.1f}°" for s in (sine, *others)]
                notes.append(
                    f"{end.profile.name} cannot tell the {name} at {angles[0]} from "
                    f"{' or '.join(angles[1:])}, where it has a grating lobe"
                )
    return notes


def _mistimed(sequencer: Sequencer) -> list[str]:
    counts = (
        (sequencer.unsettled, "were captured before the beam had settled"),
        (sequencer.late, "began late"),
    )
    return [f"{count} slots {what}; `beamrig timing` shows why" for count, what in counts if count]


def score(result: Result, plan: Plan, truth: Truth) -> Result:
    """The result with what only the true channel can tell."""
    power = 10 ** (plan.experiment.precoding.snr_db / 10)
    rate = None
    if result.precoder is not None and result.combiner is not None:
        weights = loaded_weights(plan.bs, result.precoder), loaded_weights(plan.ms, result.combiner)
        rate = link_rate(truth.channel, *weights, power, truth.interference)
    ideal = ideal_rate(truth.channel, power, plan.streams, truth.interference)
    paths = None if truth.paths is None else truth.paths.listed()
    return replace(result, rate_true=rate, rate_ideal=ideal, true_paths=paths)


def simulate(
    plan: Plan, world: World, trial: int = 0, *, verified: bool = False, observe: Observer | None = None
) -> tuple[Result, Truth]:
    """One scored trial on the simulated devices."""
    truth, mean_gain = world.truth(trial), world.mean_gain(trial)
    bs, ms = simulated_link(plan.bs.profile, plan.ms.profile, truth.scene)
    result = run_link(plan, bs, ms, trial=trial, mean_gain=mean_gain, verified=verified, observe=observe)
    return score(result, plan, truth), truth
