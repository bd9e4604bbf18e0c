"""`scan_pattern`: what `beamrig pattern --positioner` does, for scripts."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from beamrig.antenna.array import antenna_array
from beamrig.antenna.calibration_file import layout
from beamrig.api.calibrate import check_end, facing, need_shifters, opened_link
from beamrig.api.devices import SIMULATED, Device, assemble, is_simulated
from beamrig.calibration.scan import Scanner
from beamrig.calibration.scan_files import TABLES, Journal, Measure
from beamrig.calibration.turntable import Turntable, pose_for
from beamrig.experiment import EndName, Experiment, end_profile
from beamrig.experiment.loading import experiment_from
from beamrig.link.plan import end_array, strategy_key, with_defaults
from beamrig.numerics.notebook import notebook_progress
from beamrig.protocol.strategy import Setup
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.turntable import turned_channel
from beamrig.strategies.registry import CODEBOOKS, find_strategy
from beamrig_drivers import FrontEnd, registry
from beamrig_drivers.positioners.base import Pose, Positioner
from beamrig_drivers.simulator.device import change_channel, simulated_link
from beamrig_profiles import Beams, InputError, limits
from beamrig_profiles.codes import fixed_beams
from beamrig_profiles.exports import read_codebook


class Scan(NamedTuple):
    """What `scan_pattern` wrote.

    Attributes
    ----------
    file
        The table.
    directions, measured
        How many directions it holds, and how many of them this call added.

    Examples
    --------
    >>> from beamrig import load_experiment
    >>> board = load_experiment(None, {"bs.profile": "horn", "ms.profile": "cn0566"})
    >>> scan_pattern(board, end="ms", out="scan", positioner="sim:", azimuth_deg=[-30, 0, 30]).measured
    3
    """

    file: Path
    directions: int
    measured: int
    notes: tuple[str, ...]


def scan_pattern(
    experiment: Experiment | str | Path | None = None,
    *,
    end: EndName,
    out: str | Path,
    positioner: str | Any,
    azimuth_deg: Sequence[float],
    elevation_deg: Sequence[float] = (0,),
    measure: Measure = "beams",
    angle_deg: float = 0,
    bs: Device = SIMULATED,
    ms: Device = SIMULATED,
    receiver: Device | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Scan:
    """Turns the array at `end`, and measures its pattern. The same call resumes one that was interrupted.

    Parameters
    ----------
    experiment, end, bs, ms, receiver
        As for `calibrate`.
    out
        A new folder, or that of a scan to go on with.
    positioner
        A URI, or an object with `move_to(azimuth_deg, elevation_deg)`. "sim:" turns only simulated ends.
    azimuth_deg, elevation_deg
        Where the other end is to lie, in the array's own frame: every azimuth at every elevation.
    measure
        "beams" writes a beam table, and "elements" a table for `array.element_patterns`.
    angle_deg
        The other end's azimuth while the turntable is at its zero.
    progress
        Is told the directions that are done, and their number. Left out, Jupyter shows a progress bar.

    Examples
    --------
    >>> from beamrig import load_experiment
    >>> board = load_experiment(None, {"bs.profile": "horn", "ms.profile": "cn0566"})
    >>> scan = scan_pattern(board, end="ms", out="scan", positioner="sim:", azimuth_deg=range(-60, 61, 30))
    >>> scan.file.name, scan.directions
    ('beam_patterns.csv', 5)
    """
    experiment, progress = experiment_from(experiment), progress or notebook_progress("directions")
    experiment, bs, ms = assemble(experiment, bs, ms, receiver)
    experiment.band.refuse_wide("pattern")
    check_end(experiment, end, angle_deg, 0)
    if measure not in TABLES:
        raise InputError(f"--measure {measure} is neither beams nor elements; give one of those")
    if measure == "elements":
        need_shifters(experiment, end)
    driver: Any = positioner
    if isinstance(positioner, str):
        driver = None if is_simulated(positioner) else registry.positioner(positioner)
    if is_simulated(bs) and is_simulated(ms):
        driver = _Simulated(driver, experiment, end, angle_deg)
        bs, ms = driver.ends
    elif driver is None:
        raise InputError(
            "--positioner sim: turns only simulated ends; give a turntable, such as grbl:/dev/ttyUSB0"
        )
    poses = _poses(azimuth_deg, elevation_deg, angle_deg, getattr(driver, "pan_tilt", False))
    beams = _beams(experiment, end) if measure == "beams" else None
    journal, settings = Journal(Path(out)), _fingerprint(experiment, end, angle_deg, beams)
    if journal.start is not None and journal.start.settings != settings:
        raise InputError(
            f"{out} holds a scan of {journal.start.measure} with other boards, beams or settings; give those of "
            "that scan to resume it, or a new folder"
        )
    before, notes = len(journal.rows), list[str]()
    try:
        if not poses.keys() <= journal.rows.keys():
            table = Turntable(driver, journal.note_heading)
            with table.opened(), opened_link(experiment, end, angle_deg, 0, bs, ms) as (link, notes):
                coherent = (
                    beams is None and experiment.training.coherent and "phase" not in link.sequencer.lacks
                )
                notes += Scanner(link, table, journal, beams, settings, coherent).scan(poses, progress)
    finally:
        journal.write_table(measure)
    return Scan(Path(out) / TABLES[measure], len(journal.rows), len(journal.rows) - before, tuple(notes))


def _poses(
    azimuths: Sequence[float], elevations: Sequence[float], angle_deg: float, pan_tilt: bool
) -> dict[tuple[float, float], Pose]:
    """The turntable's pose for each direction."""
    if not 0 < len(azimuths) * len(elevations) <= limits.TABLE_LINES:
        raise InputError(
            f"--azimuth-deg and --elevation-deg must give 1 to {limits.TABLE_LINES:,} directions"
        )
    for flag, angles, most in (
        ("--azimuth-deg", azimuths, 180),
        ("--elevation-deg", elevations, 90),
        ("--angle-deg", [angle_deg], 90),
    ):
        if not all(-most <= angle <= most for angle in angles):
            raise InputError(f"{flag} is refused: give angles from -{most} to {most}")
    return {
        (float(azimuth), float(elevation)): pose_for(azimuth, elevation, angle_deg, pan_tilt)
        for elevation in elevations
        for azimuth in azimuths
    }


