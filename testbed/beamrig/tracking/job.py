"""`track`: takes frames on one open link, moves an emulator's channel between them, and scores and stores each."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from beamrig.antenna.paths import Paths
from beamrig.api.devices import SIMULATED, Device, fitted_bench, is_simulated
from beamrig.api.run import connect
from beamrig.experiment import Experiment
from beamrig.experiment.loading import experiment_from
from beamrig.link.diagnostics import OTHER_SCENE
from beamrig.link.frames import frame_outline, frames
from beamrig.link.plan import Plan, prepare
from beamrig.link.result import Result
from beamrig.link.steps import Link, open_link
from beamrig.numerics.notebook import notebook_progress
from beamrig.simulation.moving import MovingScenario
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.scoring import pair_gains, score
from beamrig.tracking.interrupts import Uninterrupted
from beamrig.tracking.reader import stored_rows
from beamrig.tracking.result import Totals, TrackResult
from beamrig.tracking.rows import TRUE_BEAMS, TrackedFrame, row_of
from beamrig.tracking.tape import Taping
from beamrig.tracking.writer import TrackWriter
from beamrig_drivers.frontend import FrontEnd, begin_frame
from beamrig_drivers.simulator.channel_emulator import ChannelEmulator
from beamrig_profiles import BeamrigError, InputError

MODEL_FRAMES = 1000
"""How long a track of a random channel in this process lasts, unless it is told: ten of its blockages."""

_FILE_ENDS = (
    "the track ends here, with the last snapshot of channel.file; give a file with a snapshot for each frame from "
    "channel.index on, or none for a random channel that moves"
)

Watcher = Callable[[TrackedFrame], object]


class TrackOptions(NamedTuple):
    """As the parameters of `track`."""

    frames: int | None = None
    out: Path | None = None
    save_weights: bool = False
    real_time: bool = False


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with what the track had come to. `endless` if there was no other way to end it."""

    def __init__(self, result: TrackResult, endless: bool) -> None:
        super().__init__()
        self.result, self.endless = result, endless


def track(
    experiment: Experiment | str | Path | None = None,
    *,
    frames: int | None = None,
    out: str | Path | None = None,
    bs: Device = SIMULATED,
    ms: Device = SIMULATED,
    receiver: Device | None = None,
    channel: ArrayLike | Paths | Sequence[Paths] | None = None,
    save_weights: bool = False,
    real_time: bool = False,
    on_frame: Watcher | None = None,
) -> TrackResult:
    """Trains a link in frame 0, and then keeps it up with a few slots in each frame.

    Parameters
    ----------
    experiment, bs, ms, receiver
        As for `run`. The table [tracking] has the tracker, its slots, and how a random channel moves.
    frames
        The most to take. Without it, a channel file is played to its end and a simulated model for 1,000 frames.
        On devices the track then goes on until Ctrl-C, which returns the result.
    out
        A new folder, which gets each frame as it ends. Without one, `table` takes about 400 bytes a frame in memory.
    channel : [frame, N_MS, N_BS], or a list of Paths
        The true channel of each frame, in place of the experiment's.
    save_weights
        Also writes each frame's weights to `out`/weights.npz.
    real_time
        Makes a simulation wait for `tracking.interval_ms`, as lab boards do.
    on_frame
        Is called with each finished `TrackedFrame`.

    Examples
    --------
    >>> result = track(frames=80)
    >>> result.frames, result.slots <= 6
    (80, True)
    """
    options = TrackOptions(frames, None if out is None else Path(out), save_weights, real_time)
    progress = notebook_progress("frames")

    def watch(frame: TrackedFrame) -> None:
        progress(frame.number + 1, frame.total)
        if on_frame is not None:
            on_frame(frame)

    try:
        return run_track(experiment_from(experiment, channel), (bs, ms, receiver), options, watch)
    except Interrupted as stop:
        if stop.endless:
            return stop.result
        raise KeyboardInterrupt from None


def run_track(
    experiment: Experiment,
    devices: tuple[Device, Device, Device | None],
    options: TrackOptions,
    watch: Watcher,
) -> TrackResult:
    """`devices` are the BS, the MS and an instrument. Ctrl-C raises Interrupted, once the files are whole."""
    experiment.band.refuse_wide("track")
    if options.frames is not None and not (isinstance(options.frames, Integral) and options.frames > 0):
        raise InputError(f"frames = {options.frames!r} is no number of frames; give a whole number from 1 up")
    if options.save_weights and options.out is None:
        raise InputError(
            "the weights are saved in the track's folder; give one with --out, or out= in Python"
        )
    with fitted_bench(experiment, *devices) as bench:
        return _Track(prepare(bench.experiment), bench.bs, bench.ms, options, watch).run()


