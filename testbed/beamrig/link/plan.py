"""An experiment made ready to run: its files read and its settings checked, with no device touched."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.calibration_file import Calibration, ErrorTable, load_calibration
from beamrig.beamforming.omp import HybridWeights
from beamrig.experiment import EndName, Experiment, end_profile
from beamrig.experiment.training import Precoding, Training
from beamrig.link.selection import ENDS, check_fixed_beams, with_beam_tables, with_implied_keys
from beamrig.link.timing_rules import load_rules
from beamrig.numerics.random_streams import derive_key
from beamrig.protocol.strategy import BeamTables, CodebookFiles, Needs, Outline, Setup, Strategy
from beamrig.sequencer.engine import SequencerOptions
from beamrig.sequencer.exchange import Halves, start
from beamrig.strategies.registry import SHIPPED, find_strategy
from beamrig.strategies.selectable import beam_number, selectable
from beamrig_drivers.frontend import TICKS_PER_US, Pacing
from beamrig_profiles import InputError, Profile, limits
from beamrig_profiles.arrays import Real
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.exports import CodebookFile, read_codebook
from beamrig_profiles.io.memory import as_path
from beamrig_profiles.io.settings import validate

_PATTERN_BAND = 0.1  # a patch keeps its pattern within about this fraction of its frequency
_PILOTS_A_STREAM = 8  # with fewer, the fit of the effective channel leaves too little to estimate the noise
_NARROWEST_HZ = 10_000  # a band below this was meant in MHz or GHz


@dataclass(frozen=True, eq=False)
class Plan:
    """Can be sent to another process or machine, which then needs none of the experiment's files.

    training: the experiment's, with the strategy's defaults filled in.
    """

    experiment: Experiment
    bs: AntennaArray
    ms: AntennaArray
    training: Training
    streams: int
    pacing: Pacing
    warnings: tuple[str, ...] = ()
    codebooks: CodebookFiles = (None, None)
    beam_patterns: BeamTables = (None, None)
    band: Band = ONE_TONE

    def strategy(self) -> Strategy:
        return find_strategy(self.training.strategy)

    @property
    def needs(self) -> Needs:
        return self.strategy().needs

    @property
    def slots_take_time(self) -> bool:
        """Whether an emulator's clock, which goes by the profiles, knows how long a slot lasts."""
        return bool(self.ms.profile.timing.capture_ns or self.pacing.period_ticks)

    @property
    def words_per_slot(self) -> int:
        """Of each chain, over all subcarriers."""
        return self.band.subcarriers * self.ms.profile.baseband.words_per_slot

    @property
    def has_fixed_beams(self) -> bool:
        return bool(self.bs.profile.rf.fixed_beams or self.ms.profile.rf.fixed_beams)

    @property
    def array_ends(self) -> tuple[EndName, ...]:
        """The ends that measure a direction: by their array, or by a table of their beams."""
        ends = zip(ENDS, (self.bs, self.ms), self.beam_patterns, strict=True)
        return tuple(
            end for end, array, table in ends if array.view.axes or (table and table.azimuth_deg is not None)
        )

    def beam_numbers(self, precoder: HybridWeights, combiner: HybridWeights) -> dict[str, int | None]:
        """A Result's `bs_beam` and `ms_beam`, if the strategy ends on beams that it selects."""
        if not self.needs.codebook_files:
            return {}
        banks = (selectable(self.setup(), end) for end in ENDS)
        return dict(zip(("bs_beam", "ms_beam"), map(beam_number, banks, (precoder, combiner)), strict=True))

    def setup(self, trial: int = 0, mean_gain: float = 1.0) -> Setup:
        key = strategy_key(self.experiment, trial)
        return Setup(
            self.bs, self.ms, self.training, key, mean_gain, self.codebooks, self.beam_patterns, self.band
        )

    def halves(self, trial: int = 0, mean_gain: float = 1.0) -> Halves:
        """The strategy's two halves for one training, each run as far as its first request."""
        strategy, setup = self.strategy(), self.setup(trial, mean_gain)
        return start(strategy.bs(setup), strategy.ms(setup))

    def outline(self) -> Outline | None:
        """None for a strategy that gives none."""
        outline = self.strategy().outline
        return outline(self.setup()) if outline else None

    def outputs(self, mean_gain: float = 1.0) -> list[Real] | None:
        """How the MS reads an RF matrix: see `Display.outputs`."""
        if declared := self.strategy().display.outputs:
            return declared(self.setup(0, mean_gain))
        return [np.ones(self.ms.chains)] if self.training.receive == "sequential" else None

    def options(self, mean_gain: float = 1.0) -> SequencerOptions:
        mode, direct = self.experiment.link.mode, self.training.loading == "direct"
        staged = not self.needs.steady_level
        return SequencerOptions(
            mode, direct, self.pacing, mean_gain, self.training.snr_db, staged, band=self.band
        )


