"""Channel matrices from .npy, .npz and .mat files, used as given."""

import math
from itertools import islice
from pathlib import Path

import numpy as np

from beamrig.channels import limits
from beamrig.channels.readers.matlab import matlab_variables
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex
from beamrig_profiles.io.files import read_bytes
from beamrig_profiles.io.npy import Variable, numpy_variables, unpacking
from beamrig_profiles.limits import VARIABLES

SUFFIXES = (".npy", ".npz", ".mat")
Shape = tuple[int, ...]


def read_matrices(file: Path, ms: int, bs: int, name: str | None = None) -> Complex:
    """[snapshot, MS element, BS element], from the variable of that name or else the only one that fits."""
    raw = read_bytes(file)
    with unpacking(file, "save the matrix again, on its own"):
        variable = _choose(file, _variables(raw), ms, bs, name)
        assert variable.load is not None
        values = np.asarray(variable.load(), dtype=np.complex128)
    bad = ~(abs(values) <= 10 ** (limits.GAIN_DB / 20))
    if bad.any():
        place = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{file}: {_label(variable)} has {values[place]} at {list(map(int, place))}, counted from 0; "
            f"every entry must be finite, and at most {limits.GAIN_DB} dB"
        )
    if _snapshot_axes(variable.shape, ms, bs) == [-1]:
        values = np.moveaxis(values, -1, 0)
    return np.ascontiguousarray(values.reshape(-1, ms, bs))


def _variables(raw: bytes) -> list[Variable]:
    listed = matlab_variables(raw) if (own := numpy_variables(raw)) is None else own
    if listed is None:
        raise ValueError("it is not a numpy file, nor a MATLAB file of v5 to v7.3")
    found = list(islice(listed, VARIABLES + 1))
    if len(found) > VARIABLES:
        raise ValueError(f"it has more variables than the limit of {VARIABLES:,}")
    return found


def _snapshot_axes(shape: Shape, ms: int, bs: int) -> list[int]:
    """Where the snapshots could lie: 0 for first or absent, −1 for last. Empty if the shape does not fit."""
    if min(shape, default=0) < 1:
        return []
    if shape == (ms, bs) or (1 in (ms, bs) and shape == (ms * bs,)) or shape == (1, 1, 1) == (1, ms, bs):
        return [0]
    return [axis for axis, rest in ((0, shape[1:]), (-1, shape[:-1])) if rest == (ms, bs)]


def _choose(file: Path, found: list[Variable], ms: int, bs: int, name: str | None) -> Variable:
    named = [variable for variable in found if name in (None, variable.name)]
    if not named and name is not None:
        raise InputError(f"channel.variable: {file} has no variable {name!r}; it holds {_listing(found)}")
    fitting = [variable for variable in named if _snapshot_axes(variable.shape, ms, bs)]
    if len(fitting) > 1:
        raise InputError(f"{file}: {_listing(fitting)} all fit the link; choose one with channel.variable")
    if not fitting:
        for variable in named:
            if _snapshot_axes(variable.shape, bs, ms):
                raise InputError(
                    f"{file}: {_listing([variable])} is transposed. H needs a row for each of the MS's {ms} "
                    f"elements and a column for each of the BS's {bs}; transpose it without conjugating "
                    "(in MATLAB H.' or pagetranspose), or check bs.profile and ms.profile"
                )
        raise InputError(
            f"{file} holds {_listing(named)}, but the link needs numbers of shape [{ms}, {bs}], which is [MS "
            "elements, BS elements], with any snapshots on the first or last axis; check the file, "
            "bs.profile and ms.profile"
        )
    (variable,) = fitting
    if math.prod(variable.shape) > limits.MATRIX_ENTRIES:
        raise InputError(
            f"{file}: {_listing(fitting)} has more entries than the limit of {limits.MATRIX_ENTRIES:,}; "
            "save fewer snapshots in each file"
        )
    if len(_snapshot_axes(variable.shape, ms, bs)) > 1 and file.suffix.lower() == ".mat":
        raise InputError(
            f"{file}: the snapshots of {_listing(fitting)} could lie on its first axis or its last; "
            "add or drop a snapshot, so that the shape tells which, or save it as .npy with them first"
        )
    return variable


def _label(variable: Variable) -> str:
    return variable.name[:64] or "the array"


def _listing(found: list[Variable]) -> str:
    shown = [
        f"{_label(v)} {list(v.shape) if v.load else '(not a plain array of numbers)'}" for v in found[:8]
    ]
    return ", ".join(shown) + (" and more" if len(found) > 8 else "") or "nothing"
