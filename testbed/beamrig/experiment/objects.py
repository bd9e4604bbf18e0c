"""Which objects each key takes in place of a file's name, and the file that each of them stands for.

Objects of the folders above this one are known by what they offer: paths by `columns` or `aod_deg`, an array by
`profile`, a calibration by `errors` and a codebook by `beams`.
"""

import csv
import hashlib
import io
import json
import sys
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Annotated, Any

import numpy as np
from pydantic import ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from beamrig.experiment.fingerprint import fingerprint
from beamrig_profiles import InputError, Profile
from beamrig_profiles.io.memory import Given, MemoryFile

_OFF_DB = -400  # stands for a gain of 0, which has no value in dB
_PATH_COLUMNS = ("aod_deg", "aoa_deg", "gain_db", "phase_deg", "aod_el_deg", "aoa_el_deg", "delay_ns")
_Content = tuple[str, bytes]
"""A file's suffix, and its bytes."""


def as_given(key: str, value: Any) -> Any:
    """An object as the `Given` that stands for it at that key. Names, and other keys' values, come back as they are."""
    kind = _KINDS.get(key.rpartition(".")[2])
    if kind is None or _is_toml(value):
        return value
    if isinstance(value, PurePath):
        return str(value)
    convert, wanted = kind
    try:
        held = convert(value)
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f" ({error})" if isinstance(error, _Unfit) else ""
        raise InputError(
            f"{key} cannot take this {_described(value)}{cause}; give a file's name, or {wanted}"
        ) from None
    digest = hashlib.sha256(held[1]).hexdigest() if type(held) is tuple else fingerprint(held)
    title = held.name if isinstance(held, Profile) else type(value).__name__
    name = f"<{_variable_name(value) or f'{title} {digest[:6]}'}>"
    return Given(name, MemoryFile.holding(name + held[0], held[1]) if type(held) is tuple else held, digest)


def _validated(value: Any, check: ValidatorFunctionWrapHandler, field: ValidationInfo) -> Any:
    value = as_given(field.field_name or "", value)
    return value if isinstance(value, Given) else check(value)


FileKey = Annotated[str, WrapValidator(_validated)]
"""The type of a key that takes a name or an object. `_KINDS` needs a line for it."""


class _Unfit(ValueError):
    """Says what is wrong with an object."""


def _is_toml(value: Any) -> bool:
    """Whether it is a name, or a wrong value that a file could hold, which the model then refuses by its line."""
    if isinstance(value, list | tuple):
        return all(_is_toml(part) and not isinstance(part, list | tuple) for part in value)
    return value is None or isinstance(value, str | int | float) or type(value).__module__ == "datetime"


def _described(value: Any) -> str:
    return f"array of shape {list(value.shape)}" if isinstance(value, np.ndarray) else type(value).__name__


def _variable_name(value: Any) -> str | None:
    """What the script or the notebook calls it, so that tables and legends use the user's word."""
    variables = list(getattr(sys.modules.get("__main__"), "__dict__", {}).items())
    return next((name for name, other in variables if other is value and name[0] != "_"), None)


def _profile(value: Any) -> Profile:
    if not isinstance(profile := getattr(value, "profile", value), Profile):
        raise TypeError
    return profile


def _board(value: Any) -> Profile:
    if any(getattr(value, name, None) is not None for name in ("errors", "azimuth_deg", "elevation_deg")):
        raise _Unfit(
            "its errors and limits would be lost: give its .profile, and set the end's calibration, "
            "training.azimuth_deg and training.elevation_deg"
        )
    return _profile(value)


def _npy(values: Any) -> _Content:
    buffer = io.BytesIO()
    np.save(buffer, np.asarray(values, dtype=np.complex128), allow_pickle=False)
    return ".npy", buffer.getvalue()


def _is_table(value: Any) -> bool:
    """A dict of columns, or a DataFrame."""
    return hasattr(value, "items")