def strategy_key(experiment: Experiment, trial: int = 0) -> int:
    """The seed that both halves share. The channel's cannot be had from it."""
    return derive_key(experiment.seed, trial, "strategy")


def with_defaults(strategy: Strategy, setup: Setup) -> Setup:
    """The setup with the strategy's defaults for the `[training]` keys that are unset, or "auto"."""
    given = setup.training.model_dump(exclude_unset=True, exclude_none=True)
    given = {key: value for key, value in given.items() if value != "auto"}
    defaults = strategy.defaults(setup) if strategy.defaults else {}
    training = validate(Training, {**defaults, **given}, lambda key: "the strategy's defaults")
    return replace(setup, training=training)


def end_calibration(experiment: Experiment, end: EndName) -> Calibration | ErrorTable | None:
    """The calibration that the experiment names for that end, checked against its board."""
    file = (experiment.bs if end == "bs" else experiment.ms).calibration
    return None if file is None else load_calibration(as_path(file), end, end_profile(experiment, end))


def end_array(experiment: Experiment, end: EndName) -> AntennaArray:
    """That end's array, with its overrides and calibration."""
    calibration = end_calibration(experiment, end)
    return antenna_array(end_profile(experiment, end), None if calibration is None else calibration.errors)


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


def check_time_passes(experiment: Experiment, ms: Profile) -> None:
    """Refuses impairments that grow with time on an emulator whose slots would take none."""
    keys = experiment.emulator.timed_keys()
    if keys and not (ms.timing.capture_ns or pacing_of(experiment).period_ticks):
        raise InputError(
            f"{' and '.join(keys)} would do nothing, since {ms.name} has no timing.capture_ns, and its slots take "
            "no time; set ms.timing.capture_ns, or timing.slot_us"
        )


def prepare(experiment: Experiment) -> Plan:
    """Reads the files that the experiment names, and checks it."""
    experiment = with_implied_keys(experiment)
    bs, ms = end_array(experiment, "bs"), end_array(experiment, "ms")
    return plan_for(
        experiment,
        bs,
        ms,
        pacing_of(experiment),
        lambda end, file, profile: read_codebook(file, profile, "tx" if end == "bs" else "rx"),
    )


