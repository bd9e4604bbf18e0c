"""Replays a run whose strategy was an object of the program that made it.

Such a strategy has no file that the recording could name, and code is never stored or run from a recording. So the
journal keeps what its two halves returned. A replay follows the recorded slots and bits, takes those estimates,
and does the rest anew: detection, precoding, verification and scoring.
"""

from dataclasses import dataclass, fields
from typing import Any, NoReturn

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.estimation.estimate import FittedPaths
from beamrig.protocol.strategy import Estimate, Evidence, Needs, Setup, Strategy
from beamrig_profiles import Beams, InputError
from beamrig_profiles.io.memory import Given


@dataclass(frozen=True)
class AbsentStrategy(Strategy):
    """Has the needs of a recorded strategy, and none of its code."""


def absent_strategy(name: str, needs: dict[str, Any]) -> Given:
    def half(setup: Setup) -> NoReturn:
        raise InputError(
            f"the recording does not hold the code of {name}; set training.strategy to that object"
        )

    if not all(value is None or isinstance(value, int) for value in needs.values()):
        raise ValueError("beamrig:needs holds other than numbers")
    return Given(name, AbsentStrategy(half, half, needs=Needs(**needs)))


def needs_to_json(needs: Needs) -> dict[str, Any]:
    return {name: value for name, value in needs._asdict().items() if not callable(value)}


def estimate_to_json(estimate: Estimate) -> dict[str, Any]:
    paths, beam = estimate.paths, estimate.beam
    columns = {field.name: getattr(paths, field.name) for field in fields(Paths)}
    return {
        "paths": {name: _listed(column) for name, column in columns.items() if column is not None},
        "listed": len(paths.listed()),
        "detected": bool(estimate.detected),
        "warnings": list(map(str, estimate.warnings)),
        "beam": beam and [_listed(codes) for codes in (beam.phase, beam.gain, beam.baseband)],
        "evidence": estimate.evidence and [np.asarray(part).item() for part in estimate.evidence],
    }


def estimate_from_json(stored: dict[str, Any]) -> Estimate:
    columns: dict[str, Any] = {name: _array(column) for name, column in stored["paths"].items()}
    if len({len(column) for column in columns.values()}) != 1:
        raise ValueError("an estimate's paths have columns of several lengths")
    beam = None
    if stored["beam"]:
        phase, gain, baseband = map(_array, stored["beam"])
        beam = Beams(phase.astype(np.uint16), gain.astype(np.uint16), baseband.astype(np.complex128))
    return Estimate(
        FittedPaths(**columns, sure=int(stored["listed"])),
        bool(stored["detected"]),
        tuple(map(str, stored["warnings"])),
        beam=beam,
        evidence=stored["evidence"] and Evidence(*stored["evidence"]),
    )


def _listed(values: Any) -> Any:
    values = np.asarray(values)
    return (
        {"re": values.real.tolist(), "im": values.imag.tolist()}
        if np.iscomplexobj(values)
        else values.tolist()
    )


def _array(stored: Any) -> Any:
    values = (
        np.array(stored["re"]) + 1j * np.array(stored["im"]) if isinstance(stored, dict) else np.array(stored)
    )
    if np.isnan(values).any():
        raise ValueError("an estimate holds NaN")
    return values