def _csv(*tables: Any) -> _Content:
    """One table after the other. NaN is an empty cell, and a single value fills its column."""
    parts = [{str(name): np.atleast_1d(column) for name, column in table.items()} for table in tables]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for part in parts for name in part)))
    writer.writeheader()
    for part in parts:
        shapes = {column.shape for column in part.values()}
        if len(shapes - {(1,)}) > 1 or any(len(shape) > 1 for shape in shapes):
            raise _Unfit("its columns must be lists of one length")
        for row in zip(*(column.tolist() for column in np.broadcast_arrays(*part.values())), strict=True):
            writer.writerow({name: cell for name, cell in zip(part, row, strict=True) if cell == cell})
    return ".csv", text.getvalue().encode()


def _channel(value: Any) -> _Content:
    if _is_table(value):
        return _csv(value)
    snapshots = value if isinstance(value, list | tuple) else [value]
    if hasattr(snapshots[0], "aod_deg"):
        columns = {name: [getattr(path, name) or 0.0 for path in snapshots] for name in _PATH_COLUMNS}
        return _csv(columns)
    if not hasattr(snapshots[0], "columns"):
        return _npy(value)
    return _csv(
        *({"snapshot": place} | (paths.columns() if paths else {}) for place, paths in enumerate(snapshots))
    )


def _errors(value: Any) -> _Content:
    if _is_table(value):
        return _csv(value)
    errors = np.asarray(getattr(value, "errors", value), dtype=np.complex128)
    if errors.ndim != 1 or not np.isfinite(errors).all():
        raise ValueError
    gain_db = 20 * np.log10(np.maximum(np.abs(errors), 10 ** (_OFF_DB / 20)))
    return _csv({"element": range(len(errors)), "gain_db": gain_db, "phase_deg": np.angle(errors, deg=True)})


def _calibration(value: Any) -> _Content:
    return (".json", value.text().encode()) if hasattr(value, "measured_at") else _errors(value)


def _beam_table(value: Any) -> _Content:
    if _is_table(value):
        return _csv(value)
    if np.ndim(value) != 2 or np.iscomplexobj(value):
        raise ValueError
    return _csv({f"beam_{beam}": column for beam, column in enumerate(np.transpose(value))})


def _codebook(value: Any) -> _Content:
    from beamrig_profiles.exports import CodebookFile, encode_codebook
    from beamrig_profiles.exports.codebook_file import CodebookHeader

    if hasattr(value, "beams"):
        profile = _profile(getattr(value, "array", value))
        header = CodebookHeader(
            kind="foreign", direction=profile.directions[0], profile=profile, levels=(len(value.beams),)
        )
        book = value if isinstance(value, CodebookFile) else CodebookFile(header, value.beams)
        return ".npz", encode_codebook(book, "npz").content
    buffer = io.BytesIO()
    np.savez(buffer, phase_codes=value.phase, gain_codes=value.gain, baseband=value.baseband)
    return ".npz", buffer.getvalue()


def _rules(value: Mapping[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps({**value})))


def _code(value: Any) -> Any:
    """Its registry checks it."""
    return value


_ERRORS = "a Calibration, complex errors [element], or a table of element, gain_db and phase_deg"
_KINDS: dict[str, tuple[Callable[[Any], Any], str]] = {  # by the last part of a key
    "profile": (_board, "a Profile or an AntennaArray"),
    "calibration": (_calibration, _ERRORS),
    "bs_errors": (_errors, _ERRORS),
    "ms_errors": (_errors, _ERRORS),
    "codebook": (_codebook, "a BeamCodebook, or the Beams that encode_beams makes of weights"),
    "beam_patterns": (_beam_table, "levels in dB [row, beam], or a table of beam_0, beam_1 and so on"),
    "file": (_channel, "H [N_MS, N_BS], Paths, a list of either, or a table of paths or of logged beams"),
    "rules": (_rules, "a dict with the keys of such a file"),
    "strategy": (_code, "a Strategy"),
    "tracker": (_code, "a Tracker"),
}
