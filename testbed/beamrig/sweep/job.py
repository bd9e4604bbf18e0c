"""A sweep's points made ready to run, and what a worker does with them."""

import hashlib
import math
import os
import pickle
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from beamrig.antenna.directions import from_angles
from beamrig.antenna.paths import Paths
from beamrig.experiment import Experiment, changed
from beamrig.link.plan import Plan, prepare
from beamrig.link.result import Result
from beamrig.recording.weights import WeightLayout, layout_for
from beamrig.simulation.baselines import analog_rate, known_channel_rate
from beamrig.simulation.scenario import Scenario, load_scenario
from beamrig.simulation.scoring import simulate
from beamrig.sweep import rows
from beamrig.sweep.grid import Settings, label
from beamrig.sweep.plugins import strategy_source
from beamrig_profiles import BeamrigError, InputError


class SweepPoint(NamedTuple):
    settings: Settings
    plan: Plan
    scenario: Scenario


class TrialOptions(NamedTuple):
    """What each trial gives beyond the usual columns."""

    save_weights: bool = False
    baselines: bool = False
    verify: bool = False


@dataclass(frozen=True, eq=False)
class SweepJob:
    """All that a worker needs, with every file read. `layout` is None where no weights are saved."""

    points: tuple[SweepPoint, ...]
    options: TrialOptions
    columns: list[str]
    layout: WeightLayout | None

    @property
    def strategies(self) -> list[str]:
        return list(dict.fromkeys(point.plan.experiment.training.strategy for point in self.points))


class Task(NamedTuple):
    point: int
    trials: range


class TaskResult(NamedTuple):
    """A task's lines of trials.csv and its records of weights; `seconds` is its quickest trial's time."""

    lines: bytes
    weights: bytes
    seconds: float


class WorkerLost(Exception):
    """The worker that had a task died."""


def make_job(experiment: Experiment, grid: list[Settings], options: TrialOptions) -> SweepJob:
    """Checks every point, so that a bad one is refused before any trial."""
    points = []
    channels: dict[bytes, Any] = {}  # points that read the same channel file share one copy of it
    for settings in grid:
        try:
            plan = prepare(changed(experiment, settings))
            scenario = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile)
        except InputError as error:
            raise InputError(f"at {label(settings)}: {error}" if settings else str(error)) from None
        stored = scenario.source.stored
        stored = channels.setdefault(hashlib.sha256(pickle.dumps(stored)).digest(), stored)
        points.append(
            SweepPoint(settings, plan, replace(scenario, source=replace(scenario.source, stored=stored)))
        )
    extra = ["rate_measured"] * options.verify + ["rate_known", "rate_analog"] * options.baselines
    extra += rows.SELECTION * any(point.plan.needs.codebook_files for point in points)
    layout = layout_for([point.plan for point in points]) if options.save_weights else None
    return SweepJob(tuple(points), options, rows.columns(grid[0], [*extra, *rows.ANGLES]), layout)


def run_task(job: SweepJob, task: Task) -> TaskResult:
    done = [_run_trial(job, task.point, trial) for trial in task.trials]
    lines, weights, seconds = zip(*done, strict=True)
    return TaskResult(b"".join(lines), b"".join(weights), min(seconds))


def _run_trial(job: SweepJob, point: int, trial: int) -> TaskResult:
    _, plan, scenario = job.points[point]
    began = time.perf_counter()
    try:
        result, truth = simulate(plan, scenario, trial, verified=job.options.verify)
        fields = _fields(result) | _angle_errors(plan, result, truth.paths)
        if job.options.baselines:
            fields |= {"rate_known": known_channel_rate(plan, truth), "rate_analog": analog_rate(plan, truth)}
        weights = job.layout.pack(plan, result) if job.layout else b""
        return TaskResult(_line(job, point, trial, fields), weights, time.perf_counter() - began)
    except (Exception, SystemExit) as error:
        return failure(job, point, trial, _cause(error, plan))._replace(seconds=time.perf_counter() - began)


def _cause(error: BaseException, plan: Plan) -> str:
    """Without the folder of a user's strategy, which is not the same on every worker."""
    text = str(error) if isinstance(error, BeamrigError) else f"{type(error).__name__}: {error}".rstrip(": ")
    if source := strategy_source(plan.experiment.training.strategy):
        text = text.replace(f"{source.absolute().parent}{os.sep}", "")
    return text or type(error).__name__


def failure(job: SweepJob, point: int, trial: int, cause: str) -> TaskResult:
    weights = job.layout.pack(job.points[point].plan, None) if job.layout else b""
    return TaskResult(_line(job, point, trial, {"error": cause}), weights, float("inf"))


def _fields(result: Result) -> dict[str, Any]:
    fields = dict(vars(result))
    for prefix, paths in (("", result.paths), ("true_", result.true_paths)):
        if paths:
            angles = ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg")
            fields |= {prefix + name: getattr(paths[0], name) for name in angles}
    return fields


def _angle_errors(plan: Plan, result: Result, true: Paths | None) -> dict[str, float]:
    """The angles on the sphere from the strongest path found to the true path that lies nearest, at both ends.

    True directions are taken as each array sees them: a line sees only the angle from its broadside, and a flat
    array sees a path from behind as its mirror image. One antenna has no error.
    """
    if not result.paths or not true:
        return {}
    found, errors = result.paths[0], {}
    for name, view, directions, angles in (
        ("aod_error_deg", plan.bs.view, true.departures, (found.aod_deg, found.aod_el_deg or 0.0)),
        ("aoa_error_deg", plan.ms.view, true.arrivals, (found.aoa_deg, found.aoa_el_deg or 0.0)),
    ):
        if view.axes:
            cosines = view.directions(view.coordinates(directions)) @ from_angles(*angles)[0]
            errors[name] = [math.acos(min(max(cosine, -1), 1)) for cosine in cosines.tolist()]
    nearest = min(range(len(true)), key=lambda path: sum(error[path] for error in errors.values()))
    return {name: math.degrees(error[nearest]) for name, error in errors.items()}


def _line(job: SweepJob, point: int, trial: int, fields: dict[str, Any]) -> bytes:
    settings, plan, _ = job.points[point]
    fields |= {"trial": trial, "point": point, "seed": plan.experiment.seed, **settings}
    return rows.line(map(fields.get, job.columns))
