"""Makes an experiment from a TOML file and overrides, and finds the profiles that it names."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from beamrig.experiment.model import FILE_KEYS, FORMAT, EndKeys, Experiment
from beamrig.experiment.objects import as_given
from beamrig.experiment.sizes import resized, rewired, with_fixed_beams
from beamrig.experiment.timing import SHIPPED_RULES
from beamrig_profiles import InputError, Profile, load_profile, shipped_profiles
from beamrig_profiles.io.memory import names_an_object
from beamrig_profiles.io.settings import Place, check_format, parse_toml, read_toml, validate

EndName = Literal["bs", "ms"]
_REPLACED = ("model", "paths", "variable")  # the keys that say where another channel comes from


def load_experiment(
    file: Experiment | str | Path | None = None, settings: Mapping[str, Any] | None = None
) -> Experiment:
    """The experiment in `file`, or the reference link, with `settings` such as {"training.paths": 1} on top.

    Parameters
    ----------
    file
        A TOML file, whose paths are relative to it; or an experiment to start from.
    settings
        Values by dotted key, as `--set` takes them. Paths in them are relative to the working folder. A key that
        takes a file's name takes the object too, such as a Profile, a Strategy, a Calibration or a matrix.

    Examples
    --------
    >>> experiment = load_experiment(None, {"training.paths": 1, "bs.timing.settle_ns": 400})
    >>> experiment.training.paths, experiment.bs.timing.settle_ns
    (1, 400)
    """
    if isinstance(file, Mapping):
        raise InputError(
            "load_experiment takes a file first, and then the keys; write load_experiment(None, {...})"
        )
    if isinstance(file, Experiment):
        return changed(file, settings or {})
    if file is None:
        return _build({}, settings or {}, lambda key: "")
    data, place = read_toml(Path(file))
    if {"array", "rf"} & data.keys() and not (
        Experiment.model_fields.keys() - {"format", "timing"}
    ) & data.keys():
        raise InputError(
            f"{file} is a board's profile, and no experiment; give it as --set ms.profile={file} if the board "
            f"receives, or as --set bs.profile={file} if it sends"
        )
    check_format(data, FORMAT, str(file))
    _anchor(data, Path(file).parent)
    return _build(data, settings or {}, place)


def experiment_from(source: Experiment | str | Path | None, channel: Any = None) -> Experiment:
    """The experiment that a public function was given, with `channel` in place of its model or file, if any."""
    if not isinstance(source, Experiment | str | Path | None):
        raise InputError(
            f"a {type(source).__name__} is no experiment; give a TOML file's name, or "
            'load_experiment(None, {"training.paths": 1}) for some keys, and a matrix as channel=H'
        )
    experiment = source if isinstance(source, Experiment) else load_experiment(source)
    if channel is None:
        return experiment
    data = experiment.model_dump(exclude_unset=True)
    data["channel"] = {key: value for key, value in data.get("channel", {}).items() if key not in _REPLACED}
    return _build(data, {"channel.file": channel}, lambda key: "")


def changed(experiment: Experiment, settings: Mapping[str, Any]) -> Experiment:
    """The experiment with some dotted keys set anew."""
    return _build(experiment.model_dump(exclude_unset=True), settings, lambda key: "")


def _build(data: dict[str, Any], settings: Mapping[str, Any], place: Place) -> Experiment:
    for key, value in settings.items():
        *tables, name = key.split(".")
        table = data
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"unknown key {key}: {part} is a value, not a table; set {part} itself")
        table[name] = str(value) if isinstance(value, Path) else _plain(as_given(key, value))
    _anchor(data, Path())
    return validate(Experiment, data, lambda key: "" if key in settings else place(key))


def _plain(value: Any) -> Any:
    """numpy's numbers and arrays as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def _anchor(data: dict[str, Any], folder: Path) -> None:
    """Makes the paths in `data` absolute, so that they hold wherever the experiment is used."""
    for key in FILE_KEYS:
        section, name = key.split(".")
        table = data.get(section)
        value = table.get(name) if isinstance(table, dict) else None
        shipped = shipped_profiles() if name == "profile" else SHIPPED_RULES if name == "rules" else ()
        if table and isinstance(value, str) and not names_an_object(value):
            is_shipped = value in shipped or (value.lower() in shipped and not (folder / value).is_file())
            table[name] = value.lower() if is_shipped else _absolute(folder, value)
    for section, name in (("training", "strategy"), ("tracking", "tracker")):
        keys = data.get(section)
        if isinstance(keys, dict) and isinstance(keys.get(name), str):
            file, _, attribute = keys[name].rpartition(":")
            if file.endswith(".py"):
                keys[name] = f"{_absolute(folder, file)}:{attribute}"


def _absolute(folder: Path, name: str) -> str:
    path = folder / name
    if "\\" in name and not path.exists():  # written on Windows
        path = folder / name.replace("\\", "/")
    return str(path.absolute())


def parse_value(text: str) -> Any:
    """A TOML value; what is not one is taken as a bare string."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except ValueError:
        return text.strip()


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE texts, as given to --set."""
    settings = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip() or not text.strip():
            raise InputError(f"--set {assignment} is not KEY=VALUE; write, for one, --set training.paths=1")
        settings[key.strip()] = parse_value(text)
    return settings


def with_timings(profile: Profile, given: EndKeys) -> Profile:
    """The profile with the timings that the experiment sets for that end."""
    if not (timings := given.timing.model_dump(exclude_none=True)):
        return profile
    return profile.model_copy(update={"timing": profile.timing.model_copy(update=timings)})


def end_profile(experiment: Experiment, end: EndName) -> Profile:
    """That end's profile, with the experiment's overrides."""
    given = experiment.bs if end == "bs" else experiment.ms
    try:
        profile = with_timings(load_profile(given.profile), given)
    except InputError as error:
        raise InputError(f"{end}.profile: {error}") from None
    profile = with_fixed_beams(resized(profile, given, end), given, end)
    if given.carrier_hz is not None:
        profile = profile.model_copy(update={"carrier_hz": float(given.carrier_hz)})
    wanted = {"phase_bits": given.phase_bits, "chains": given.rf_chains, "table_depth": given.table_depth}
    keys = ", ".join(f"{end}.{key} = {value}" for key, value in given if isinstance(value, int))
    return rewired(profile, wanted, f"{profile.name} with {keys}")
