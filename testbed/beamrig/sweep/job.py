"""A sweep's points made ready to run, and what a worker does with them."""

import hashlib
import os
import pickle
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from beamrig.experiment import Experiment, changed
from beamrig.link.plan import Plan, prepare
from beamrig.link.result import Result
from beamrig.simulation.baselines import analog_rate, known_channel_rate
from beamrig.simulation.scenario import Scenario, load_scenario
from beamrig.simulation.scoring import simulate
from beamrig.sweep import rows
from beamrig.sweep.grid import Settings, label
from beamrig.sweep.strategies import strategy_source
from beamrig.sweep.weights import Layout, layout_for
from beamrig_profiles import BeamrigError, InputError


class Point(NamedTuple):
    settings: Settings
    plan: Plan
    scenario: Scenario


class TrialOptions(NamedTuple):
    """What each trial gives beyond the usual columns."""

    save_weights: bool = False
    baselines: bool = False
    verify: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs, with every file read. `layout` is None where no weights are saved."""

    points: tuple[Point, ...]
    options: TrialOptions
    columns: list[str]
    layout: Layout | None

    @property
    def strategies(self) -> list[str]:
        return list(dict.fromkeys(point.plan.experiment.training.strategy for point in self.points))


class Task(NamedTuple):
    point: int
    trials: range


class Done(NamedTuple):
    """A task's lines of trials.csv and its records of weights; `seconds` is its quickest trial's time."""

    lines: bytes
    weights: bytes
    seconds: float


class WorkerLost(Exception):
    """The worker that had a task died."""


def make_job(experiment: Experiment, grid: list[Settings], options: TrialOptions) -> Job:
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
            Point(settings, plan, replace(scenario, source=replace(scenario.source, stored=stored)))
        )
    extra = ["rate_measured"] * options.verify + ["rate_known", "rate_analog"] * options.baselines
    layout = layout_for([point.plan for point in points]) if options.save_weights else None
    return Job(tuple(points), options, rows.columns(grid[0], extra), layout)


def run_task(job: Job, task: Task) -> Done:
    done = [_run_trial(job, task.point, trial) for trial in task.trials]
    lines, weights, seconds = zip(*done, strict=True)
    return Done(b"".join(lines), b"".join(weights), min(seconds))


def _run_trial(job: Job, point: int, trial: int) -> Done:
    _, plan, scenario = job.points[point]
    began = time.perf_counter()
    try:
        result, truth = simulate(plan, scenario, trial, verified=job.options.verify)
        fields = _fields(result)
        if job.options.baselines:
            fields |= {"rate_known": known_channel_rate(plan, truth), "rate_analog": analog_rate(plan, truth)}
        weights = job.layout.pack(plan, result) if job.layout else b""
        return Done(_line(job, point, trial, fields), weights, time.perf_counter() - began)
    except (Exception, SystemExit) as error:
        return failure(job, point, trial, _cause(error, plan))._replace(seconds=time.perf_counter() - began)


def _cause(error: BaseException, plan: Plan) -> str:
    """Without the folder of a user's strategy, which is not the same on every worker."""
    text = str(error) if isinstance(error, BeamrigError) else f"{type(error).__name__}: {error}".rstrip(": ")
    if source := strategy_source(plan.experiment.training.strategy):
        text = text.replace(f"{source.absolute().parent}{os.sep}", "")
    return text or type(error).__name__


def failure(job: Job, point: int, trial: int, cause: str) -> Done:
    weights = job.layout.pack(job.points[point].plan, None) if job.layout else b""
    return Done(_line(job, point, trial, {"error": cause}), weights, float("inf"))


def _fields(result: Result) -> dict[str, Any]:
    fields = dict(vars(result))
    for prefix, paths in (("", result.paths), ("true_", result.true_paths)):
        if paths:
            fields |= {f"{prefix}aod_deg": paths[0].aod_deg, f"{prefix}aoa_deg": paths[0].aoa_deg}
    return fields


def _line(job: Job, point: int, trial: int, fields: dict[str, Any]) -> bytes:
    settings, plan, _ = job.points[point]
    fields |= {"trial": trial, "point": point, "seed": plan.experiment.seed, **settings}
    return rows.line(map(fields.get, job.columns))
