"""Redoes a recording from its samples: that of a track here, and that of a run in recording/."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from beamrig.experiment import changed
from beamrig.link.frames import frames
from beamrig.link.plan import Plan
from beamrig.link.result import Result
from beamrig.link.steps import open_link
from beamrig.protocol.strategy import Strategy
from beamrig.protocol.tracker import Tracker
from beamrig.recording.playback import replay_recording
from beamrig.recording.reader import read_recording
from beamrig.tracking.reader import (
    StoredTrack,
    open_track,
    rescue_weights,
    stored_frames,
    stored_rows,
    track_folder,
)
from beamrig.tracking.result import Totals, TrackResult
from beamrig.tracking.rows import SCORES, Row, TrackedFrame, row_of
from beamrig.tracking.tape import OffTape, Tape, TapeFrontEnd, Taping
from beamrig_profiles import InputError
from beamrig_profiles.io.memory import names_an_object

_DEPARTS = (
    "in frame {} the replay asks for other slots or ends on other weights than were recorded, so from there on the "
    "frames are given as they were recorded; to redo them, use the release and the tracker that made them"
)
_NOT_RUN = (
    "the {0} was an object, whose code is not in the recording, so the frames are given as they were recorded; to "
    "redo them from the samples, call beamrig.replay(folder, {0}=...)"
)


def replay(
    folder: str | Path, *, strategy: Strategy | None = None, tracker: Tracker | None = None
) -> Result | Any:
    """Redoes a recorded run or track from its samples, with no device. A track gives a TrackResult.

    Parameters
    ----------
    strategy, tracker
        Run in place of the recorded ones, and must ask for the same slots. A recording holds no code, so without
        this, one that was given as an object is not run, and its recorded estimates are taken.

    Examples
    --------
    >>> import beamrig
    >>> beamrig.run(out="recorded").paths == replay("recorded").paths
    True
    """
    if track_folder(folder):
        return replay_track(open_track(folder, strategy), strategy is not None, tracker)
    if tracker is not None:
        raise InputError(f"{folder} holds no track, so it has no use for a tracker; leave it out")
    return replay_recording(read_recording(Path(folder), strategy))


def replay_track(track: StoredTrack, has_strategy: bool, tracker: Tracker | None) -> TrackResult:
    folder, plan = track.header.folder, track.header.plan
    if tracker is not None:
        keys = changed(plan.experiment, {"tracking.tracker": tracker}).tracking
        plan = replace(plan, experiment=plan.experiment.model_copy(update={"tracking": keys}))
    notes = []
    if names_an_object(plan.experiment.tracking.tracker) and tracker is None:
        notes.append(_NOT_RUN.format("tracker"))
    if names_an_object(plan.training.strategy) and not has_strategy:
        notes.append(_NOT_RUN.format("strategy"))
    rows = partial(stored_rows, folder, plan) if notes else partial(_rows, track, plan, notes)
    totals = Totals(plan, rows)
    for row in rows():
        totals.add(row)
    rescue_weights(folder, plan, totals.frames)
    return totals.result(totals.frames == track.ended_at, tuple(notes))


def _rows(track: StoredTrack, plan: Plan, notes: list[str]) -> Iterator[Row]:
    stored = stored_frames(track.header.folder, plan)
    return chain(_redone(track, plan, stored, notes), (row for row, _ in stored))


def _redone(
    track: StoredTrack, plan: Plan, stored: Iterator[tuple[Row, Tape]], notes: list[str]
) -> Iterator[Row]:
    """Each frame anew, up to the first that departs from its tape, which is given as recorded and noted.

    The same weights have the same scores, so those are taken over, and the true channel need not be at hand.
    """
    (bs, ms), taping, mean_gain = map(TapeFrontEnd, track.identities), Taping(), track.header.mean_gain
    with open_link(plan, bs, ms, mean_gain=mean_gain, observe=taping) as link:
        taken = frames(link, plan.halves(0, mean_gain), mean_gain=mean_gain, verified=True)
        for recorded, tape in stored:
            ms.insert(tape)
            try:
                event, result = next(taken)
                if taping.cut(result) != tape:
                    raise OffTape
            except OffTape:
                notes.append(_DEPARTS.format(recorded["frame"]))
                yield recorded
                return
            row = row_of(TrackedFrame(recorded["frame"], None, recorded["time_s"], event, result))
            yield row | {name: recorded[name] for name in (*SCORES, "warnings") if name in recorded}
