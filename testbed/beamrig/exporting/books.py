"""Chooses the beams to export, and refuses a set that the board's table or the format could not hold."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamrig.beams.aperture import Aperture, aperture
from beamrig.beams.codebook import Tree, hierarchical_codebook, level_sizes, steered_beams
from beamrig.experiment import EndName, Experiment, changed, end_profile
from beamrig.paths import degrees
from beamrig.plan import Plan, end_aperture
from beamrig.recording.playback import replay_recording
from beamrig.recording.reader import read_recording
from beamrig.training.compressive import sounding_beams
from beamrig_drivers import Pacing
from beamrig_profiles import Beams, InputError, limits
from beamrig_profiles.exports import About, Book, capacity
from beamrig_profiles.exports.book import Kind, to_pairs
from beamrig_profiles.schema import Direction

_KINDS = {
    "hierarchical": "hierarchical",
    "compressive": "compressive",
    "exhaustive": "sweep",
    "beam_sweep": "sweep",
}


class _Room(NamedTuple):
    """The beams that the board's table and the format `name` hold; None for any number."""

    end: EndName
    array: Aperture
    name: str
    table: int | None
    format: int | None

    def require(self, count: int, what: str, remedy: Callable[[int], str]) -> None:
        """`remedy` words the settings that would give no more than so many beams."""
        weights = limits.CODEBOOK_WEIGHTS // (self.array.elements * self.array.chains)
        bounds = {
            f"the format {self.name} holds": self.format,
            f"the table of {self.array.profile.name} holds": self.table,
            f"the limit of {limits.CODEBOOK_WEIGHTS:,} weights allows": weights,
        }
        most, holder = min(
            ((n, text) for text, n in bounds.items() if n is not None), key=lambda pair: pair[0]
        )
        if count > most:
            deeper = count <= min(self.format or weights, weights, limits.TABLE_DEPTH)
            hint = f". If your firmware keeps the beams elsewhere, use --set {self.end}.table_depth={count}"
            raise InputError(f"{what} has {count} beams, but {holder} {most}; {remedy(most)}{hint * deeper}")


def _room(experiment: Experiment, end: EndName, array: Aperture, name: str) -> _Room:
    profile = array.profile
    if _direction(end) not in profile.directions:
        verb, other = ("transmit", "ms") if end == "bs" else ("receive", "bs")
        raise InputError(
            f"{end}.profile: {profile.name} cannot {verb}; set {other}.profile, with --end {other}"
        )
    table = profile.rf.table_depth if experiment.training.loading == "table" else 0
    return _Room(end, array, name, table or None, capacity(name, profile))


def _direction(end: EndName) -> Direction:
    return "tx" if end == "bs" else "rx"


def _book(
    experiment: Experiment,
    room: _Room,
    kind: Kind,
    beams: Beams,
    made_from: str,
    warnings: tuple[str, ...] = (),
    **facts: Any,
) -> Book:
    array = room.array
    about = About(
        kind=kind,
        direction=_direction(room.end),
        profile=array.profile,
        levels=facts.pop("levels", (len(beams),)),
        calibration=None if array.errors is None else to_pairs(array.errors),
        made_from=made_from,
        notes=experiment.notes,
        **facts,
    )
    return Book(about, beams, warnings=warnings)


def designed_book(
    experiment: Experiment,
    end: EndName,
    kind: str | None,
    name: str,
    angles_deg: Sequence[float] | None = None,
) -> Book:
    """That end's beams of that `kind`, or else its strategy's, to be written in the format `name`."""
    if kind is None:
        strategy = experiment.training.strategy
        book = designed_book(experiment, end, _KINDS.get(strategy, "hierarchical"), name)
        other = f"{strategy} has no codebook to export, so this is the hierarchical one; choose with --beams"
        return book if strategy in _KINDS else replace(book, warnings=(*book.warnings, other))
    room = _room(experiment, end, end_aperture(experiment, end), name)
    if kind == "sweep":
        return _sweep(experiment, room, angles_deg)
    return _compressive(experiment, room) if kind == "compressive" else _hierarchical(experiment, room)


def _hierarchical(experiment: Experiment, room: _Room) -> Book:
    training = experiment.training
    tree = Tree(training.resolution, training.branching, training.paths)
    sizes = level_sizes(room.array, tree)
    settings = f"resolution {tree.resolution}, branching {tree.branching}, paths {tree.paths}"
    room.require(
        sum(sizes), f"the hierarchical codebook ({settings})", lambda most: _smaller_trees(tree, most)
    )
    beams = hierarchical_codebook(room.array, tree, training.candidates).beams
    shape = tree.resolution, tree.branching, tree.paths
    made_from = f"{settings}, {training.candidates} candidates"
    parallel = room.end == "ms" and training.receive == "parallel" and room.array.chains > 1
    warnings = ('these are the beams of training.receive = "sequential"; "parallel" makes others',) * parallel
    return _book(
        experiment, room, "hierarchical", beams, made_from, warnings, levels=tuple(sizes), tree=shape
    )


