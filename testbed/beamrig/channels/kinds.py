"""Which kind of channel the [channel] table describes, and which keys each kind takes."""

from pathlib import Path
from typing import Literal

from beamrig.channels.readers import deepmimo, matrices, qd
from beamrig.experiment.channel import Channel
from beamrig_profiles import InputError
from beamrig_profiles.io.memory import as_path
from beamrig_profiles.patterns.beam_tables import is_beam_table

Kind = Literal["geometric", "cdl", "cellular", "list", "matrix", "qd", "deepmimo", "log"]

RAY_TRACES: tuple[Kind, ...] = ("qd", "deepmimo")

_TABLES = (".csv", ".tsv", ".txt")
_RANDOM = ("paths", "on_grid", "azimuth_deg", "elevation_deg", "max_delay_ns")
_TURNED = ("bs_orientation_deg", "ms_orientation_deg")
_BUDGET = ("distance_m", "path_loss_exponent")
_CELLS = ("cell_radius_m", "interferers", "interference", "path_loss_exponent")
_TRACED = ("file", "index", "tx", "rx", *_TURNED)
_ALWAYS = ("tx_power_dbm", "noise_figure_db")
_KINDS: dict[Kind, tuple[str, tuple[str, ...]]] = {  # its name, and the keys that it takes
    "geometric": ("the geometric model", (*_RANDOM, *_TURNED, *_BUDGET)),
    "cdl": ("a CDL model", ("model", "delay_spread_ns", *_TURNED, *_BUDGET)),
    "cellular": ("the cellular model", ("model", *_RANDOM, *_CELLS)),
    "list": ("a list of paths", ("file", "index", *_TURNED, *_BUDGET)),
    "matrix": ("a file of matrices", ("file", "index", "variable", "convention", *_BUDGET)),
    "qd": ("a Q-D ray trace", (*_TRACED, "tx_array", "rx_array", "carrier_hz")),
    "deepmimo": ("a DeepMIMO scenario", _TRACED),
    "log": ("a log of beams", ("file", "index")),
}


def channel_kind(keys: Channel) -> Kind:
    """Refuses a key that this kind would ignore."""
    kind = _model_kind(keys) if keys.file is None else _file_kind(as_path(keys.file))
    given = [name for name, value in keys if value != Channel.model_fields[name].default]
    title, taken = _KINDS[kind]
    for name in given:
        if name not in taken and (name not in _ALWAYS or kind == "log"):
            users = " or ".join(title for title, names in _KINDS.values() if name in names) or "a channel"
            raise InputError(f"channel.{name} would be ignored by {title}; remove it, or use it with {users}")
    if kind != "cellular":
        _check_budget(given)
    if keys.on_grid and (clash := {*given} & {"azimuth_deg", "elevation_deg", *_TURNED}):
        raise InputError(
            f"channel.on_grid puts the paths on the training's own directions, so channel.{min(clash)} would "
            "be ignored; remove one of them"
        )
    return kind


def _model_kind(keys: Channel) -> Kind:
    return "geometric" if keys.model == "geometric" else "cellular" if keys.model == "cellular" else "cdl"


def _file_kind(file: Path) -> Kind:
    try:
        file.stat()
    except (OSError, ValueError):
        raise InputError(
            f"channel.file: {file} does not exist or cannot be reached; check the path"
        ) from None
    if deepmimo.is_scenario(file):
        return "deepmimo"
    if qd.is_trace(file):
        return "qd"
    if matrices.is_matrix_file(file):
        return "matrix"
    if file.suffix.lower() in _TABLES:
        return "log" if is_beam_table(file) else "list"
    raise InputError(
        f"channel.file: {file} is of no known kind; give a list of paths or a log of beams (.csv), "
        "matrices (.npy, .npz, .mat), a Q-D ray trace (.json, .txt or its scenario's folder) or a DeepMIMO "
        "scenario's folder"
    )


def _check_budget(given: list[str]) -> None:
    needs = {
        "noise_figure_db": "tx_power_dbm",
        "distance_m": "tx_power_dbm",
        "path_loss_exponent": "distance_m",
    }
    if "file" not in given:
        needs["tx_power_dbm"] = "distance_m"
    for name, other in needs.items():
        if name in given and other not in given:
            raise InputError(
                f"channel.{name} is part of a link budget, which also needs channel.{other}; set it"
            )
