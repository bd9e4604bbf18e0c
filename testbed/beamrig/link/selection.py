"""For links where an end selects among beams: the keys that follow from it, its tables, and its probes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamrig.experiment import EndName, Experiment, end_profile
from beamrig.link.capabilities import fitted_to
from beamrig.protocol.requests import LOWEST_SNR_DB
from beamrig.protocol.strategy import Needs, Setup
from beamrig.sequencer.events import Turnaround
from beamrig.strategies.registry import FOR_FIXED_BEAMS
from beamrig.strategies.selectable import selectable_count
from beamrig_drivers.frontend import FREE_RUNNING
from beamrig_profiles import InputError
from beamrig_profiles.io.memory import as_path
from beamrig_profiles.patterns.beam_tables import MeasuredBeams, is_beam_table, read_beam_table

ENDS: tuple[EndName, EndName] = ("bs", "ms")


class Probe(NamedTuple):
    """A step of a selection, as the MS saw it.

    slots: those taken so far. beams, best: the beams that it read, and the best so far, each of the BS and the MS.
    level_db: its strongest reading, below the strongest of all; None if nothing was heard.
    """

    slots: int
    beams: tuple[list[int], list[int]]
    best: tuple[int, int]
    level_db: float | None


def probes_of(stages: Sequence[Turnaround]) -> list[Probe]:
    decisions = [(turn.slots, turn.decision) for turn in stages if turn.decision]
    strongest_db = max((decision.snr_db for _, decision in decisions), default=0)
    return [
        Probe(
            slots,
            (decision.bs_sectors, decision.ms_sectors),
            (decision.bs_sector, decision.ms_sector),
            decision.snr_db - strongest_db if decision.snr_db > LOWEST_SNR_DB else None,
        )
        for slots, decision in decisions
    ]


def with_implied_keys(experiment: Experiment) -> Experiment:
    """The experiment with the unset keys that its boards and files imply.

    Fixed beams, or a table of patterns, imply the strategy. A log implies one antenna at its other end, and a
    free-running source that there is no phase.
    """
    fixed = [end for end in ENDS if end_profile(experiment, end).rf.fixed_beams]
    changes = {}
    tabled = experiment.bs.beam_patterns or experiment.ms.beam_patterns
    if (fixed or tabled) and "strategy" not in experiment.training.model_fields_set:
        changes["training"] = {"strategy": FOR_FIXED_BEAMS}
    if len(fixed) == 1 and experiment.channel.file and is_beam_table(as_path(experiment.channel.file)):
        other = "ms" if fixed == ["bs"] else "bs"
        if not getattr(experiment, other).model_fields_set & {"profile", "elements", "rows", "columns"}:
            changes[other] = {"profile": "horn"}
    experiment = experiment.model_copy(
        update={name: getattr(experiment, name).model_copy(update=keys) for name, keys in changes.items()}
    )
    return fitted_to(experiment, FREE_RUNNING) if end_profile(experiment, "bs").free_running else experiment


def check_fixed_beams(experiment: Experiment, setup: Setup, needs: Needs) -> None:
    for end in ENDS:
        profile, keys = setup.array(end).profile, getattr(experiment, end)
        if not profile.rf.fixed_beams:
            continue
        if not needs.codebook_files:
            raise InputError(
                f"training.strategy: {experiment.training.strategy} makes its own beams, and {profile.name} has "
                f'fixed ones; set it to "{FOR_FIXED_BEAMS}"'
            )
        for key in ("codebook", "calibration"):
            if getattr(keys, key):
                raise InputError(
                    f"{end}.{key} means nothing to {profile.name}, whose beams are fixed; remove it"
                )


def beam_table(setup: Setup, end: EndName, file: Path) -> MeasuredBeams:
    """That end's table of patterns, without the rows in which nothing was heard."""
    array, codebook = setup.array(end), setup.codebooks[end == "ms"]
    board = array.profile.name
    if not array.profile.rf.fixed_beams:
        board = (
            f"{end}.codebook"
            if codebook
            else f"{board}, with no {end}.codebook and this training.resolution,"
        )
    try:
        table = read_beam_table(file, selectable_count(array, codebook, setup.training.resolution), board)
    except InputError as error:
        raise InputError(f"{end}.beam_patterns: {error}") from None
    heard = np.asarray(~np.isnan(table.levels_db).all(axis=1))
    return table if heard.all() else table.take(heard)


def with_beam_tables(experiment: Experiment, setup: Setup, locate: Callable[[EndName, str], Path]) -> Setup:
    """`locate` gives the file for the name that an end's `beam_patterns` has."""
    names = experiment.bs.beam_patterns, experiment.ms.beam_patterns
    bs, ms = (
        (name and beam_table(setup, end, locate(end, name))) or None
        for end, name in zip(ENDS, names, strict=True)
    )
    return replace(setup, beam_patterns=(bs, ms))