def _smaller_trees(tree: Tree, most: int) -> str:
    """The finest that fits with as many paths, and one with a single path if that is finer."""
    offers, finest = [], 0
    for paths in dict.fromkeys((tree.paths, 1)):
        resolution, count = paths, 0
        while count + resolution * tree.branching <= most:
            resolution *= tree.branching
            count += resolution
        if count and resolution > finest:
            finest, fewer = resolution, f" --set training.paths={paths}" * (paths != tree.paths)
            offers.append(f"--set training.resolution={resolution}{fewer} ({count} beams)")
    return (
        f"what fits is {' or '.join(offers)}" if offers else "lower training.branching, or use --beams sweep"
    )


def _sweep(experiment: Experiment, room: _Room, angles_deg: Sequence[float] | None) -> Book:
    if angles_deg is None:
        count = experiment.training.resolution
        room.require(
            count, "the sweep", lambda most: f"use --set training.resolution={most}, or --angles-deg"
        )
        sines = room.array.grid(count)
        angles_deg, made_from = [round(degrees(sine), 9) for sine in sines], f"resolution {count}"
    else:
        room.require(len(angles_deg), "the sweep", lambda most: f"give {most} angles or fewer")
        sines, made_from = np.sin(np.radians(angles_deg)), "a list of angles"
    angles = tuple(float(angle) + 0.0 for angle in angles_deg)
    return _book(experiment, room, "sweep", steered_beams(room.array, sines), made_from, angles_deg=angles)


def _compressive(experiment: Experiment, room: _Room) -> Book:
    """Their number can depend on the other end. If that is at fault, a copy of this one stands in for it."""
    experiment = changed(experiment, {"training.strategy": "compressive"})

    def beams_with(other: Aperture) -> Beams:
        bs, ms = (room.array, other) if room.end == "bs" else (other, room.array)
        return sounding_beams(Plan(experiment, bs, ms, 1, Pacing()).setup(), room.end)

    warnings: tuple[str, ...] = ()
    try:
        beams = beams_with(aperture(end_profile(experiment, "ms" if room.end == "bs" else "bs")))
    except InputError as error:
        beams = beams_with(room.array)
        warnings = (
            f"a run may use another set, since the other end could not be taken into account: {error}",
        )
    room.require(len(beams), "the compressive set", lambda most: f"use --set training.slots={most}")
    return _book(experiment, room, "compressive", beams, f"seed {experiment.seed}", warnings)


def parse_angles(text: str) -> list[float]:
    """Degrees between commas or spaces, each a number or FIRST:STEP:LAST."""
    angles: list[float] = []
    for item in re.split(r"[,\s]+", text.replace("−", "-").strip("[], ")):
        try:
            first, *rest = map(float, item.split(":"))
            step, last = rest or (1, first)
            count = math.floor((last - first) / step + 1e-9) + 1
        except (ValueError, ZeroDivisionError, OverflowError):
            count = 0
        if count < 1 or not math.isfinite(step) or max(abs(first), abs(last)) > 90:
            raise InputError(
                f"--angles-deg: {item[:40]!r} is neither an angle from -90 to 90 nor FIRST:STEP:LAST; write such "
                "as -20,7.5 or -45:1.5:45"
            )
        if len(angles) + count > limits.RESOLUTION:
            raise InputError(
                f"--angles-deg gives more than the limit of {limits.RESOLUTION:,} angles; use fewer"
            )
        angles += [round(first + step * n, 9) for n in range(count)]
    return angles


def recorded_book(folder: Path, end: EndName, name: str) -> Book:
    """What that end was loaded with when the run ended: one RF matrix, and a beam for each stream."""
    recording = read_recording(folder)
    plan, result = recording.plan, replay_recording(recording)
    room = _room(plan.experiment, end, plan.bs if end == "bs" else plan.ms, name)
    hybrid = result.precoder if end == "bs" else result.combiner
    if hybrid is None:
        raise InputError(f"{folder} was cut before its training ended, so it has no weights; run it again")
    streams = hybrid.baseband.shape[1]
    room.require(streams, "the run", lambda most: f"run it with precoding.streams = {most}")
    phase, gain = (np.repeat(codes[None], streams, axis=0) for codes in (hybrid.phase, hybrid.gain))
    beams = Beams(phase, gain, np.ascontiguousarray(hybrid.baseband.T))
    warnings = ("that run detected no signal, so its weights are only a guess",) * (not result.detected)
    return _book(
        plan.experiment, room, "weights", beams, f"the run with samples {result.samples_sha256}", warnings
    )