def plan_for(
    experiment: Experiment,
    bs: AntennaArray,
    ms: AntennaArray,
    pacing: Pacing,
    read: Callable[[EndName, str, Profile], CodebookFile],
    resolved: Mapping[str, Any] | None = None,
    locate: Callable[[EndName, str], Path] = lambda end, name: as_path(name),
) -> Plan:
    """Checks the experiment against these two ends. `read` fetches an end's codebook file, if one is needed.

    `resolved` holds the values that a recorded run took for the `[training]` keys that the experiment leaves open.
    `locate` finds an end's table of beam patterns.
    """
    check_directions(bs.profile, ms.profile)
    bs, ms = (
        end.within(experiment.training.azimuth_deg, experiment.training.elevation_deg) for end in (bs, ms)
    )
    strategy, warnings = find_strategy(experiment.training.strategy), list[str]()
    band = experiment.band.between(bs.profile, ms.profile)
    if band.wide and not strategy.needs.wideband:
        takers = ", ".join(name for name in SHIPPED if find_strategy(name).needs.wideband)
        experiment.band.refuse_wide(
            f"the strategy {experiment.training.strategy}", f", or training.strategy to one of {takers}"
        )
    check_fixed_beams(experiment, Setup(bs, ms, experiment.training), strategy.needs)

    def codebook(end: EndName, file: str | None, array: AntennaArray) -> CodebookFile | None:
        if file is None or not strategy.needs.codebook_files:
            return None
        try:
            return read(end, file, array.profile)
        except InputError as error:
            raise InputError(f"{end}.codebook: {error}") from None

    warnings += _mistuned_patterns(bs) + _mistuned_patterns(ms)
    codebooks = codebook("bs", experiment.bs.codebook, bs), codebook("ms", experiment.ms.codebook, ms)
    warnings += [note for file in codebooks if file for note in file.warnings]
    warnings += _unused_files(experiment, strategy.needs)
    warnings += _other_bands(bs.profile, ms.profile) + _long_symbols(ms.profile, band)
    warnings += _unused_width(experiment)
    training = experiment.training
    if resolved:
        given = {
            key: value for key, value in training.model_dump(exclude_unset=True).items() if value != "auto"
        }
        training = validate(Training, {**resolved, **given}, lambda key: "the recording's training keys")
    setup = Setup(bs, ms, training, codebooks=codebooks, band=band)
    if strategy.needs.beam_patterns:  # the defaults give the number of beams, and then depend on the tables
        tables = with_beam_tables(experiment, with_defaults(strategy, setup), locate).beam_patterns
        setup = replace(setup, beam_patterns=tables)
    training = with_defaults(strategy, setup).training
    streams = _streams(experiment.precoding, training, strategy.needs, bs.chains, ms.chains)
    wanted = min(training.paths, strategy.needs.streams or training.paths)
    if (
        "paths" in experiment.training.model_fields_set
        and not experiment.precoding.streams
        and streams < wanted
    ):
        warnings.append(
            f"precoding.streams is {streams}, not training.paths, since an end has no more RF chains; "
            f"set precoding.streams = {streams} if that is meant"
        )
    plan = Plan(
        experiment, bs, ms, training, streams, pacing, tuple(warnings), codebooks, setup.beam_patterns, band
    )
    _check_size(plan)
    return plan


def _unused_files(experiment: Experiment, needs: Needs) -> list[str]:
    notes = []
    for key, need, what, why in (
        ("codebook", "codebook_files", "codebook file", "makes its own beams"),
        ("beam_patterns", "beam_patterns", "table of beam patterns", "learns from none"),
    ):
        if (getattr(experiment.bs, key) or getattr(experiment.ms, key)) and not getattr(needs, need):
            takers = " or ".join(name for name in SHIPPED if getattr(find_strategy(name).needs, need))
            notes.append(
                f"the {what} is not used, since {experiment.training.strategy} {why}; "
                f"set training.strategy to {takers}"
            )
    return notes


def _mistuned_patterns(array: AntennaArray) -> list[str]:
    pattern, carrier_hz = array.pattern, array.profile.carrier_hz
    if not pattern or not pattern.frequency_hz or abs(pattern.frequency_hz / carrier_hz - 1) < _PATTERN_BAND:
        return []
    return [
        f"{pattern.source} is for {pattern.frequency_hz / 1e9:g} GHz, and {array.profile.name} works at "
        f"{carrier_hz / 1e9:g} GHz; give a pattern for that carrier, or correct the profile's carrier_hz"
    ]


