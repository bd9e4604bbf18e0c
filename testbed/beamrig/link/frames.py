"""Keeps an open link up: the training in frame 0, and then a tracker's frames for as long as they are asked for.

>>> from beamrig.experiment import Experiment
>>> from beamrig.link.plan import prepare
>>> from beamrig.link.steps import open_link
>>> from beamrig.simulation.scenario import load_scenario
>>> from beamrig_drivers.simulator import simulated_link
>>> plan = prepare(Experiment(tracking={"tracker": "retrain"}))
>>> scene = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile).truth().scene
>>> with open_link(plan, *simulated_link(plan.bs.profile, plan.ms.profile, scene)) as link:
...     track = frames(link, plan.halves())
...     [next(track).result.slots for _ in range(3)]
[540, 6, 6]
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from beamrig.link.diagnostics import of_slots
from beamrig.link.plan import Plan
from beamrig.link.result import Result
from beamrig.link.steps import Link, link_result
from beamrig.protocol.strategy import LinkEvent, Outline
from beamrig.protocol.tracker import Tracker, TrackerSetup
from beamrig.sequencer.exchange import Halves, start_tracker
from beamrig.strategies.registry import find_tracker


class Frame(NamedTuple):
    """One frame's event, if it had one, and its estimate, weights, slots and bits, not yet scored."""

    event: LinkEvent | None
    result: Result


def tracker_of(plan: Plan) -> Tracker:
    own_beams = plan.has_fixed_beams or any(plan.codebooks + plan.beam_patterns)
    return find_tracker(plan.experiment.tracking.tracker, own_beams)


def tracker_setup(plan: Plan, trial: int = 0, mean_gain: float = 1.0, trained_db: float = 0) -> TrackerSetup:
    """`trained_db` is the mean power of frame 0."""
    power_db = trained_db if plan.training.snr_db is None else plan.training.snr_db
    return TrackerSetup(
        **vars(plan.setup(trial, mean_gain)),
        slots=plan.experiment.tracking.slots,
        power_db=round(float(power_db), 2),
        streams=plan.streams,
    )


def frame_outline(plan: Plan) -> Outline | None:
    """The most that a frame after the first takes; None if the tracker does not say.

    It refuses what the tracker cannot do, so call it before a device opens.
    """
    outline = tracker_of(plan).outline
    return outline(tracker_setup(plan)) if outline else None


def frames(
    link: Link, training: Halves, *, trial: int = 0, mean_gain: float = 1.0, verified: bool = False
) -> Iterator[Frame]:
    """Takes each frame when it is asked for, without end. `verified` sends pilots in frame 0, as a run does."""
    plan, found = link.plan, dict[str, Any]()
    tracker = tracker_of(plan)
    with link.tallied() as tally:
        trained = link.run(training, tally, found, verified)
    first = link_result(plan, tally, found)
    setup = tracker_setup(plan, trial, mean_gain, first.training_snr_db or 0)
    yield Frame(None if first.detected else "lost", first)
    halves = start_tracker(tracker.bs(setup, trained.bs), tracker.ms(setup, trained.ms))
    while True:
        link.sequencer.flagged.clear()
        with link.tallied() as tally:
            tracked = link.frame(halves)
        weights = link.precode(tracked, tracking=True)
        found = weights._asdict() | link.air_time(tracked)
        found |= {} if tracked.ms.beam is None else plan.beam_numbers(*weights)
        found |= {"paths": tracked.ms.paths.listed(), "detected": bool(tracked.ms.detected)}
        found |= link.hold(weights, setup.power_db) | {"_estimated": tracked.ms.paths}
        found["warnings"] = (*tracked.ms.warnings, *of_slots(link.sequencer))
        yield Frame(tracked.ms.event, link_result(plan, tally, found))
        for half in halves:
            half.next_frame()
