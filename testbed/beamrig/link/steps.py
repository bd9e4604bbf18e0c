"""A link that stays open, with training, precoding and verification as separate steps.

A lab run, a sweep's trial and a replay all take these steps through `run_link`.

>>> from beamrig.experiment import Experiment
>>> from beamrig.link.plan import prepare
>>> from beamrig.simulation.scenario import load_scenario
>>> from beamrig_drivers.simulator import simulated_link
>>> plan = prepare(Experiment())
>>> scene = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile).truth().scene
>>> with open_link(plan, *simulated_link(plan.bs.profile, plan.ms.profile, scene)) as link:
...     trained = link.train(plan.halves())
...     check = link.verify(link.precode(trained))
>>> len(trained.ms.paths), len(check.streams)
(3, 3)
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beamrig.beamforming.aimed import aimed_weights
from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.precoding import design_combiner, design_precoder
from beamrig.link import diagnostics
from beamrig.link.ambiguities import ambiguities
from beamrig.link.capabilities import check_phase, why_unverifiable
from beamrig.link.noise import confirm_detection
from beamrig.link.plan import Plan
from beamrig.link.pointing import Pointing, hold, point
from beamrig.link.result import Result, mirrored_departures
from beamrig.link.tally import Tally
from beamrig.link.verification import Verification, verify
from beamrig.protocol.feedback import FeedbackLink
from beamrig.sequencer.engine import LinkEnd, Sequencer, SequencerOptions, sequencing
from beamrig.sequencer.events import Estimates, Event, Observer, Opened
from beamrig.sequencer.exchange import Halves, Trained, train
from beamrig_drivers.frontend import TICKS_PER_US, FrontEnd


class CutShort(Exception):
    """Raised by front ends that play a recording, where it ends."""


class LinkWeights(NamedTuple):
    """The codes that the BS and the MS are loaded with for data."""

    precoder: HybridWeights
    combiner: HybridWeights


class Replayed(NamedTuple):
    """What a replay takes from its recording, in place of deciding it anew.

    halves: the strategy's, or a pair that asks for the recorded slots. loaded: from the weights that are
    designed today, those that the pilots were sent through.
    """

    options: SequencerOptions
    halves: Halves
    loaded: Callable[[LinkWeights], LinkWeights]


class Link:
    """Two open front ends, made by `open_link`. Each step may be taken any number of times."""

    def __init__(self, plan: Plan, sequencer: Sequencer, feedback: FeedbackLink) -> None:
        self.plan, self.sequencer, self._feedback = plan, sequencer, feedback

    def train(self, halves: Halves) -> Trained:
        """Runs a strategy's two halves over the air, and holds the MS's estimate against the real noise."""
        trained = train(self.sequencer, halves, self._feedback)
        detected, noise = confirm_detection(self.sequencer, self.plan.ms, trained.ms)
        noise_db = None if noise is None else round(10 * math.log10(noise.power), 2)
        trained = trained._replace(ms=replace(trained.ms, detected=bool(detected)), noise_db=noise_db)
        if fixed := self.sequencer.fixed:
            return trained._replace(bs=fixed.corrected(trained.bs), ms=fixed.corrected(trained.ms))
        return trained

    def precode(self, trained: Trained, tracking: bool = False) -> LinkWeights:
        """Each end designs its weights from its own estimate, unless it has settled on a beam.

        While `tracking`, an end that can aims a chain at each path in place of the pursuit.
        """
        plan, designs = self.plan, []
        offsets_hz = plan.band.offsets_hz if plan.band.wide else None
        aims = tracking and plan.experiment.training.candidates == "fine"
        for end, (estimate, design) in enumerate(
            ((trained.bs, design_precoder), (trained.ms, design_combiner))
        ):
            if (beam := estimate.beam) is not None:
                baseband = np.tile(beam.baseband[0, :, None], (*plan.band.shape, 1, 1))
                designs.append(HybridWeights(beam.phase[0], beam.gain[0], baseband))
            elif aims and (aimed := aimed_weights(end, plan.bs, plan.ms, estimate.paths, plan.streams)):
                designs.append(aimed)
            else:
                designs.append(
                    design(plan.bs, plan.ms, estimate.paths, plan.streams, plan.experiment, offsets_hz)
                )
        return LinkWeights(*designs)

    def point(self, trained: Trained, weights: LinkWeights) -> Pointing:
        """On a meter: loads the best beams, and reads the power through them."""
        return point(self.plan, self.sequencer, *weights, trained.ms)

    def verify(self, weights: LinkWeights) -> Verification:
        """Loads the weights, and measures their rate with `precoding.pilots` slots of known symbols."""
        data = self.plan.experiment.precoding
        return verify(self.sequencer, self.plan.bs.profile, *weights, data.snr_db, data.pilots)

    def frame(self, halves: Halves) -> Trained:
        """Runs a tracker's two halves until each has yielded its estimate."""
        return train(self.sequencer, halves, self._feedback)

    def hold(self, weights: LinkWeights, power_db: float) -> dict[str, Any]:
        """Leaves the weights loaded until the next slot, and gives the fields of a Result that a meter reads."""
        return hold(self.sequencer, *weights, power_db)

    def air_time(self, trained: Trained) -> dict[str, Any]:
        """As fields of a Result."""
        partial = bool(self.sequencer.opened.ms.scene) and not self.plan.slots_take_time
        return {"air_time_us": trained.ticks / TICKS_PER_US or None, "air_time_partial": partial}

    @contextlib.contextmanager
    def tallied(self) -> Iterator[Tally]:
        """Counts the slots and bits of the steps that are taken meanwhile."""
        observe = self.sequencer.observe
        self.sequencer.observe = tally = Tally(observe)
        try:
            yield tally
        finally:
            self.sequencer.observe = observe

    def run(
        self,
        halves: Halves,
        tally: Tally,
        found: dict[str, Any],
        verified: bool,
        loaded: Callable[[LinkWeights], LinkWeights] | None = None,
    ) -> Trained:
        """Takes each step of a run once, and puts the fields of its Result in `found` as they become known."""
        plan = self.plan
        warnings = found["warnings"] = list(plan.warnings)
        trained = self.train(halves)
        self.sequencer.observe(Estimates(halves.bs.estimate, halves.ms.estimate))
        found["_estimated"] = trained.ms.paths
        weights = loaded(self.precode(trained)) if loaded else self.precode(trained)
        found |= weights._asdict() | {"noise_db": trained.noise_db}
        found |= self.air_time(trained)
        measures = self.sequencer.readings and "air" not in self.sequencer.lacks
        best = self.point(trained, weights) if measures else None
        if best is not None:
            trained = trained._replace(ms=replace(trained.ms, detected=best.detected))
            found |= best.fields()
        found |= plan.beam_numbers(found["precoder"], found["combiner"])
        found |= {"paths": trained.ms.paths.listed(), "detected": bool(trained.ms.detected)}
        shortfall = [best.warning] if best and best.warning else []
        warnings += shortfall or diagnostics.of_training(self.sequencer, trained, tally)
        if trained.ms.detected:
            alike = ambiguities(plan, found["paths"], self.sequencer.last)
            found["ambiguities"] = (*alike.warnings, *alike.notes)
            warnings += alike.warnings
        if verified and plan.experiment.precoding.pilots and "air" not in self.sequencer.lacks:
            if why := why_unverifiable(self.sequencer.lacks):
                warnings.append(why)
            else:
                check = self.verify(weights)
                found |= {"verification": check, "rate_measured": check.rate, "streams": check.streams}
                warnings += diagnostics.of_verification(plan, self.sequencer)
        warnings += diagnostics.of_slots(self.sequencer)
        return trained