def symbol_ticks(ms: Profile, band: Band) -> int:
    """Subcarriers B/K apart are told apart only in K/B seconds, and each of a slot's words takes that long."""
    return math.ceil(round(1e9 * band.max_delay_s * ms.baseband.words_per_slot, 3))


def _unused_width(experiment: Experiment) -> list[str]:
    if experiment.band.width_hz is None or "subcarriers" in experiment.band.model_fields_set:
        return []
    return [
        "band.width_hz alone leaves the link on one tone; to train over the band, set band.subcarriers, such as 32"
    ]


def _long_symbols(ms: Profile, band: Band) -> list[str]:
    needed, capture_ns = symbol_ticks(ms, band), ms.timing.capture_ns
    if not band.wide or not capture_ns or needed <= capture_ns:
        return []
    if band.width_hz < _NARROWEST_HZ:
        return [
            f"band.width_hz = {band.width_hz:g} is too narrow to tell any delay; give the width in Hz, such as 400e6"
        ]
    return [
        f"{band} take {needed:,} ns to tell apart in a slot, and {ms.name} captures for {capture_ns:,} ns, so a real "
        f"board would need more than this air time; set ms.timing.capture_ns = {needed}, or use fewer subcarriers"
    ]


def _other_bands(bs: Profile, ms: Profile) -> list[str]:
    """A single antenna whose profile is only assumed, such as `horn`, stands for one of any band."""
    generic = any(end.array.elements == 1 and end.timing.assumed for end in (bs, ms))
    if generic or abs(bs.carrier_hz - ms.carrier_hz) <= (bs.bandwidth_hz + ms.bandwidth_hz) / 2:
        return []
    return [
        f"{bs.name} sends at {bs.carrier_hz / 1e9:g} GHz and {ms.name} listens at {ms.carrier_hz / 1e9:g} GHz, so "
        "real boards would hear nothing, or wrong angles; give both profiles the carrier_hz that is on the air"
    ]


def _streams(data: Precoding, training: Training, needs: Needs, bs_chains: int, ms_chains: int) -> int:
    """N_S: as set, or else one for each path, as far as the chains and the strategy allow."""
    most = min(bs_chains, ms_chains)
    streams = data.streams or min(training.paths, most, needs.streams or most)
    if needs.streams and streams > needs.streams:
        raise InputError(
            f"precoding.streams = {streams}: {training.strategy} finds beams for "
            f"{'one stream' if needs.streams == 1 else f'{needs.streams} streams'}; set it to {needs.streams}"
        )
    if streams > most:
        raise InputError(
            f"precoding.streams = {streams} needs as many RF chains at each end, and the BS has {bs_chains} "
            f"and the MS {ms_chains}; set it to {most} or fewer"
        )
    if 0 < data.pilots < _PILOTS_A_STREAM * streams:
        raise InputError(
            f"precoding.pilots = {data.pilots} is too few for {streams} streams; "
            f"use at least {_PILOTS_A_STREAM * streams}, or 0 to leave the verification out"
        )
    return streams


def _check_size(plan: Plan) -> None:
    outline, ms = plan.outline(), plan.ms
    slots = sum(round_.slots for round_ in outline.rounds) if outline else 0
    if slots > limits.SLOTS:
        raise InputError(
            f"these training settings take {slots:,} slots, past the limit of {limits.SLOTS:,}; "
            "lower training.resolution, training.branching or training.paths"
        )
    slots = (slots or plan.training.slots or 0) + plan.experiment.precoding.pilots
    if (size := 4 * slots * ms.chains * plan.words_per_slot) > limits.SAMPLE_BYTES:
        raise InputError(
            f"{slots:,} slots and pilots on {ms.profile.name} give {size:,} bytes of samples, past the limit of "
            f"{limits.SAMPLE_BYTES:,}; use fewer, or lower its baseband.words_per_slot"
            + (" or band.subcarriers" if plan.band.wide else "")
        )
