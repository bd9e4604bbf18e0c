"""The baseline that trains afresh in each frame, with `tracking.slots` slots and no memory.

It uses the experiment's strategy if that can be given a number of slots, and otherwise `compressive`. A sweep of
beams stays a whole sweep, whatever it takes.
"""

from dataclasses import replace
from itertools import count

from beamrig.numerics.random_streams import derive_key
from beamrig.protocol.strategy import Estimate, Outline, Setup, Strategy
from beamrig.protocol.tracker import BsFrames, MsFrames, Tracker, TrackerSetup
from beamrig.strategies import compressive
from beamrig.strategies.registry import find_strategy
from beamrig_profiles import InputError


def _brief_training(setup: TrackerSetup) -> tuple[Strategy, Setup]:
    strategy = find_strategy(setup.training.strategy)
    takes_slots = strategy.defaults is not None and "slots" in strategy.defaults(setup)
    keys: dict[str, object] = {"slots": setup.slots, "snr_db": setup.power_db, "confidence": None}
    if not (takes_slots or strategy.needs.codebook_files):
        strategy, keys["strategy"] = compressive.STRATEGY, "compressive"
    return strategy, replace(setup, training=setup.training.model_copy(update=keys))


def _in_frame(setup: Setup, frame: int) -> Setup:
    return replace(setup, key=derive_key(setup.key, "frame", frame))


def outline(setup: TrackerSetup) -> Outline:
    strategy, brief = _brief_training(setup)
    if strategy.outline is None:
        raise InputError(
            f'tracking.tracker = "retrain" needs the outline of {setup.training.strategy}; give the Strategy one'
        )
    try:
        return strategy.outline(brief)
    except InputError as error:
        raise InputError(str(error).replace("training.slots", "tracking.slots")) from None


def bs_half(setup: TrackerSetup, first: Estimate) -> BsFrames:
    strategy, brief = _brief_training(setup)
    for frame in count(1):
        yield (yield from strategy.bs(_in_frame(brief, frame)))


def ms_half(setup: TrackerSetup, first: Estimate) -> MsFrames:
    (strategy, brief), detected = _brief_training(setup), first.detected
    for frame in count(1):
        estimate = yield from strategy.ms(_in_frame(brief, frame))
        if estimate.detected != detected:
            estimate = replace(estimate, event="recovered" if estimate.detected else "lost")
        detected = estimate.detected
        yield estimate


TRACKER = Tracker(bs_half, ms_half, outline)
