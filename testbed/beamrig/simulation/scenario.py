"""The truth of an experiment: the scene that an emulator plays, and what scoring compares with."""

from dataclasses import dataclass, replace

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, from_angles
from beamrig.antenna.paths import Paths
from beamrig.beamforming.tiling import Tree, grid_sectors, tree_sectors
from beamrig.channels import diagnostics
from beamrig.channels.element_errors import element_errors
from beamrig.channels.frames import seen_by
from beamrig.channels.kinds import channel_kind
from beamrig.channels.readers.path_lists import PathLists
from beamrig.channels.source import ChannelSource, open_channel
from beamrig.experiment import EndName, Experiment
from beamrig.experiment.emulator import Emulator
from beamrig.experiment.training import Training
from beamrig.link.plan import check_time_passes, with_defaults
from beamrig.numerics.units import LIGHT_M_PER_S
from beamrig.protocol.strategy import Setup, Strategy
from beamrig.simulation.fixed_beams import true_antennas
from beamrig.strategies.registry import find_strategy
from beamrig_drivers.frontend import TICKS_PER_US
from beamrig_drivers.simulator import Carrier, Interferers, Motion, Scene, TimingFaults
from beamrig_drivers.simulator.scene import MOVING_PATHS
from beamrig_profiles import InputError, Profile, limits
from beamrig_profiles.arrays import Complex


