"""The warnings of a run: what casts doubt on its result, and what to do about it."""

from beamrig.antenna.directions import degrees
from beamrig.antenna.paths import Paths
from beamrig.link.plan import Plan
from beamrig.protocol.strategy import Estimate
from beamrig.sequencer.engine import Sequencer

OTHER_SCENE = (
    "the emulator plays the seed, channel and impairments that it was started with, and they are not this "
    "experiment's; to use these, and to get rate_true, give `serve` the same experiment"
)


def of_training(plan: Plan, sequencer: Sequencer, estimate: Estimate) -> list[str]:
    """`estimate` is the MS's."""
    notes = []
    if sequencer.fixed and sequencer.fixed.boosted:
        notes.append(
            f"{sequencer.fixed.boosted} slots asked for over twice the power that the BS radiated, as its level "
            "cannot be set; their noise was scaled up with their signal, so `detected` and the angles' spreads "
            "may be too hopeful"
        )
    notes += estimate.warnings
    if estimate.detected:
        return notes + _ambiguities(plan, estimate.paths)
    return [
        *notes,
        "no signal was detected, so the paths are only a best guess; raise training.snr_db, and on real boards "
        "check the source, the cables and the carrier",
    ]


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


def of_verification(sequencer: Sequencer) -> list[str]:
    if not sequencer.coarse_step:
        return []
    return [
        "the signal is so strong that the ADC's range, and not the noise, limits the measured rate and SINRs; "
        "lower precoding.snr_db"
    ]


def of_timing(sequencer: Sequencer) -> list[str]:
    counts = (
        (sequencer.unsettled, "were captured before the beam had settled"),
        (sequencer.late, "began late"),
    )
    return [f"{count} slots {what}; `beamrig timing` shows why" for count, what in counts if count]


def of_captures(sequencer: Sequencer) -> list[str]:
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
