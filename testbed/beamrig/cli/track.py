from pathlib import Path
from typing import Annotated

import typer

from beamrig.api.devices import SIMULATED
from beamrig.cli.app import EndedByUser
from beamrig.cli.common import (
    AsJson,
    BsUri,
    ExperimentFile,
    MsUri,
    ReceiverUri,
    Settings,
    experiment_from,
    say,
    warn,
)
from beamrig.cli.live import live_view
from beamrig.cli.track_summary import show_track
from beamrig.tracking.job import Interrupted, TrackOptions, run_track
from beamrig.tracking.rows import TrackedFrame


def command(
    file: ExperimentFile = None,
    settings: Settings = None,
    bs: BsUri = SIMULATED,
    ms: MsUri = SIMULATED,
    receiver: ReceiverUri = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Writes each frame to this new folder as it ends.")
    ] = None,
    frames: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stops after so many frames, frame 0 included.")
    ] = None,
    save_weights: Annotated[
        bool, typer.Option("--save-weights", help="Also writes each frame's weights to DIR/weights.npz.")
    ] = False,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Makes a simulation wait for tracking.interval_ms.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Trains a link, and keeps it up through motion and blockage with a few slots a frame.

    Without --frames it plays a channel file to its end, and a simulated random channel for 1,000 frames.
    On devices it runs until Ctrl-C.
    """
    experiment, options = experiment_from(file, settings), TrackOptions(frames, out, save_weights, real_time)
    interrupt = None

    def watch(frame: TrackedFrame) -> None:
        show(frame)
        if frame.number == 0 and frame.total is None:  # the summary may be hours away
            for warning in frame.result.warnings:
                warn(warning)

    try:
        with live_view(as_json) as show:
            result = run_track(experiment, (bs, ms, receiver), options, watch)
    except Interrupted as stop:
        result, interrupt = stop.result, stop
    if result.frames:
        show_track(result, as_json)
        if out is not None and not as_json:
            say(f"recorded  in {out}; plot it with `beamrig report {out}`")
    if interrupt is not None:
        raise EndedByUser if interrupt.endless else interrupt