def _beams(experiment: Experiment, end: EndName) -> Beams:
    """Its fixed beams, those of its codebook file, or else the steered ones that `export --beams sweep` writes."""
    array, training = end_array(experiment, end), experiment.training
    if array.profile.rf.fixed_beams:
        return fixed_beams(array.profile)
    if (file := getattr(experiment, end).codebook) is not None:
        return read_codebook(file, array.profile, "tx" if end == "bs" else "rx").beams
    strategy = find_strategy(CODEBOOKS["sweep"])
    array = array.within(training.azimuth_deg, training.elevation_deg)
    other = antenna_array(end_profile(experiment, "ms" if end == "bs" else "bs"))
    setup = Setup(*((array, other) if end == "bs" else (other, array)), training, strategy_key(experiment))
    assert strategy.codebook is not None
    return strategy.codebook(with_defaults(strategy, setup), end).design()


def _fingerprint(experiment: Experiment, end: EndName, angle_deg: float, beams: Beams | None) -> str:
    profiles = end_profile(experiment, "bs"), end_profile(experiment, "ms")
    facts = hashlib.sha256(repr((end, float(angle_deg), *((p.digest, layout(p)) for p in profiles))).encode())
    for codes in () if beams is None else (beams.phase, beams.gain, beams.baseband + 0):
        facts.update(codes.tobytes())
    return facts.hexdigest()[:16]


class _Simulated(Positioner):
    """Turns the array of a simulated link, and with it a real positioner if there is one to rehearse with."""

    def __init__(self, real: Any, experiment: Experiment, end: EndName, angle_deg: float) -> None:
        profiles = end_profile(experiment, "bs"), end_profile(experiment, "ms")
        scenario = facing(load_scenario(experiment, *profiles), end, angle_deg, 0)
        self.ends: tuple[FrontEnd, FrontEnd] = simulated_link(*profiles, scenario.truth().scene)
        for name in ("open", "stop", "close", "backlash_deg", "pan_tilt"):
            setattr(self, name, getattr(real, name, getattr(self, name)))
        self._real, self._channel = real, turned_channel(scenario, end, self.pan_tilt)

    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        if self._real is not None:
            self._real.move_to(azimuth_deg, elevation_deg)
        change_channel(self.ends[0], self._channel(azimuth_deg, elevation_deg))