@dataclass(frozen=True, eq=False)
class Truth:
    """One trial's truth.

    Parameters
    ----------
    channel : [MS element, BS element]
        H as the data sees it, element errors included. On a wideband link it has a subcarrier axis in front.
    paths
        Its paths in each array's own frame, where it has any to list.
    interference : [MS element, interferer]
        Each one's amplitude at the antennas, over the noise's.
    snapshot, warnings
        For the user of a single run: which part of a file this is, and what casts doubt on the channel.
    """

    scene: Scene
    channel: Complex
    paths: Paths | None = None
    interference: Complex | None = None
    snapshot: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Scenario:
    """An experiment's channel source with every file read, so that it can be sent to another machine.

    beams: each end's fixed beams [port, element], where they lie behind an array. notes: warnings of its own.
    """

    experiment: Experiment
    bs: Profile
    ms: Profile
    source: ChannelSource
    bs_errors: Complex | None
    ms_errors: Complex | None
    carrier: Carrier | None
    faults: TimingFaults | None
    beams: tuple[Complex | None, Complex | None] = (None, None)
    notes: tuple[str, ...] = ()

    def truth(self, trial: int = 0) -> Truth:
        return self.truth_of(*self.source.draw(trial), trial)

    def truth_of(self, channel: Complex, paths: Paths | None, trial: int = 0) -> Truth:
        """From what the source draws."""
        channel = self.at_ports("ms", self.at_ports("bs", channel.swapaxes(-1, -2)).swapaxes(-1, -2))
        motion = self._motion(paths) if paths else None
        others = self._interferers(trial)
        seed, noise_cdb = self.experiment.seed, round(100 * self.experiment.emulator.noise_error_db)
        scene = Scene(
            channel, seed, trial, self.carrier, motion, others, self.faults, noise_cdb, band=self.source.band
        )
        if self.source.kind == "log":  # its unit is its own, so for the rates its best beam has a gain of 1
            return Truth(replace(scene, logged=True), channel / (np.abs(channel).max() or 1))
        listed = None if paths is None else self.source.comparable(paths)
        return Truth(scene, channel, listed, others.amplitudes if others and others.in_data else None)

    def annotated_truth(self, trial: int = 0) -> Truth:
        """The `truth` with its `snapshot` and `warnings`, which a sweep's trials do without."""
        truth = self.truth(trial)
        warnings = *self._warnings(trial), *diagnostics.of_snapshot(self.source, trial, truth.paths)
        return replace(truth, snapshot=diagnostics.snapshot_label(self.source, trial), warnings=warnings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that hold for every trial."""
        return self._warnings(None)

    def _warnings(self, trial: int | None) -> tuple[str, ...]:
        notes = diagnostics.of_source(self.source, self.experiment.precoding.snr_db)
        notes += diagnostics.of_delays(self.source, trial)
        if _has_doppler(self.source) and not (self.ms.timing.capture_ns or self.experiment.timing.slot_us):
            notes.append(
                f"channel.file has Doppler shifts, but {self.ms.name} has no timing.capture_ns, so its slots take "
                "no time and the paths barely turn; give it one, or set timing.slot_us"
            )
        return *notes, *self.notes

    def mean_gain(self, trial: int = 0) -> float:
        """γ̄: the long-term mean SNR at 0 dB that a link would know, never the fading; 1 without a budget."""
        return self.source.mean_gain(trial)

    def at_ports(self, end: EndName, rows: Complex) -> Complex:
        """From rows [..., element, any], through that end's element errors and then its fixed beams, if it has any."""
        errors, beams = (self.bs_errors, self.beams[0]) if end == "bs" else (self.ms_errors, self.beams[1])
        rows = rows if errors is None else errors[:, None] * rows
        return rows if beams is None else beams @ rows

    def _motion(self, paths: Paths) -> Motion | None:
        """A path's Doppler shift is its own, plus v·u/λ for the MS's velocity v and the direction of arrival u."""
        keys, source = self.experiment.emulator, self.source
        if not keys.speed_mps and (paths.doppler_hz is None or not paths.doppler_hz.any()):
            return None
        along = paths.aoa_sin  # unless it is given a heading, the MS moves along its own y axis
        if keys.heading_deg is not None:
            along = (
                paths.arrivals @ seen_by(source.keys.ms_orientation_deg, from_angles(*keys.heading_deg))[0]
            )
        doppler_hz = along * (keys.speed_mps * source.carrier_hz / LIGHT_M_PER_S)
        if source.band.wide:
            offsets_hz = source.band.offsets_hz
            sent = source.bs.band_response(paths.departures, offsets_hz)
            heard = (
                source.ms.band_response(paths.arrivals, offsets_hz) * paths.band_gains(offsets_hz)[:, None]
            )
        else:
            sent, heard = (
                source.bs.response(paths.departures),
                source.ms.response(paths.arrivals) * paths.gain,
            )
        return Motion(
            self.at_ports("bs", sent),
            self.at_ports("ms", heard),
            doppler_hz if paths.doppler_hz is None else doppler_hz + paths.doppler_hz,
            _ticks(keys.data_at_us),
        )

    def _interferers(self, trial: int) -> Interferers | None:
        """The other stations send data throughout, at the link's own data power."""
        heard, when = self.source.interference(trial), self.experiment.channel.interference
        if heard is None:
            return None
        amplitudes = self.at_ports("ms", heard) * 10 ** (self.experiment.precoding.snr_db / 20)
        return Interferers(amplitudes, in_training=when != "data", in_data=when != "training")


def load_scenario(experiment: Experiment, bs: Profile, ms: Profile) -> Scenario:
    """Reads and checks the files that the channel and the impairments name."""
    keys, seed = experiment.emulator, experiment.seed
    check_time_passes(experiment, ms)
    (sender, receiver), notes = true_antennas(experiment, bs, ms)
    arrays = sender.array, receiver.array
    if channel_kind(experiment.channel) == "log":
        experiment.band.refuse_wide("a log of beams")
    band = experiment.band.between(bs, ms)
    source = open_channel(experiment.channel, seed, *arrays, _grids(experiment, *arrays), band)
    if keys.speed_mps and source.kind == "matrix":
        raise InputError("emulator.speed_mps moves each path, and matrices have none; use a list of paths")
    if isinstance(source.stored, PathLists) and np.diff(source.stored.starts).max() > MOVING_PATHS:
        cause = "emulator.speed_mps" if keys.speed_mps else "doppler_hz" if _has_doppler(source) else None
        if cause:
            raise InputError(f"{cause} moves at most {MOVING_PATHS:,} paths; drop the file's weakest")
    if band.wide and (keys.speed_mps or _has_doppler(source)):
        _check_moving_size(source)
    bs_errors = element_errors(keys, "bs", sender.array.elements, seed)
    ms_errors = element_errors(keys, "ms", receiver.array.elements, seed)
    impairments = bs_errors, ms_errors, _carrier(keys), _faults(keys)
    return Scenario(experiment, bs, ms, source, *impairments, (sender.beams, receiver.beams), notes)


def _check_moving_size(source: ChannelSource) -> None:
    """Moving paths are played one by one, so the emulator holds each one's response on each subcarrier."""
    stored = source.stored
    paths = int(np.diff(stored.starts).max()) if isinstance(stored, PathLists) else len(source.unscaled(0))
    most = limits.BAND_COEFFICIENTS // (max(paths, 1) * max(source.bs.elements, source.ms.elements))
    if source.band.subcarriers > most:
        raise InputError(
            f"band.subcarriers = {source.band.subcarriers} is too many for {paths:,} moving paths between these "
            f"arrays; use at most {max(most, 1)}, or fewer paths"
        )


def _has_doppler(source: ChannelSource) -> bool:
    shifts = source.stored.paths.doppler_hz if isinstance(source.stored, PathLists) else None
    return shifts is not None and bool(shifts.any())


def _grids(
    experiment: Experiment, bs: AntennaArray, ms: AntennaArray
) -> tuple[Directions | None, Directions | None]:
    """The directions that a random channel's departures and arrivals are held to."""
    training, departures, arrivals = experiment.training, None, None
    if experiment.channel.on_grid:
        bs, ms = (end.within(training.azimuth_deg, training.elevation_deg) for end in (bs, ms))
        strategy = find_strategy(training.strategy)
        training = with_defaults(strategy, Setup(bs, ms, training)).training
        departures, arrivals = (_training_grid(strategy, training, end) for end in (bs, ms))
    if training.aoa_grid_deg is not None:
        arrivals = from_angles(np.linspace(*training.aoa_grid_deg))
    return departures, arrivals


def _training_grid(strategy: Strategy, training: Training, array: AntennaArray) -> Directions:
    """The leaves of the strategy's tree of sectors if it searches one, and else an even grid. On a line they agree."""
    if strategy.display.search is None or array.view.axes < 2:
        sectors = grid_sectors(array, training.resolution)
    else:
        sectors = tree_sectors(array, Tree(training.resolution, training.branching, training.paths))[-1]
    directions = array.view.directions(sectors.centres[array.view.contains(sectors.centres)])
    return directions[array.covers(directions)]


def _carrier(keys: Emulator) -> Carrier | None:
    if not (keys.carrier_offset_hz or keys.linewidth_hz or keys.phase_jumps):
        return None
    return Carrier(keys.carrier_offset_hz, keys.linewidth_hz, keys.phase_jumps, keys.carrier_tracked)


def _faults(keys: Emulator) -> TimingFaults | None:
    late, slow = (
        {slot: _ticks(us) for slot, us in delays} for delays in (keys.late_slots, keys.slow_turnarounds)
    )
    faults = TimingFaults(late, frozenset(keys.dropped_slots), slow, _ticks(keys.jitter_us))
    return None if faults == TimingFaults() else faults


def _ticks(microseconds: float) -> int:
    return round(microseconds * TICKS_PER_US)
