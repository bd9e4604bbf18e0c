"""Follows a recording where the program would today decide otherwise.

An estimator may improve from one release to the next. An adaptive strategy then asks for other beams than were
recorded, and any strategy may end on other weights. The samples are as good as ever, so the replay takes the
recorded slots and weights, and fits the samples anew.
"""

from collections.abc import Iterator

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.precoding import loaded_weights
from beamrig.link.pointing import weights_of
from beamrig.link.steps import CutShort, LinkWeights
from beamrig.link.verification import pilot_drive, pilot_symbols
from beamrig.protocol.requests import Decision, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import BsHalf, Estimate, MsHalf, Refit
from beamrig.recording import JOURNAL
from beamrig.recording.estimates import estimate_from_json
from beamrig.recording.reader import RecordedEnd, Recording, blaming
from beamrig.sequencer.exchange import Halves, start
from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.codes import baseband_codes, rf_weights


def recorded_halves(recording: Recording, refit: Refit | None) -> Halves:
    """Two halves that ask for the recorded slots and send the recorded bits.

    Both end on the one fit, or without `refit` on the estimates in the journal.
    """
    bs, ms, plan = recording.bs, recording.ms, recording.plan
    steps, found = list(_steps(recording, decided=refit is None)), list[Estimate]()

    def bs_half() -> BsHalf:
        for step in steps:
            if isinstance(step, Feedback):
                yield Expect(len(step.bits))
            elif bs.rows[step[0]] >= 0:
                yield Transmit(bs.beams, bs.rows[step], recording.power_db[step])
        yield Expect(1)  # answered only once the MS is done
        return found[0]

    def ms_half() -> MsHalf:
        taken, samples = [], []
        for step in steps:
            if isinstance(step, Feedback):
                yield step
            else:
                taken.append(step)
                samples.append((yield Listen(ms.beams, ms.rows[step])))
        if refit is None:
            found.extend(_stored_estimates(recording))
            return found[1]
        slots = np.concatenate(taken)
        sent = plan.bs.shapes(bs.beams).weights[bs.rows[slots]] * 10 ** (recording.power_db[slots, None] / 20)
        setup = plan.setup(0, recording.mean_gain)
        found.append(refit(setup, sent, ms.beams, ms.rows[slots], np.concatenate(samples)))
        return found[0]

    return start(bs_half(), ms_half())


def _stored_estimates(recording: Recording) -> list[Estimate]:
    for line in recording.events:
        if line["event"] == "estimates":
            with blaming(recording.folder / JOURNAL):
                return [estimate_from_json(line[end]) for end in ("bs", "ms")]
    raise CutShort("the recording was cut before its training ended, and is replayed that far")


def _steps(recording: Recording, decided: bool) -> Iterator[Ints | Feedback]:
    """The training: runs of slots that one request can ask for, and the feedback between them.

    With `decided`, the feedback comes with the recorded decisions.
    """
    turns: dict[int, list[Feedback]] = {}
    lines = [line for line in recording.events if line["event"] == "feedback"]
    for turn, line in zip(recording.feedback, lines, strict=True):
        known = decided and line.keys() >= {*Decision._fields}
        decision = Decision(*(line[name] for name in Decision._fields)) if known else None
        turns.setdefault(turn.slots, []).append(Feedback(turn.sent, turn.report, decision))
    kinds = list(zip(recording.purposes, recording.ms.levels.tolist(), recording.bs.rows < 0, strict=True))
    first = 0
    yield from turns.get(0, ())
    for end in range(1, len(kinds) + 1):
        if end == len(kinds) or end in turns or kinds[end] != kinds[first]:
            if recording.purposes[first] == "training":
                yield np.arange(first, end)
            yield from turns.get(end, ())
            first = end


def recorded_weights(recording: Recording, designed: LinkWeights) -> LinkWeights:
    """The weights that the recorded pilots went through: the designed ones, wherever they agree."""
    if "pointing" in recording.purposes:
        slot = recording.purposes.index("pointing")
        banks = (end.beams.take(end.rows[[slot]]) for end in (recording.bs, recording.ms))
        return LinkWeights(*map(weights_of, banks))
    if "verification" not in recording.purposes:
        return designed
    plan, slot, drive = recording.plan, recording.purposes.index("verification"), recording.drive
    precoder, combiner = designed
    symbols = pilot_symbols(plan.experiment.precoding.pilots, precoder.baseband.shape[-1])
    same_drive = np.array_equal(pilot_drive(plan.bs.profile, symbols, precoder)[: len(drive)], drive)
    if not (same_drive and _loaded_in(recording.bs, slot, precoder)):
        mix = (np.linalg.pinv(symbols[: len(drive)]) @ np.moveaxis(drive, 0, -2)).mT
        precoder = _with_baseband(plan.bs, recording.bs, slot, mix)
    if not _loaded_in(recording.ms, slot, combiner):
        # The combiner's baseband weights act after the ADC, so any will do: these come nearest to the design.
        beams, row = recording.ms.beams, recording.ms.rows[slot]
        analog = rf_weights(plan.ms.profile, beams.phase[row], beams.gain[row])
        mix = np.linalg.pinv(analog, rcond=1e-3) @ loaded_weights(plan.ms, combiner)
        if mix.shape == (plan.ms.chains, 1):  # one stream on one tone: the recorded beam holds them
            mix = beams.baseband[[row]].T
        combiner = _with_baseband(plan.ms, recording.ms, slot, mix)
    return LinkWeights(precoder, combiner)


def _loaded_in(end: RecordedEnd, slot: int, weights: HybridWeights) -> bool:
    row = end.rows[slot]
    return np.array_equal(end.beams.phase[row], weights.phase) and np.array_equal(
        end.beams.gain[row], weights.gain
    )


def _with_baseband(array: AntennaArray, end: RecordedEnd, slot: int, mix: Complex) -> HybridWeights:
    row, bits = end.rows[slot], array.profile.baseband.weight_bits
    return HybridWeights(end.beams.phase[row], end.beams.gain[row], baseband_codes(mix, bits, axis=None))
