"""`calibrate` and `measure_pattern`: what the commands `calibrate` and `pattern` do, for scripts."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.calibration_file import Calibration
from beamrig.antenna.directions import from_angles, to_angles
from beamrig.antenna.paths import Paths
from beamrig.api.devices import SIMULATED, Device, assemble
from beamrig.api.run import connect
from beamrig.calibration.analog_link import AnalogLink
from beamrig.calibration.elements import measure_errors
from beamrig.calibration.pattern import sweep_pattern
from beamrig.calibration.pattern_file import Pattern, write_pattern
from beamrig.calibration.probing import why_powers_fail
from beamrig.channels.readers.path_lists import PathLists
from beamrig.experiment import EndName, Experiment, end_profile
from beamrig.experiment.loading import experiment_from
from beamrig.link.diagnostics import of_slots
from beamrig.link.plan import check_directions, end_array, end_calibration, pacing_of
from beamrig.numerics.random_streams import RandomStream
from beamrig.sequencer.engine import LinkEnd, SequencerOptions, sequencing
from beamrig.simulation.scenario import Scenario, load_scenario
from beamrig_drivers import Flag
from beamrig_profiles import InputError, Profile
from beamrig_profiles.io.files import write_whole
from beamrig_profiles.io.memory import as_path

_SNR_DB = 20  # at one antenna, where training.snr_db is not set
_MISPLACED_DEG = 0.5


def calibrate(
    experiment: Experiment | str | Path | None = None,
    *,
    end: EndName,
    out: str | Path | None = None,
    angle_deg: float = 0,
    elevation_deg: float = 0,
    bs: Device = SIMULATED,
    ms: Device = SIMULATED,
    receiver: Device | None = None,
) -> Calibration:
    """Measures each element's gain and phase at `end`, over the air. Its present calibration is not read.

    Parameters
    ----------
    experiment
        An experiment, or its file; by default the reference link.
    end
        "bs" or "ms".
    out
        Saves the result in this file, which only a whole result replaces.
    angle_deg, elevation_deg
        The azimuth and elevation at which that end sees the other, in its own frame.
    bs, ms, receiver
        The devices, as for `run`.

    Returns
    -------
    Calibration
        Its `errors` [element] multiply the ideal responses.

    Examples
    --------
    >>> from beamrig import load_experiment
    >>> board = load_experiment(None, {"bs.profile": "horn", "ms.profile": "cn0566", "emulator.ms_dead": [2]})
    >>> calibrate(board, end="ms").dead
    [2]
    """
    experiment, bs, ms = assemble(experiment_from(experiment), bs, ms, receiver)
    experiment.band.refuse_wide("calibrate")
    check_end(experiment, end, angle_deg, elevation_deg)
    need_shifters(experiment, end)
    if not experiment.training.coherent:
        _need_powers(end_profile(experiment, end), "training.coherent is false")
    if out is not None and Path(out).is_dir():
        raise InputError(f"--out {out} is a folder; give the name of a file, such as {end}.json")
    with opened_link(experiment, end, angle_deg, elevation_deg, bs, ms) as (link, notes):
        unlocked = "phase" in link.sequencer.lacks
        if unlocked:
            _need_powers(link.own.profile, "these two ends share no carrier phase")
        found = measure_errors(
            link, float(angle_deg), float(elevation_deg), experiment.training.coherent and not unlocked
        )
    found = found.model_copy(update={"warnings": (*notes, *found.warnings)})
    if out is not None:
        write_whole(Path(out), found.text())
    return found


def measure_pattern(
    experiment: Experiment | str | Path | None = None,
    *,
    end: EndName,
    out: str | Path | None = None,
    angle_deg: float = 0,
    elevation_deg: float = 0,
    bs: Device = SIMULATED,
    ms: Device = SIMULATED,
    receiver: Device | None = None,
) -> Pattern:
    """Sweeps the beam of `end` past the other end, without and with the end's calibration.

    Parameters
    ----------
    experiment, end, angle_deg, elevation_deg, bs, ms, receiver
        As for `calibrate`.
    out
        A new folder for pattern.json, which `beamrig report` reads, and pattern.csv.

    Returns
    -------
    Pattern
        Each of its `cuts` is one sweep, with its levels, beamwidth, peak sidelobe, pointing error and verdict.

    Examples
    --------
    >>> from beamrig import load_experiment
    >>> board = load_experiment(None, {"bs.profile": "horn", "ms.profile": "cn0566"})
    >>> (cut,) = measure_pattern(board, end="ms", angle_deg=20).cuts
    >>> cut.verdict, round(cut.beamwidth_deg), round(cut.peak_sidelobe_db)
    ('matches', 14, -13)
    """
    experiment, bs, ms = assemble(experiment_from(experiment), bs, ms, receiver)
    experiment.band.refuse_wide("pattern")
    check_end(experiment, end, angle_deg, elevation_deg)
    need_shifters(experiment, end)
    calibration = end_calibration(experiment, end)
    if out is not None and Path(out).exists() and (not Path(out).is_dir() or any(Path(out).iterdir())):
        raise InputError(f"{out} already exists, and a pattern never overwrites anything; give a new folder")
    with opened_link(experiment, end, angle_deg, elevation_deg, bs, ms) as (link, notes):
        found = sweep_pattern(link, float(angle_deg), float(elevation_deg), calibration)
    found = found.model_copy(update={"notes": (*notes, *found.notes)})
    if out is not None:
        write_pattern(Path(out), found)
    return found


def _need_powers(profile: Profile, why: str) -> None:
    if fault := why_powers_fail(profile):
        raise InputError(f"{why}, and {fault}; lock both ends to one reference, and calibrate coherently")


def need_shifters(experiment: Experiment, end: EndName) -> None:
    if (profile := end_profile(experiment, end)).rf.fixed_beams:
        raise InputError(
            f"--end {end}: {profile.name} has fixed beams, so its elements cannot be steered or measured; "
            "measure its beams on a turntable, with `beamrig pattern --positioner`"
        )


def check_end(experiment: Experiment, end: EndName, angle_deg: float, elevation_deg: float) -> None:
    if end not in ("bs", "ms"):
        raise InputError(f"--end {end} is not an end; give bs or ms")
    if (profile := end_profile(experiment, end)).array.elements == 1:
        raise InputError(
            f"--end {end}: {profile.name} has one element, and so no beam to measure; choose the other end, "
            f"or set {end}.profile"
        )
    array = antenna_array(profile)
    widest = 180 if array.view.basis is None else 90  # a flat array cannot tell back from front
    for flag, value, most in (("--angle-deg", angle_deg, widest), ("--elevation-deg", elevation_deg, 90)):
        if not -most <= value <= most:
            raise InputError(
                f"{flag} {value} is refused: give an angle from broadside, from -{most} to {most}"
            )
    source = from_angles(angle_deg, elevation_deg)
    array.response(source)  # refuses a direction that its pattern does not cover


@contextlib.contextmanager
def opened_link(
    experiment: Experiment, end: EndName, angle_deg: float, elevation_deg: float, bs: Device, ms: Device
) -> Iterator[tuple[AnalogLink, list[str]]]:
    """Both ends open, with `end` uncalibrated; and remarks on the set-up, which are complete on leaving."""
    other: EndName = "ms" if end == "bs" else "bs"
    file, notes = getattr(experiment, other).calibration, []
    own = antenna_array(end_profile(experiment, end))
    if file is None or as_path(file).exists():
        far = end_array(experiment, other)
    else:  # one experiment names both files, and this is the first to be made
        far = antenna_array(end_profile(experiment, other))
        notes.append(f"{other}.calibration, {Path(file).name}, does not exist yet, so that end went without")
    sender, receiver = (own, far) if end == "bs" else (far, own)
    check_directions(sender.profile, receiver.profile)
    scenario = facing(
        load_scenario(experiment, sender.profile, receiver.profile), end, angle_deg, elevation_deg
    )
    mean_gain, training = scenario.mean_gain(), experiment.training
    truth = scenario.truth()
    devices = connect(bs, ms, sender.profile, receiver.profile, truth.scene)
    if ms == SIMULATED and truth.paths and own.view.axes:
        notes += _misplaced(own, truth.paths, end, angle_deg, elevation_deg)
    options = SequencerOptions(
        experiment.link.mode, training.loading == "direct", pacing_of(experiment), mean_gain
    )
    power_db = _SNR_DB - 10 * math.log10(mean_gain) if training.snr_db is None else float(training.snr_db)
    with sequencing(
        LinkEnd(devices[0], sender), LinkEnd(devices[1], receiver), options, lambda event: None
    ) as sequencer:
        yield (
            AnalogLink(sequencer, end, own, far, power_db, RandomStream(experiment.seed, "calibration")),
            notes,
        )
    notes += of_slots(sequencer)
    if unsettled := sequencer.flagged[Flag.UNSETTLED]:
        notes.append(f"{unsettled} slots were captured before the beam had settled; raise timing.guard_us")


def facing(scenario: Scenario, end: EndName, angle_deg: float, elevation_deg: float) -> Scenario:
    """Unless the experiment names a channel, simulated ends get one path: at that angle, and broadside opposite."""
    if scenario.experiment.channel.model_fields_set & {"model", "paths", "file"}:
        return scenario
    directions = from_angles(angle_deg, elevation_deg), from_angles(0)
    departure, arrival = directions if end == "bs" else directions[::-1]
    stored = PathLists(
        Paths.from_directions(departure, arrival, np.ones(1, dtype=np.complex128)), np.arange(2)
    )
    keys = scenario.source.keys.model_copy(
        update={f"{side}_orientation_deg": (0, 0, 0) for side in ("bs", "ms")}
    )
    return replace(scenario, source=replace(scenario.source, keys=keys, kind="list", stored=stored))


def _misplaced(
    array: AntennaArray, paths: Paths, end: EndName, angle_deg: float, elevation_deg: float
) -> list[str]:
    """No measurement can tell a wrong angle from a slope in the errors, but a simulation knows."""
    true = (paths.departures if end == "bs" else paths.arrivals)[[np.abs(paths.gain).argmax()]]
    places = (array.view.coordinates(each) for each in (true, from_angles(angle_deg, elevation_deg)))
    if np.abs(array.view.difference(*places)).max() < math.radians(_MISPLACED_DEG):
        return []
    (true_deg,), (true_elevation_deg,) = to_angles(true)
    lies, given = f"{true_deg:+.1f}°", f"--angle-deg {angle_deg:g}"
    if true_elevation_deg or elevation_deg:
        lies += f" and an elevation of {true_elevation_deg:+.1f}°"
        given += f" --elevation-deg {elevation_deg:g}"
    return [
        f"the simulated channel's strongest path lies at {lies}, not at {given}; a "
        "calibration made so shifts every angle. Give that angle, or leave the channel unnamed"
    ]
