"""`run`: what the command of that name does, for scripts."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beamrig.antenna.paths import Paths
from beamrig.api.devices import SIMULATED, Device, fitted_bench, is_simulated
from beamrig.experiment import Experiment
from beamrig.experiment.loading import experiment_from
from beamrig.link.diagnostics import OTHER_SCENE
from beamrig.link.plan import Plan, prepare
from beamrig.link.result import Result
from beamrig.link.steps import run_link
from beamrig.recording.writer import Recorder
from beamrig.sequencer.events import Event, Opened, Slots
from beamrig.simulation.scenario import Truth, load_scenario
from beamrig.simulation.scoring import score
from beamrig_drivers import Flag, FrontEnd
from beamrig_drivers.registry import front_end
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_drivers.simulator.channel_emulator import ChannelEmulator
from beamrig_profiles import BeamrigError, InputError, Profile


def run(
    experiment: Experiment | str | Path | None = None,
    *,
    bs: Device = SIMULATED,
    ms: Device = SIMULATED,
    out: str | Path | None = None,
    receiver: Device | None = None,
    channel: ArrayLike | Paths | Sequence[Paths] | None = None,
) -> Result:
    """Trains, estimates, precodes and verifies one link.

    Parameters
    ----------
    experiment
        A model, a TOML file, or None for the reference link.
    bs, ms
        The two ends, as URIs or drivers. Both are simulated by default.
    out
        A new folder to record the run in.
    receiver
        An instrument that takes the MS's readings.
    channel : [N_MS, N_BS], Paths, or a list of either
        The true channel to simulate, in place of the experiment's. It stands for `channel.file`.

    Examples
    --------
    >>> result = run(channel=np.ones((32, 64)))  # one path, at broadside of both arrays
    >>> round(result.paths[0].aod_deg), result.precoder_matrix.shape
    (0, (64, 3))
    """
    experiment = experiment_from(experiment, channel)
    with fitted_bench(experiment, bs, ms, receiver) as bench:
        return _run(prepare(bench.experiment), bench.bs, bench.ms, out)


def _run(plan: Plan, bs: Device, ms: Device, out: str | Path | None) -> Result:
    scenario = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile)
    truth, mean_gain = scenario.annotated_truth(), scenario.mean_gain(0)
    devices = connect(bs, ms, plan.bs.profile, plan.ms.profile, truth.scene)
    recorder = None if out is None else Recorder(Path(out), plan, mean_gain, bs == ms == SIMULATED)
    progress = _Progress(plan, truth, recorder)
    with recorder or contextlib.nullcontext():
        try:
            result = run_link(plan, *devices, mean_gain=mean_gain, observe=progress)
        except BeamrigError as error:
            error.args = (f"{str(error).rstrip('.')}.{progress.so_far()}" if progress.slots else str(error),)
            raise
        if progress.truth is not None:
            result = score(result, plan, progress.truth)
        elif progress.emulated:
            result = replace(result, warnings=(*result.warnings, OTHER_SCENE))
        if recorder is not None:
            recorder.finish(result)
    return result


def connect(
    bs: Device, ms: Device, bs_profile: Profile, ms_profile: Profile, scene: Scene
) -> tuple[FrontEnd, FrontEnd]:
    """Both drivers, not yet open. Simulated ones play `scene`."""
    simulated = [is_simulated(bs), is_simulated(ms)]
    if all(simulated):
        return simulated_link(bs_profile, ms_profile, scene)
    if simulated[0] and bs_profile.free_running:  # there is nothing to connect to, so it needs no URI
        bs, simulated[0] = "source:", False
    sender, receiver = (
        None if alone else front_end(device, end) if isinstance(device, str) else device
        for end, device, alone in zip(("bs", "ms"), (bs, ms), simulated, strict=True)
    )
    if sender is None or receiver is None:
        raise InputError(
            f"the {'BS' if sender is None else 'MS'} is simulated in this process, and has no air in common with "
            f"the other end, {ms if sender is None else bs}; give both --bs and --ms, such as `beamrig serve` prints"
            + (", or --bs source: for a free-running source" if sender is None else "")
        )
    return sender, receiver


class _Progress:
    """Follows a run: passes events to the recorder, and learns whether the devices play the known channel."""

    def __init__(self, plan: Plan, truth: Truth, recorder: Recorder | None) -> None:
        self._scene, self._recorder = (
            ChannelEmulator(plan.bs.profile, plan.ms.profile, truth.scene).digest,
            recorder,
        )
        self.truth: Truth | None = truth
        self.slots, self._last_good, self.emulated = 0, -1, False

    def __call__(self, event: Event) -> None:
        if isinstance(event, Opened):
            self.emulated = bool(event.ms.scene)
            if event.ms.scene != self._scene:
                self.truth = None
            if self._recorder is not None:
                self._recorder.begin(event, self.truth)
        elif self._recorder is not None:
            self._recorder.write(event)
        if isinstance(event, Slots):
            good = np.flatnonzero(~event.capture.flags & Flag.CLIPPED.value)
            if len(good):
                self._last_good = self.slots + int(good[-1])
            self.slots += len(event.power_db)

    def so_far(self) -> str:
        where = "" if self._recorder is None else f" Slots 0-{self.slots - 1} are in {self._recorder.folder}."
        return where if self._last_good < 0 else f" The last good slot is {self._last_good}.{where}"