def link_result(plan: Plan, tally: Tally, found: dict[str, Any]) -> Result:
    """From what was counted, and the other fields."""
    found = found | {"warnings": tuple(found["warnings"])}
    if plan.band.wide:
        check = found.get("verification")
        measured = {"rate_measured": check.rates} if check else {}
        found["subcarrier_rates"] = {"offset_hz": plan.band.offsets_hz, **measured}
    result = Result(
        **tally.fields(), **found, array_ends=plan.array_ends, _arrays=(plan.bs, plan.ms), _band=plan.band
    )
    return mirrored_departures(result) if plan.experiment.channel.convention == "hermitian" else result


@contextlib.contextmanager
def open_link(
    plan: Plan,
    bs: FrontEnd,
    ms: FrontEnd,
    *,
    trial: int = 0,
    mean_gain: float = 1.0,
    observe: Observer | None = None,
    options: SequencerOptions | None = None,
) -> Iterator[Link]:
    """Opens both ends, and closes them with RF off whatever happens. `observe` is told of every event."""
    experiment = plan.experiment

    def check_and_observe(event: Event) -> None:
        if isinstance(event, Opened):
            check_phase(event, plan.training, plan.needs)
        if observe is not None:
            observe(event)

    ends = LinkEnd(bs, plan.bs), LinkEnd(ms, plan.ms)
    with sequencing(*ends, options or plan.options(mean_gain), check_and_observe) as sequencer:
        yield Link(plan, sequencer, FeedbackLink(experiment.emulator.feedback_ber, experiment.seed, trial))


def run_link(
    plan: Plan,
    bs: FrontEnd,
    ms: FrontEnd,
    *,
    trial: int = 0,
    mean_gain: float = 1.0,
    verified: bool = True,
    observe: Observer | None = None,
    replayed: Replayed | None = None,
) -> Result:
    """Opens the link, takes each step once, and closes it."""
    # Making the halves designs the beams, so that a refusal comes before a device opens.
    options, halves, loaded = replayed or (plan.options(mean_gain), plan.halves(trial, mean_gain), None)
    tally, found = Tally(observe), dict[str, Any](warnings=list(plan.warnings))
    try:
        with open_link(plan, bs, ms, trial=trial, observe=tally, options=options) as link:
            link.run(halves, tally, found, verified, loaded)
    except CutShort as cut:
        found["complete"] = False
        found["warnings"].append(str(cut))
    return link_result(plan, tally, found)
