"""sweep.json: what a folder's sweep is, so that only the same one can add to it."""

import hashlib
import json
from pathlib import Path, PurePath
from typing import Any, Literal

from pydantic import Field, ValidationError

from beamrig import __version__
from beamrig.channels.kinds import RAY_TRACES
from beamrig.channels.readers.path_lists import PathLists
from beamrig.experiment import Experiment
from beamrig.experiment.fingerprint import fingerprint
from beamrig.experiment.model import FILE_KEYS
from beamrig.sweep import rows
from beamrig.sweep.grid import POINTS, label, spelled
from beamrig.sweep.job import SweepJob, SweepPoint
from beamrig.sweep.plugins import strategy_source
from beamrig_profiles import InputError
from beamrig_profiles.io.files import read_bytes, read_text
from beamrig_profiles.io.memory import Given
from beamrig_profiles.io.settings import Section, check_format

MANIFEST = "sweep.json"
FORMAT = 1
MOST_TRIALS = 1_000_000_000


class PointRecord(Section):
    """A point: its varied keys' values, and the SHA-256 of each of its inputs, by key."""

    settings: dict[str, Any]
    inputs: dict[str, str]


class Manifest(Section):
    """`trials` is how many each point is to have. `experiment` holds the keys that were set."""

    format: Literal[1]
    beamrig: str
    trials: int = Field(ge=1, le=MOST_TRIALS)
    options: dict[str, bool]
    columns: list[str]
    experiment: dict[str, Any]
    points: list[PointRecord] = Field(min_length=1, max_length=POINTS)

    def text(self) -> str:
        return json.dumps(self.model_dump(), indent=1) + "\n"


def describe(experiment: Experiment, job: SweepJob, trials: int) -> Manifest:
    digests: dict[str, str] = {}
    keys = experiment.model_dump(mode="json", exclude_defaults=True)
    if training := experiment.training.model_dump(mode="json", exclude_unset=True):
        keys["training"] = training  # a strategy chooses its own value for a key that is not set
    return Manifest(
        format=1,
        beamrig=__version__,
        trials=trials,
        options=job.options._asdict(),
        columns=job.columns,
        experiment=keys,
        points=[PointRecord(settings=point.settings, inputs=_inputs(point, digests)) for point in job.points],
    )


def _inputs(point: SweepPoint, digests: dict[str, str]) -> dict[str, str]:
    """`digests` remembers the files that earlier points named."""
    plan, stored, inputs = point.plan, point.scenario.source.stored, {}
    keys = _flat(plan.experiment.model_dump())
    for key in FILE_KEYS:
        name = keys.get(key)
        if isinstance(name, Given):
            inputs[key] = name.digest
        elif isinstance(name, str) and Path(name).is_absolute() and Path(name).is_file():
            inputs[key] = digests[name] = digests.get(name) or _digest(read_bytes(Path(name)))
    for end, array in (("bs", plan.bs), ("ms", plan.ms)):
        inputs[f"{end}.profile"] = _digest(array.profile.model_dump_json(exclude_defaults=True).encode())
    if point.scenario.source.kind in RAY_TRACES and isinstance(stored, PathLists):
        # A trace is several files, or a folder: what was read from them stands for them all.
        arrays = (stored.starts, *(array for array in vars(stored.paths).values() if array is not None))
        inputs["channel.file"] = _digest(b"".join(array.tobytes() for array in arrays))
    inputs["training"] = _digest(plan.training.model_dump_json(exclude={"strategy"}).encode())
    if source := strategy_source(plan.experiment.training.strategy):
        inputs["training.strategy"] = _digest(read_bytes(source))
    elif isinstance(strategy := plan.experiment.training.strategy, Given):
        inputs["training.strategy"] = fingerprint(strategy.value)  # its variables may have changed since
    return inputs


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _flat(tables: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.exists():
        raise InputError(f"{folder} holds no sweep, since it has no {MANIFEST}; check the path")
    try:
        data = json.loads(read_text(path))
        if isinstance(data, dict):
            check_format(data, FORMAT, str(path))
        manifest = Manifest.model_validate(data)
        varied = list(manifest.points[0].settings)
        if any(list(point.settings) != varied for point in manifest.points):
            raise ValueError("points")
        if not set(rows.columns(varied, ())) <= set(manifest.columns):
            raise ValueError("columns")
    except (ValueError, ValidationError, RecursionError):
        raise InputError(
            f"{path} is damaged, or is not a sweep's; restore it, or use another folder"
        ) from None
    return manifest


def places_in(new: Manifest, old: Manifest) -> list[int | None]:
    """For each of the old points, the number of the new one with the same values, if there is one."""

    def mark(point: PointRecord) -> str:
        return json.dumps(json.loads(json.dumps(point.settings), parse_float=_number), sort_keys=True)

    numbers = {mark(point): number for number, point in enumerate(new.points)}
    return [numbers.get(mark(point)) for point in old.points]


def _number(text: str) -> float:
    """So that 10.0 is 10."""
    return int(value) if (value := float(text)).is_integer() else value


def difference(old: Manifest, new: Manifest) -> str | None:
    """The first thing that would make their trials differ. Further points, notes and files' folders do not."""
    if old.beamrig != new.beamrig:
        return (
            f"it was made by beamrig {old.beamrig}, whose results may differ from those of this {new.beamrig}"
        )
    for name, wanted in new.options.items():
        if old.options.get(name, False) != wanted:
            return f"it was run {'without' if wanted else 'with'} --{name.replace('_', '-')}"
    pairs, first = [], new.points[0].settings
    for number, (point, place) in enumerate(zip(old.points, places_in(new, old), strict=True)):
        if place is None:
            here = label(first) or "no --vary"
            if first.keys() == point.settings.keys():
                here = "missing here (to add a value, list it beside the earlier ones)"
                return f"point {number} is {label(point.settings)} there, and {here}"
            return f"point {number} is {label(point.settings) or 'no --vary'} there, and {here} here"
        pairs.append((point.inputs, new.points[place].inputs))
    changed = sorted({key for was, now in pairs for key in {*was, *now} if was.get(key) != now.get(key)})
    before, after = _fixed_keys(old), _fixed_keys(new)
    for key in sorted({*before, *after}):
        as_resolved = key.startswith("training.") and key != "training.strategy" and "training" not in changed
        if before.get(key) != after.get(key) and not as_resolved:
            there, here = (spelled(keys.get(key, "the default")) for keys in (before, after))
            return f"{key} is {there} there, and {here} here"
    if changed:
        return f"the content of {changed[0]} has changed since"
    return None if set(old.columns) == set(new.columns) else "its columns differ"


def _fixed_keys(manifest: Manifest) -> dict[str, Any]:
    point = manifest.points[0]
    return {
        key: PurePath(str(value).replace("\\", "/")).name if key in point.inputs else value
        for key, value in _flat(manifest.experiment).items()
        if key != "notes" and key not in point.settings
    }
