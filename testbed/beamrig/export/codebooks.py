"""Chooses the beams to export, and refuses a set that the board's table or the format could not hold."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.directions import from_angles, to_angles
from beamrig.beamforming.codebook import steered_beams
from beamrig.beamforming.tiling import Tree, tree_sectors
from beamrig.experiment import EndName, Experiment, changed, end_profile
from beamrig.link.plan import end_array, strategy_key, with_defaults
from beamrig.protocol.strategy import Codebook, Setup
from beamrig.recording.playback import replay_recording
from beamrig.recording.reader import read_recording
from beamrig.strategies.registry import CODEBOOKS, find_strategy
from beamrig_profiles import Beams, InputError, limits
from beamrig_profiles.exports import CodebookFile, CodebookHeader, capacity
from beamrig_profiles.exports.codebook_file import Kind, to_pairs
from beamrig_profiles.schema import Direction


class _Target(NamedTuple):
    """The beams that the board's table and the format `name` hold; None for any number."""

    end: EndName
    array: AntennaArray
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


def _target(experiment: Experiment, end: EndName, array: AntennaArray, name: str) -> _Target:
    profile = array.profile
    if profile.rf.fixed_beams:
        raise InputError(
            f"--end {end}: {profile.name} has fixed beams, and loads no others; choose another board"
        )
    if _direction(end) not in profile.directions:
        verb, other = ("transmit", "ms") if end == "bs" else ("receive", "bs")
        raise InputError(
            f"{end}.profile: {profile.name} cannot {verb}; set {other}.profile, with --end {other}"
        )
    table = profile.rf.table_depth if experiment.training.loading == "table" else 0
    return _Target(end, array, name, table or None, capacity(name, profile))


def _direction(end: EndName) -> Direction:
    return "tx" if end == "bs" else "rx"


def _codebook(
    experiment: Experiment,
    target: _Target,
    kind: Kind,
    beams: Beams,
    made_from: str,
    warnings: tuple[str, ...] = (),
    **facts: Any,
) -> CodebookFile:
    array = target.array
    plain_line = array.isotropic and array.profile.array.rows is None and not array.points[:, [0, 2]].any()
    extras = array.azimuth_deg or array.elevation_deg or facts.get("elevations_deg")
    header = CodebookHeader(
        format=1 if plain_line and not extras else 2,
        azimuth_limits_deg=array.azimuth_deg,
        elevation_limits_deg=array.elevation_deg,
        kind=kind,
        direction=_direction(target.end),
        profile=array.profile,
        levels=facts.pop("levels", (len(beams),)),
        calibration=None if array.errors is None else to_pairs(array.errors),
        made_from=made_from,
        notes=experiment.notes,
        **facts,
    )
    return CodebookFile(header, beams, warnings=warnings)


def designed_codebook(
    experiment: Experiment,
    end: EndName,
    kind: str | None,
    name: str,
    angles_deg: Sequence[float] | None = None,
    elevations_deg: Sequence[float] | None = None,
) -> CodebookFile:
    """That end's beams of that `kind`, or else its strategy's, to be written in the format `name`."""
    target = _target(experiment, end, _narrowed(end_array(experiment, end), experiment), name)
    codebook = (
        _declared(experiment, target, kind)
        if angles_deg is None
        else _steered(target.array, angles_deg, elevations_deg)
    )
    target.require(codebook.size, codebook.title, codebook.smaller)
    facts = {name: getattr(codebook, name) for name in ("levels", "tree", "angles_deg", "elevations_deg")}
    if codebook.tree is not None and target.array.view.axes:
        facts |= _sector_centres(target.array, Tree(*codebook.tree))
    return _codebook(
        experiment,
        target,
        codebook.kind,
        codebook.design(),
        codebook.made_from or f"seed {experiment.seed}",
        codebook.warnings,
        **{key: value for key, value in facts.items() if value is not None},
    )


def _sector_centres(array: AntennaArray, tree: Tree) -> dict[str, tuple[float, ...] | None]:
    """The direction of each beam of a hierarchical codebook, so that firmware can report what it found."""
    centres = np.concatenate([level.centres for level in tree_sectors(array, tree)])
    azimuths, elevations = (
        tuple((angles.round(3) + 0.0).tolist())
        for angles in to_angles(array.view.directions(array.view.clipped(centres)))
    )
    return {"angles_deg": azimuths, "elevations_deg": elevations if any(elevations) else None}


