"""The truth of an experiment: the scene that an emulator plays, and what scoring compares with."""

from dataclasses import dataclass

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.channels import ChannelSource, open_channel
from beamrig.channels.element_errors import element_errors
from beamrig.channels.readers.path_lists import PathLists
from beamrig.experiment import Experiment
from beamrig.experiment.emulator import Emulator
from beamrig.numerics.units import LIGHT_M_PER_S
from beamrig_drivers.frontend import TICKS_PER_US
from beamrig_drivers.simulator import Carrier, Interferers, Motion, Scene, TimingFaults
from beamrig_drivers.simulator.scene import MOVING_PATHS
from beamrig_profiles import InputError, Profile
from beamrig_profiles.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Truth:
    """One trial's truth.

    channel: H as the data sees it, [MS element, BS element], element errors included.
    paths: its paths, where it has any to list.
    interference: [MS element, interferer], each one's amplitude at the antennas over the noise's.
    """

    scene: Scene
    channel: Complex
    paths: Paths | None = None
    interference: Complex | None = None


@dataclass(frozen=True, eq=False)
class Scenario:
    """An experiment's channel source with every file read, so that it can be sent to another machine."""

    experiment: Experiment
    bs: Profile
    ms: Profile
    source: ChannelSource
    bs_errors: Complex | None
    ms_errors: Complex | None
    carrier: Carrier | None
    faults: TimingFaults | None

    def truth(self, trial: int = 0) -> Truth:
        channel, paths = self.source.draw(trial)
        channel = _through(self.ms_errors, _through(self.bs_errors, channel.T).T)
        motion = self._motion(paths) if paths and self.experiment.emulator.speed_mps else None
        others = self._interferers(trial)
        scene = Scene(channel, self.experiment.seed, trial, self.carrier, motion, others, self.faults)
        return Truth(scene, channel, paths, others.amplitudes if others and others.in_data else None)

    def mean_gain(self, trial: int = 0) -> float:
        """γ̄: the large-scale SNR at 0 dB that a link would know, never the fading; 1 without a budget."""
        return self.source.mean_gain(trial)

    def _motion(self, paths: Paths) -> Motion:
        """The MS moves along its array's axis, so a path's Doppler shift is (v/λ)·sin aoa."""
        keys, source = self.experiment.emulator, self.source
        return Motion(
            _through(self.bs_errors, source.bs.response(paths.departures)),
            _through(self.ms_errors, source.ms.response(paths.arrivals) * paths.gain),
            paths.aoa_sin * (keys.speed_mps * source.carrier_hz / LIGHT_M_PER_S),
            _ticks(keys.data_at_us),
        )

    def _interferers(self, trial: int) -> Interferers | None:
        """The other stations send data throughout, at the link's own data power."""
        heard, when = self.source.interference(trial), self.experiment.channel.interference
        if heard is None:
            return None
        amplitudes = _through(self.ms_errors, heard) * 10 ** (self.experiment.precoding.snr_db / 20)
        return Interferers(amplitudes, in_training=when != "data", in_data=when != "training")


def load_scenario(experiment: Experiment, bs: Profile, ms: Profile) -> Scenario:
    """Reads and checks the files that the channel and the impairments name."""
    keys, seed = experiment.emulator, experiment.seed
    source = open_channel(experiment.channel, seed, bs, ms, _grids(experiment, bs, ms))
    if keys.speed_mps and source.kind == "matrix":
        raise InputError("emulator.speed_mps moves each path, and matrices have none; use a list of paths")
    if (
        keys.speed_mps
        and isinstance(source.stored, PathLists)
        and np.diff(source.stored.starts).max() > MOVING_PATHS
    ):
        raise InputError(f"emulator.speed_mps moves at most {MOVING_PATHS:,} paths; drop the file's weakest")
    bs_errors = element_errors(keys, "bs", bs.array.elements, seed)
    ms_errors = element_errors(keys, "ms", ms.array.elements, seed)
    return Scenario(experiment, bs, ms, source, bs_errors, ms_errors, _carrier(keys), _faults(keys))


def _through(errors: Complex | None, rows: Complex) -> Complex:
    """diag(errors)·rows."""
    return rows if errors is None else errors[:, None] * rows


def _grids(experiment: Experiment, bs: Profile, ms: Profile) -> tuple[Real | None, Real | None]:
    """The sines that a random channel's departures and arrivals are held to."""
    training, aod, aoa = experiment.training, None, None
    if experiment.channel.on_grid:
        aod, aoa = (AntennaArray(profile).grid(training.resolution) for profile in (bs, ms))
    if training.aoa_grid_deg is not None:
        aoa = np.sin(np.radians(np.linspace(*training.aoa_grid_deg)))
    return aod, aoa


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
