"""An experiment made ready to run: its files read and its settings checked, with no device touched."""

from dataclasses import dataclass
from pathlib import Path

from beamrig.beams.aperture import Aperture, aperture
from beamrig.calibration.file import Calibration, load_calibration
from beamrig.draws import derive
from beamrig.experiment import EndName, Experiment, end_profile
from beamrig.sequencer.engine import Options
from beamrig.timing.rules import load_rules
from beamrig.training.beam_sweep import Books, sweep_strategy
from beamrig.training.registry import find_strategy
from beamrig.training.strategy import Outline, Setup, Strategy
from beamrig_drivers.frontend import TICKS_PER_US, Pacing
from beamrig_profiles import InputError, Profile, limits
from beamrig_profiles.exports import Book, read_book


@dataclass(frozen=True, eq=False)
class Plan:
    """Can be sent to another process or machine, which then needs none of the experiment's files."""

    experiment: Experiment
    bs: Aperture
    ms: Aperture
    streams: int
    pacing: Pacing
    warnings: tuple[str, ...] = ()
    books: Books = (None, None)

    def strategy(self) -> Strategy:
        return (
            sweep_strategy(*self.books)
            if any(self.books)
            else find_strategy(self.experiment.training.strategy)
        )

    def setup(self, trial: int = 0, mean_gain: float = 1.0) -> Setup:
        key = derive(self.experiment.seed, trial, "strategy")
        return Setup(self.bs, self.ms, self.experiment.training, key, mean_gain)

    def outline(self) -> Outline | None:
        """None for a strategy that gives none."""
        outline = self.strategy().outline
        return outline(self.setup()) if outline else None

    def options(self, mean_gain: float = 1.0) -> Options:
        experiment = self.experiment
        return Options(experiment.link.mode, experiment.training.loading == "direct", self.pacing, mean_gain)


def end_calibration(experiment: Experiment, end: EndName) -> Calibration | None:
    """The calibration that the experiment names for that end, checked against its board."""
    file = (experiment.bs if end == "bs" else experiment.ms).calibration
    return None if file is None else load_calibration(Path(file), end, end_profile(experiment, end))


def end_aperture(experiment: Experiment, end: EndName) -> Aperture:
    """That end's array, with its overrides and calibration."""
    calibration = end_calibration(experiment, end)
    return aperture(end_profile(experiment, end), None if calibration is None else calibration.errors)


def check_directions(bs: Profile, ms: Profile) -> None:
    for end, profile, direction, verb in (("bs", bs, "tx", "transmit"), ("ms", ms, "rx", "receive")):
        if direction not in profile.directions:
            raise InputError(f"{end}.profile: {profile.name} cannot {verb}; use it at the other end")


def pacing_of(experiment: Experiment) -> Pacing:
    """The grid of `timing.rules`, with `timing.guard_us` and `timing.slot_us` in place of its parts."""
    keys = experiment.timing
    grid = Pacing() if keys.rules is None else load_rules(keys.rules).grid
    return Pacing(
        grid.guard_ticks if keys.guard_us is None else round(keys.guard_us * TICKS_PER_US),
        grid.period_ticks if keys.slot_us is None else round(keys.slot_us * TICKS_PER_US),
    )


def prepare(experiment: Experiment) -> Plan:
    bs, ms = end_aperture(experiment, "bs"), end_aperture(experiment, "ms")
    books = _end_book(experiment, "bs", bs.profile), _end_book(experiment, "ms", ms.profile)
    return plan_for(experiment, bs, ms, pacing_of(experiment), books)


def _end_book(experiment: Experiment, end: EndName, profile: Profile) -> Book | None:
    file = (experiment.bs if end == "bs" else experiment.ms).codebook
    if file is None or experiment.training.strategy != "beam_sweep":
        return None
    try:
        return read_book(file, profile, "tx" if end == "bs" else "rx")
    except InputError as error:
        raise InputError(f"{end}.codebook: {error}") from None


def plan_for(experiment: Experiment, bs: Aperture, ms: Aperture, pacing: Pacing, books: Books) -> Plan:
    """Checks the experiment against these two ends, and reads no file."""
    check_directions(bs.profile, ms.profile)
    warnings = [note for book in books if book for note in book.warnings]
    asked, most = experiment.precoding.streams, min(bs.chains, ms.chains)
    if experiment.training.strategy == "beam_sweep":
        if (asked := asked or 1) > 1:
            raise InputError(
                f"precoding.streams = {asked}: beam_sweep chooses one pair of beams, and so one stream; set it to 1"
            )
    elif experiment.bs.codebook or experiment.ms.codebook:
        warnings.append('the codebook file is not used, since training.strategy is not "beam_sweep"')
    streams = asked or min(experiment.training.paths, most)
    if streams > most:
        raise InputError(
            f"precoding.streams = {streams} needs as many RF chains at each end, and the BS has {bs.chains} "
            f"and the MS {ms.chains}; set it to {most} or fewer"
        )
    if asked is None and streams < experiment.training.paths:
        warnings.append(
            f"precoding.streams is {streams}, not training.paths, since an end has no more RF chains"
        )
    if 0 < experiment.precoding.pilots < 8 * streams:
        raise InputError(
            f"precoding.pilots = {experiment.precoding.pilots} is too few for {streams} streams; "
            f"use at least {8 * streams}, or 0 to leave the verification out"
        )
    plan = Plan(experiment, bs, ms, streams, pacing, tuple(warnings), books)
    outline = plan.outline()
    slots = sum(round_.slots for round_ in outline.rounds) if outline else 0
    if slots > limits.SLOTS:
        raise InputError(
            f"these training settings take {slots:,} slots, past the limit of {limits.SLOTS:,}; "
            "lower training.resolution, training.branching or training.paths"
        )
    slots = (slots or experiment.training.slots or 0) + experiment.precoding.pilots
    if (size := 4 * slots * ms.chains * ms.profile.baseband.words_per_slot) > limits.SAMPLE_BYTES:
        raise InputError(
            f"{slots:,} slots and pilots on {ms.profile.name} give {size:,} bytes of samples, past the limit of "
            f"{limits.SAMPLE_BYTES:,}; use fewer, or lower its baseband.words_per_slot"
        )
    return plan
