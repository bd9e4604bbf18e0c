"""The true beams of a simulated board that only selects among them, which the controller never sees."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.channels.kinds import channel_kind
from beamrig.experiment import Experiment
from beamrig.experiment.emulator import Emulator
from beamrig_profiles import InputError, Profile
from beamrig_profiles.arrays import Complex
from beamrig_profiles.geometry import Array
from beamrig_profiles.io.memory import as_path
from beamrig_profiles.patterns.beam_tables import MeasuredBeams, read_beam_table
from beamrig_profiles.patterns.gridding import gridded
from beamrig_profiles.schema import Rf

_BEAMS_A_BEAMWIDTH = 2  # of the line that stands behind a board which names no array
_BESIDE_A_LOG = ("feedback_ber", "late_slots", "dropped_slots", "slow_turnarounds", "jitter_us")
_UNHEARD_DB = 6.0  # a blank is taken to lie this far below the table's weakest reading


class TrueAntenna(NamedTuple):
    """What the channel meets at one end, and the beams [port, element] between it and the ports, if any."""

    array: AntennaArray
    beams: Complex | None = None


def true_antennas(
    experiment: Experiment, bs: Profile, ms: Profile
) -> tuple[list[TrueAntenna], tuple[str, ...]]:
    """The BS's and the MS's, and warnings. A log, or a matrix where no array is given, is one between the ports."""
    kind, antennas, notes = channel_kind(experiment.channel), [], []
    if kind == "log":
        _check_no_impairments(experiment.emulator)
    for end, profile, file in (
        ("bs", bs, experiment.bs.beam_patterns),
        ("ms", ms, experiment.ms.beam_patterns),
    ):
        count = profile.rf.fixed_beams
        if not count or kind == "log" or (kind == "matrix" and profile.behind_beams is None):
            antennas.append(TrueAntenna(antenna_array(profile)))
            continue
        table = read_beam_table(as_path(file), count, profile.name) if file and kind != "matrix" else None
        antennas.append(_behind_ports(profile, count, table))
        if table and table.azimuth_deg is None:
            notes.append(
                f"{table.source} has no directions, so the simulated {end.upper()}'s beams are evenly steered ones "
                "and may not be those of the table; play a log back with channel.file, or add azimuth_deg to it"
            )
    return antennas, tuple(notes)


def _check_no_impairments(keys: Emulator) -> None:
    for name, value in keys:
        if value != Emulator.model_fields[name].default and name not in _BESIDE_A_LOG:
            raise InputError(
                f"emulator.{name} would be ignored, since a log is played as it was measured; remove it"
            )


def _behind_ports(profile: Profile, count: int, table: MeasuredBeams | None) -> TrueAntenna:
    """The beams follow the table if it has directions, and else are steered evenly over the array behind them."""
    if table is not None and table.azimuth_deg is not None:
        return TrueAntenna(_with_array(profile, _measured(table)))
    array = _with_array(profile, profile.behind_beams or Array(elements=max(count // _BEAMS_A_BEAMWIDTH, 2)))
    weights = array.steering(_even(array, count)).conj().T
    return TrueAntenna(array, weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-30))


def _with_array(profile: Profile, array: Array) -> AntennaArray:
    return antenna_array(
        profile.model_copy(update={"array": array, "rf": Rf(phase_bits=1), "behind_beams": None})
    )


def _measured(table: MeasuredBeams) -> Array:
    """The table has no phases and no reference: all beams share a phase, and the best has a gain of N/2 or so."""
    assert table.azimuth_deg is not None
    levels, beams = table.levels_db, table.levels_db.shape[1]
    levels = np.nan_to_num(levels, nan=np.nanmin(levels) - _UNHEARD_DB)
    amplitudes = 10 ** ((levels - np.median(levels.max(axis=1))) / 20) * np.sqrt(beams / _BEAMS_A_BEAMWIDTH)
    elevations = 0 * table.azimuth_deg if table.elevation_deg is None else table.elevation_deg
    return Array(
        elements=beams,
        element_patterns=gridded(Path(table.source), table.azimuth_deg, elevations, amplitudes.T),
    )


def _even(array: AntennaArray, count: int) -> Coordinates:
    """So many directions, spread over its view."""
    view = array.view
    if view.axes < 2:
        return mesh(view.ticks([count])) if view.axes else np.zeros((count, 0))
    density = np.sqrt(count / view.resolved.prod())
    while len(points := view.grid(density)) < count:
        density *= 1.05
    return points[np.sort(np.argsort(np.linalg.norm(points - view.centre, axis=1), kind="stable")[:count])]