class _Air:
    """Moves an emulator's channel, and knows the truth for as long as the emulator plays this experiment's."""

    def __init__(self, plan: Plan, moving: MovingScenario, receiver: FrontEnd, in_process: bool) -> None:
        self._plan, self._moving, self._receiver, self._in_process = plan, moving, receiver, in_process
        self.known = self._moves = self._emulated = False

    def begin(self, frame: int, link: Link) -> None:
        if not frame:
            self.known = self._moves = self._emulated = bool(link.sequencer.opened.ms.scene)
        if self._moves:
            scene = begin_frame(self._receiver, frame)
            self._moves = bool(scene)
            self.known = self.known and (self._in_process or scene == self._digest(frame))

    def _digest(self, frame: int) -> bytes:
        scene = self._moving.truth(frame).scene
        return ChannelEmulator(self._plan.bs.profile, self._plan.ms.profile, scene).digest

    def scored(self, frame: int, result: Result) -> Result:
        if self.known:
            return score(result, self._plan, self._moving.truth(frame))
        if not self._emulated:
            return result
        self._emulated = False  # it is said once
        still = "the emulator's channel does not move, and no rates are known; serve it with this release"
        return replace(result, warnings=(*result.warnings, OTHER_SCENE if self._moves else still))

    def best_beams(self, frame: int, result: Result) -> dict[str, int]:
        """For the ends that select a beam, the one that the loss is counted from."""
        if result.loss_db is None:
            return {}
        gains = pair_gains(self._plan, self._moving.truth(frame))
        pairs = zip(
            TRUE_BEAMS,
            divmod(int(gains.argmax()), gains.shape[1]),
            (result.bs_beam, result.ms_beam),
            strict=True,
        )
        return {name: best for name, best, chosen in pairs if chosen is not None}


class _Pace:
    """The frames' times. In real time it waits for each, and a late frame puts off all that follow."""

    def __init__(self, interval_s: float, waits: bool, virtual: bool) -> None:
        self._interval_s, self._waits, self._virtual = interval_s, waits, virtual
        self._began = self._due = time.monotonic()

    def begin(self, frame: int) -> float:
        now = time.monotonic()
        if self._waits and now < self._due:
            time.sleep(self._due - now)
        self._due = max(self._due, now) + self._interval_s
        if self._virtual or not frame:
            return round(frame * self._interval_s, 9)
        return round(time.monotonic() - self._began, 6)


class _Track:
    """Making one refuses what cannot be done, before a device opens."""

    def __init__(self, plan: Plan, bs: Device, ms: Device, options: TrackOptions, watch: Watcher) -> None:
        self._plan, self._options, self._watch = plan, options, watch
        frame_outline(plan)
        self._moving = MovingScenario(load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile))
        self._mean_gain = self._moving.scenario.mean_gain(0)
        self._training = plan.halves(0, self._mean_gain)
        self._in_process = is_simulated(bs) and is_simulated(ms)
        self._devices = connect(bs, ms, plan.bs.profile, plan.ms.profile, self._moving.scene)
        self._writer = options.out and TrackWriter(options.out, plan, options.save_weights)
        stored = None if options.out is None else partial(stored_rows, options.out.absolute(), plan)
        self._totals, self._taping = Totals(plan, stored), Taping()
        self._total = options.frames

    def run(self) -> TrackResult:
        shield = Uninterrupted()
        try:
            observe = self._taping if self._writer else None
            with open_link(self._plan, *self._devices, mean_gain=self._mean_gain, observe=observe) as link:
                self._take_frames(link, shield)
        except BaseException as error:
            endless = self._total is None and self._totals.frames > 0
            result = self._totals.result(endless and isinstance(error, KeyboardInterrupt))
            with contextlib.suppress(InputError):  # on a full disk, the first fault is the one to tell of
                self._finish(result, shield)
            if isinstance(error, KeyboardInterrupt):
                raise Interrupted(result, endless) from None
            if isinstance(error, BeamrigError) and result.frames:
                where = f" Frames 0-{result.frames - 1} are in {self._options.out}." * bool(self._writer)
                error.args = (f"in frame {result.frames}: {str(error).rstrip('.')}.{where}",)
            raise
        else:
            return self._finish(self._totals.result(True), shield)
        finally:
            shield.restore()

    def _finish(self, result: TrackResult, shield: Uninterrupted) -> TrackResult:
        if self._writer:
            with shield:
                self._writer.finish(result)
        return result

    def _take_frames(self, link: Link, shield: Uninterrupted) -> None:
        plan, opened = self._plan, link.sequencer.opened
        if self._writer:
            self._writer.begin(opened, self._mean_gain, self._in_process)
        air, virtual = _Air(plan, self._moving, self._devices[1], self._in_process), bool(opened.ms.scene)
        pace = _Pace(
            plan.experiment.tracking.interval_ms / 1e3, self._options.real_time or not virtual, virtual
        )
        taken = frames(link, self._training, mean_gain=self._mean_gain, verified=True)
        for number in count():
            time_s = pace.begin(number)
            air.begin(number, link)
            if not number:
                self._find_end(air.known)
            event, result = next(taken)
            result = air.scored(number, result)
            if number + 1 == self._total and self._total < (self._options.frames or 2):
                result = replace(result, warnings=(*result.warnings, _FILE_ENDS))
            frame = TrackedFrame(number, self._total, time_s, event, result)
            row = row_of(frame) | air.best_beams(number, result)
            with shield:
                if self._writer:
                    self._writer.write(row, self._taping.cut(result), result)
                self._totals.add(row)
            self._watch(frame)
            if number + 1 == self._total:
                return

    def _find_end(self, known: bool) -> None:
        """A file ends the track only where it is being played."""
        asked, held = self._options.frames, self._moving.frames if known else None
        self._total = (
            min(asked or held, held) if held else asked or (MODEL_FRAMES if self._in_process else None)
        )
