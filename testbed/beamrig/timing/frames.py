"""Holds the longest frame of a track against `tracking.interval_ms`."""

from dataclasses import replace

from beamrig.experiment.emulator import Emulator
from beamrig.link.frames import frame_outline
from beamrig.link.plan import Plan
from beamrig.timing import rules
from beamrig.timing.checks import Check, TimingCase, check
from beamrig.timing.timeline import TICKS_PER_S
from beamrig.timing.worst_case import WorstCase


def frame_check(plan: Plan, training: TimingCase) -> tuple[TimingCase, Check] | None:
    """On the training's boards and link; None for an experiment that sets no key of [tracking].

    A tracker makes its beams as it goes, so boards that ran it themselves would need no host to upload them. Without
    `link.baud`, a frame that fits the boards is therefore conditional, unless its slots are stepped.
    """
    keys = plan.experiment.tracking
    if not keys.model_fields_set:
        return None
    plan.experiment.band.refuse_wide("tracking", ", or remove the table [tracking]")
    limit = rules.Limit("frame", round(keys.interval_ms / 1000 * TICKS_PER_S), rules.training, (plan.pacing,))
    if (outline := frame_outline(plan)) is None:
        return training, Check(limit, 0, 0, 0, ("the tracker's outline",))
    selects = (bool(board.rf.fixed_beams) for board in training.boards)
    worst = WorstCase(outline, (None, None), tuple(selects))
    case = replace(training, seen=None, worst=worst, faults=Emulator(), retaken=0, readings=0)
    found = check(case, limit)
    if "link.baud" in found.unknown and not case.stepped:
        found = found._replace(
            unknown=tuple(key for key in found.unknown if key != "link.baud"), conditional=True
        )
    return case, found
