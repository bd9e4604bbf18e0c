"""`calibrate` and `measure_pattern`: what the commands `calibrate` and `pattern` do, for scripts."""

import contextlib
import json
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamrig.antenna.array import antenna_array
from beamrig.antenna.calibration_file import Calibration
from beamrig.antenna.paths import Paths
from beamrig.api.run import SIMULATED, Device, connect
from beamrig.calibration.elements import measure_errors
from beamrig.calibration.pattern import FILE, Pattern, sweep_pattern
from beamrig.calibration.rig import Rig
from beamrig.calibration.survey import powers_fault
from beamrig.channels.readers.path_lists import PathLists
from beamrig.experiment import EndName, Experiment, end_profile, load_experiment
from beamrig.link.diagnostics import of_captures
from beamrig.link.plan import check_directions, end_array, end_calibration, pacing_of
from beamrig.numerics.random_streams import RandomStream
from beamrig.sequencer.engine import LinkEnd, SequencerOptions, sequencing
from beamrig.simulation.scenario import Scenario, load_scenario
from beamrig_profiles import InputError, Profile
from beamrig_profiles.io.files import write_whole

_SNR_DB = 20  # at one antenna, where training.snr_db is not set


def calibrate(
    experiment: Experiment | str | Path | None = None,
    *,
    end: EndName,
    out: str | Path | None = None,
    angle_deg: float = 0,
    bs: Device = SIMULATED,
    ms: Device = SIMULATED,
) -> Calibration:
    """Measures each element's gain and phase at `end`, which sees the other end at `angle_deg`.

    The file `out` is replaced only by a whole result. That end's present calibration is not read.
    """
    experiment = _checked(experiment, end, angle_deg)
    if not experiment.training.coherent:
        _need_powers(end_profile(experiment, end), "training.coherent is false")
    if out is not None and Path(out).is_dir():
        raise InputError(f"--out {out} is a folder; give the name of a file, such as {end}.json")
    with _rigged(experiment, end, angle_deg, bs, ms) as (rig, notes):
        unlocked = "phase" in rig.sequencer.lacks
        if unlocked:
            _need_powers(rig.own.profile, "these two ends share no carrier phase")
        found = measure_errors(rig, float(angle_deg), experiment.training.coherent and not unlocked)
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
    bs: Device = SIMULATED,
    ms: Device = SIMULATED,
) -> Pattern:
    """Sweeps the beam of `end` past the other end at `angle_deg`, without and with the end's calibration.

    The result is saved in the new folder `out`, if given, for `beamrig report`.
    """
    experiment = _checked(experiment, end, angle_deg)
    calibration = end_calibration(experiment, end)
    if out is not None and Path(out).exists() and (not Path(out).is_dir() or any(Path(out).iterdir())):
        raise InputError(f"{out} already exists, and a pattern never overwrites anything; give a new folder")
    with _rigged(experiment, end, angle_deg, bs, ms) as (rig, notes):
        found = sweep_pattern(rig, float(angle_deg), calibration)
    found = found.model_copy(update={"notes": (*notes, *found.notes)})
    if out is not None:
        write_whole(Path(out) / FILE, json.dumps(found.model_dump()) + "\n")
    return found


def _need_powers(profile: Profile, why: str) -> None:
    if fault := powers_fault(profile):
        raise InputError(f"{why}, and {fault}; lock both ends to one reference, and calibrate coherently")


def _checked(given: Experiment | str | Path | None, end: EndName, angle_deg: float) -> Experiment:
    if end not in ("bs", "ms"):
        raise InputError(f"--end {end} is not an end; give bs or ms")
    if not -90 <= angle_deg <= 90:
        raise InputError(f"--angle-deg {angle_deg} is refused: give an angle from broadside, from -90 to 90")
    experiment = given if isinstance(given, Experiment) else load_experiment(given)
    if (profile := end_profile(experiment, end)).array.elements == 1:
        raise InputError(
            f"--end {end}: {profile.name} has one element, and so no beam to measure; choose the other end, "
            f"or set {end}.profile"
        )
    return experiment


@contextlib.contextmanager
def _rigged(
    experiment: Experiment, end: EndName, angle_deg: float, bs: Device, ms: Device
) -> Iterator[tuple[Rig, list[str]]]:
    """Both ends open, with `end` uncalibrated; and remarks on the set-up, which are complete on leaving."""
    other: EndName = "ms" if end == "bs" else "bs"
    file, notes = getattr(experiment, other).calibration, []
    own = antenna_array(end_profile(experiment, end))
    if file is None or Path(file).exists():
        far = end_array(experiment, other)
    else:  # one experiment names both files, and this is the first to be made
        far = antenna_array(end_profile(experiment, other))
        notes.append(f"{other}.calibration, {Path(file).name}, does not exist yet, so that end went without")
    sender, receiver = (own, far) if end == "bs" else (far, own)
    check_directions(sender.profile, receiver.profile)
    scenario = _facing(load_scenario(experiment, sender.profile, receiver.profile), end, angle_deg)
    mean_gain, training = scenario.mean_gain(), experiment.training
    truth = scenario.truth()
    devices = connect(bs, ms, sender.profile, receiver.profile, truth.scene)
    if ms == SIMULATED and truth.paths:
        notes += _misplaced(truth.paths, end, angle_deg)
    options = SequencerOptions(
        experiment.link.mode, training.loading == "direct", pacing_of(experiment), mean_gain
    )
    power_db = _SNR_DB - 10 * math.log10(mean_gain) if training.snr_db is None else float(training.snr_db)
    with sequencing(
        LinkEnd(devices[0], sender), LinkEnd(devices[1], receiver), options, lambda event: None
    ) as sequencer:
        yield Rig(sequencer, end, own, far, power_db, RandomStream(experiment.seed, "calibration")), notes
    notes += of_captures(sequencer)
    if sequencer.unsettled:
        notes.append(
            f"{sequencer.unsettled} slots were captured before the beam had settled; raise timing.guard_us"
        )


def _facing(scenario: Scenario, end: EndName, angle_deg: float) -> Scenario:
    """Unless the experiment names a channel, simulated ends get one path: at that angle, and broadside opposite."""
    if scenario.experiment.channel.model_fields_set & {"model", "paths", "file"}:
        return scenario
    sines = np.sin(np.radians([angle_deg])), np.zeros(1)
    aod, aoa = sines if end == "bs" else sines[::-1]
    stored = PathLists(Paths(aod, aoa, np.ones(1, dtype=np.complex128)), np.arange(2))
    return replace(scenario, source=replace(scenario.source, kind="list", stored=stored))


def _misplaced(paths: Paths, end: EndName, angle_deg: float) -> list[str]:
    """No measurement can tell a wrong angle from a slope in the errors, but a simulation knows."""
    strongest = paths.listed()[0]
    true_deg = strongest.aod_deg if end == "bs" else strongest.aoa_deg
    if abs(true_deg - angle_deg) < 0.5:
        return []
    return [
        f"the simulated channel's strongest path lies at {true_deg:+.1f}°, not at --angle-deg {angle_deg:g}; a "
        "calibration made so shifts every angle. Give that angle, or leave the channel unnamed"
    ]