def _narrowed(array: AntennaArray, experiment: Experiment) -> AntennaArray:
    return array.within(experiment.training.azimuth_deg, experiment.training.elevation_deg)


def _steered(
    array: AntennaArray, azimuths_deg: Sequence[float], elevations_deg: Sequence[float] | None
) -> Codebook:
    """A beam towards each azimuth and its elevation."""
    whole, name, warnings = array.within(None, None), array.profile.name, []
    directions = from_angles(azimuths_deg, elevations_deg or 0.0)
    whole.response(directions)  # which refuses a direction that its patterns do not cover
    if whole.places is not None and max(map(abs, azimuths_deg)) > 90:
        raise InputError(f"--angles-deg: {name} is flat, and cannot steer behind itself; keep within ±90")
    coordinates = whole.view.coordinates(directions)
    if whole.view.axes == 1 and not np.allclose(whole.view.directions(coordinates), directions, atol=1e-6):
        warnings.append(f"{name} steers in one plane, so each beam is a cone through the direction asked for")
    return Codebook(
        len(directions),
        lambda: steered_beams(whole, coordinates),
        "the sweep",
        lambda most: f"give {most} angles or fewer",
        "sweep",
        "a list of angles",
        angles_deg=tuple(map(float, azimuths_deg)),
        elevations_deg=None if elevations_deg is None else tuple(map(float, elevations_deg)),
        warnings=tuple(warnings),
    )


def _declared(experiment: Experiment, target: _Target, kind: str | None) -> Codebook:
    """The beams can depend on the other end. If that is at fault, a copy of this one stands in for it."""
    if kind is not None:
        experiment = changed(experiment, {"training.strategy": CODEBOOKS[kind]})
    strategy = find_strategy(experiment.training.strategy)
    if (declare := strategy.codebook) is None:
        usual = next(iter(CODEBOOKS))
        codebook = _declared(experiment, target, usual)
        warning = (
            f"{experiment.training.strategy} has no codebook to export, so this is the {usual} one; "
            "choose with --beams"
        )
        return codebook._replace(warnings=(*codebook.warnings, warning))

    def beside(other: AntennaArray) -> Codebook:
        bs, ms = (target.array, other) if target.end == "bs" else (other, target.array)
        setup = Setup(bs, ms, experiment.training, strategy_key(experiment))
        return declare(with_defaults(strategy, setup), target.end)

    try:
        return beside(
            _narrowed(
                antenna_array(end_profile(experiment, "ms" if target.end == "bs" else "bs")), experiment
            )
        )
    except InputError as error:
        codebook = beside(target.array)
        warning = f"a run may use another set, since the other end could not be taken into account: {error}"
        return codebook._replace(warnings=(*codebook.warnings, warning))


def recorded_codebook(folder: Path, end: EndName, name: str) -> CodebookFile:
    """What that end was loaded with when the run ended: one RF matrix, and a beam for each stream.

    Of a wideband run, the baseband weights are the carrier's.
    """
    recording = read_recording(folder)
    plan, result = recording.plan, replay_recording(recording)
    target = _target(plan.experiment, end, plan.bs if end == "bs" else plan.ms, name)
    hybrid = result.precoder if end == "bs" else result.combiner
    if hybrid is None:
        raise InputError(f"{folder} was cut before its training ended, so it has no weights; run it again")
    hybrid = hybrid.at_carrier
    streams = hybrid.baseband.shape[1]
    target.require(streams, "the run", lambda most: f"run it with precoding.streams = {most}")
    phase, gain = (np.repeat(codes[None], streams, axis=0) for codes in (hybrid.phase, hybrid.gain))
    beams = Beams(phase, gain, np.ascontiguousarray(hybrid.baseband.T))
    warnings = ("that run detected no signal, so its weights are only a guess",) * (not result.detected)
    return _codebook(
        plan.experiment, target, "weights", beams, f"the run with samples {result.samples_sha256}", warnings
    )
