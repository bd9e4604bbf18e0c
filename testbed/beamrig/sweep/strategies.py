"""Users' own strategies: where their code lies, and taking it to a machine that lacks the file."""

import importlib.util
import re
from dataclasses import replace
from pathlib import Path

from beamrig.sweep.job import Job
from beamrig.training.registry import SHIPPED
from beamrig_profiles.files import read_bytes


def _target(name: str) -> str:
    return re.sub(r":\w+$", "", name)


def strategy_source(name: str) -> Path | None:
    """The file of a user's strategy; None for a shipped one, and for one that was typed into a session."""
    target = _target(name)
    if target.endswith(".py"):
        return Path(target)
    try:
        spec = None if name in SHIPPED else importlib.util.find_spec(target)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin) if spec and spec.origin and Path(spec.origin).is_file() else None


def strategy_names(job: Job) -> list[str]:
    return list(dict.fromkeys(point.plan.experiment.training.strategy for point in job.points))


def strategy_code(job: Job) -> dict[str, bytes]:
    """The source of each user's strategy, by its name."""
    return {name: read_bytes(path) for name in strategy_names(job) if (path := strategy_source(name))}


def relocated(job: Job, code: dict[str, bytes], folder: Path) -> Job:
    """The job with its strategies' .py files written under `folder`, and named there."""
    names = {}
    for number, (name, content) in enumerate(code.items()):
        if (target := _target(name)).endswith(".py"):
            path = folder / str(number) / re.split(r"[/\\]", target)[-1]
            path.parent.mkdir()
            path.write_bytes(content)
            names[name] = str(path) + name.removeprefix(target)
    points = []
    for point in job.points:
        experiment = point.plan.experiment
        name = experiment.training.strategy
        training = experiment.training.model_copy(update={"strategy": names.get(name, name)})
        plan = replace(point.plan, experiment=experiment.model_copy(update={"training": training}))
        points.append(point._replace(plan=plan))
    return replace(job, points=tuple(points))
