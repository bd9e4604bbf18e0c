"""The warnings of a run: what casts doubt on its result, and what to do about it."""

import math

import numpy as np

from beamrig.link.noise import NOTABLE_NOISE_DB
from beamrig.link.plan import Plan
from beamrig.link.tally import Tally
from beamrig.sequencer.engine import Sequencer
from beamrig.sequencer.exchange import Trained
from beamrig_drivers import Flag

OTHER_SCENE = (
    "the emulator plays the seed, channel and impairments that it was started with, and they are not this "
    "experiment's; to use these, and to get rate_true, give `serve` the same experiment"
)
_NO_SIGNAL = "no signal was detected"
_FLAGGED = {
    Flag.UNSETTLED: "{} slots were captured before the beam had settled; raise timing.guard_us to what "
    "`beamrig timing` shows",
    Flag.LATE: "{} slots began late; raise timing.slot_us, or see with `beamrig timing --run` what held them up",
    Flag.DROPPED: "the stream dropped samples before {} slots, each of which then waited for unbroken ones; lower "
    "the sample rate, or raise the sink's high-water mark",
    Flag.UNHEARD: "the first {} slots count as silent, since the tone was not found in them; if the transmitter "
    "was not yet on, run again",
}


def of_training(sequencer: Sequencer, trained: Trained, tally: Tally) -> list[str]:
    notes, estimate = [], trained.ms
    if sequencer.fixed and sequencer.fixed.boosted:
        notes.append(
            f"{sequencer.fixed.boosted} slots asked for over twice the power that the BS radiated, as its level "
            "cannot be set; their noise was scaled up with their signal, so `detected` and the angles' spreads "
            "may be too hopeful; use a strategy that keeps to one power, with beams at full gain"
        )
    notes += estimate.warnings
    if estimate.detected:
        return notes
    return [*notes, _no_signal(sequencer, trained.noise_db, tally.fields()["training_snr_db"])]


def _no_signal(sequencer: Sequencer, noise_db: float | None, snr_db: float | None) -> str:
    noisy = noise_db is not None and noise_db > NOTABLE_NOISE_DB
    cause = f" in noise {noise_db:.0f} dB above the profile's" if noisy else ""
    more = "raise training.snr_db" + ("" if snr_db is None else f" well above this run's {snr_db:.0f} dB")
    checks = "check the source, the cables and the carrier"
    if "air" in sequencer.lacks:
        return (
            "the log has no reading, or only its floor, for the beams that were probed; raise training.slots"
        )
    if sequencer.opened.ms.scene:
        remedy = more
    elif sequencer.fixed:
        remedy = f"{checks}, and bring the source nearer or raise its power"
    else:
        remedy = f"{more}, and {checks}"
    return f"{_NO_SIGNAL}{cause}, so the paths are only a best guess; {remedy}"


def with_cause(warning: str, cause: str) -> str:
    """The warning of no signal, with a cause that is known in place of its usual advice; any other as it is."""
    return f"{warning.partition('; ')[0]}; {cause}" if warning.startswith(_NO_SIGNAL) else warning


def of_verification(plan: Plan, sequencer: Sequencer) -> list[str]:
    code, gain = int(np.median(sequencer.codes)), sequencer.gain
    if not gain.is_coarse(code):
        return []
    snr_db = plan.experiment.precoding.snr_db + 20 * math.log10(gain.noise_lsb(code))  # for noise of 1 LSB
    return [
        "the signal is so strong that the ADC's range, and not the noise, limits the measured rate and SINRs; "
        f"lower precoding.snr_db to {math.floor(snr_db)}"
    ]


def of_slots(sequencer: Sequencer) -> list[str]:
    """Of the flags that the devices have set."""
    return [text.format(count) for flag, text in _FLAGGED.items() if (count := sequencer.flagged[flag])]
