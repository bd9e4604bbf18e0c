"""What a run refuses, leaves out or warns of, on boards that lack something that the simulator has."""

from beamrig.experiment.training import Training
from beamrig.sequencer.engine import Sequencer
from beamrig.sequencer.events import Opened
from beamrig.sequencer.level import FixedLevel
from beamrig_drivers.frontend import Lack
from beamrig_profiles import InputError

UNVERIFIED: dict[Lack, str] = {
    "drive": "the BS has no data path to send pilots through",
    "phase": "the MS does not hold the carrier's phase from one pilot to the next",
}
"""Each lack that rules the verification out, with the reason."""

OTHER_SCENE = (
    "the emulator plays the seed, channel and impairments that it was started with, and they are not this "
    "experiment's; to use these, and to get rate_true, give `serve` the same experiment"
)


def check_phase(opened: Opened, training: Training) -> None:
    """Names every key that must change, so that one try is enough."""
    if not training.coherent or "phase" not in opened.lacks:
        return
    keys = ["training.coherent = false"]
    if training.strategy in ("hierarchical", "exhaustive") and training.paths > 1:
        keys.append("training.paths = 1")
        if training.strategy == "hierarchical":
            resolution = training.branching
            while resolution < training.resolution:
                resolution *= training.branching
            keys.append(f"training.resolution = {resolution}")
    raise InputError(
        f"{opened.bs.name} and {opened.ms.name} share no carrier phase from slot to slot; set {', '.join(keys)}"
    )


def level_notes(fixed: FixedLevel) -> list[str]:
    if not fixed.boosted:
        return []
    return [
        f"{fixed.boosted} slots asked for over twice the power that the BS radiated, as its level cannot be set; "
        "their noise was scaled up with their signal, so `detected` and the angles' spreads may be too hopeful"
    ]


def capture_notes(sequencer: Sequencer) -> list[str]:
    notes = []
    if sequencer.dropped:
        notes.append(
            f"the stream dropped samples before {sequencer.dropped} slots, each of which then waited for "
            "unbroken ones; lower the sample rate, or raise the sink's high-water mark"
        )
    if sequencer.unheard:
        notes.append(
            f"the first {sequencer.unheard} slots count as silent, since the tone was not found in them; if "
            "the transmitter was not yet on, run again"
        )
    return notes
