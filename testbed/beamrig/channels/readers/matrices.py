"""Channel matrices from numpy, MATLAB and Octave, used as given."""

import contextlib
import math
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from beamrig.channels import limits
from beamrig.channels.readers.octave import HEAD_BYTES, is_octave_text
from beamrig.channels.readers.variables import list_variables
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex
from beamrig_profiles.io.files import read_bytes
from beamrig_profiles.io.npy import Variable, unpacking

_NUMPY_SUFFIXES = (".npy", ".npz")
_ANTENNA_AXES = {  # the MS's and the BS's, by the number of axes
    4: (1, 2),  # DeepMIMO: [user, rx antenna, tx antenna, subcarrier]
    6: (1, 3),  # Sionna RT: [rx, rx antenna, tx, tx antenna, path or time, time or subcarrier]
    7: (2, 4),  # Sionna's link-level channels, which put a batch first
}
# The orders of snapshot, subcarrier (k), MS and BS that a wideband file may have: ours, DeepMIMO's, and MATLAB's pages.
# A shape that may also be ours transposed, as where K is N_MS, is not guessed at.
_TRANSPOSED = "skbm"
_BAND_LAYOUTS = ("skmb", _TRANSPOSED, "smbk", "mbks")
_SIONNA_LAYOUTS = ("smbk", "mbsk")  # its snapshots are receivers or times


def is_matrix_file(file: Path) -> bool:
    """By its suffix, or for Octave's text, which users name as they please, by its first lines."""
    if file.suffix.lower() in (*_NUMPY_SUFFIXES, ".mat"):
        return True
    if file.is_file():
        with contextlib.suppress(OSError), file.open("rb") as opened:
            return is_octave_text(opened.read(HEAD_BYTES))
    return False


def read_matrices(file: Path, ms: int, bs: int, name: str | None = None, subcarriers: int = 1) -> Complex:
    """[snapshot, MS element, BS element], from the variable of that name or else the only one that fits.

    With several subcarriers it is [snapshot, subcarrier, MS element, BS element].
    """
    raw = read_bytes(file)
    with unpacking(file, "save the matrix again, on its own (in MATLAB or Octave, with -v7)"):
        variable = _choose(file, list_variables(raw), ms, bs, name, subcarriers)
        assert variable.load is not None
        values = np.asarray(variable.load(), dtype=np.complex128)
    bad = ~(abs(values) <= 10 ** (limits.GAIN_DB / 20))
    if bad.any():
        place = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{file}: {_label(variable)} has {values[place]} at {list(map(int, place))}, counted from 0; "
            f"every entry must be finite, and at most {limits.GAIN_DB} dB"
        )
    if subcarriers > 1:
        order = _band_order(variable, ms, bs, subcarriers)
        return np.ascontiguousarray(values.squeeze().transpose(order).reshape(-1, subcarriers, ms, bs))
    snapshots_first = np.moveaxis(values, _snapshot_axes(variable, ms, bs)[0], 0)
    return np.ascontiguousarray(snapshots_first.reshape(-1, ms, bs))


def _snapshot_axes(variable: Variable, ms: int, bs: int) -> list[int]:
    """The axes on which the snapshots could lie, if axes of length 1 are set aside. Empty if the shape does not fit.

    For a single matrix, any axis will do.
    """
    shape = variable.shape
    if variable.load is None or min(shape, default=0) < 1:
        return []
    if [size for size in shape if size > 1] == [size for size in (ms, bs) if size > 1]:
        return [0]
    count, pairs = math.prod(shape) // (ms * bs), list(combinations(range(len(shape)), 2))
    known = _ANTENNA_AXES.get(len(shape))
    if fitting := [pair for pair in pairs if (shape[pair[0]], shape[pair[1]]) == (ms, bs)]:
        others = [axis for axis, size in enumerate(shape) if size == count]
        if known in fitting:
            return [axis for axis in others if axis not in known]
        return [axis for axis in others if any(axis < first or axis > last for first, last in fitting)]
    return []


def _band_order(variable: Variable, ms: int, bs: int, subcarriers: int) -> list[int]:
    """The order that its axes longer than 1 must be put in, by the first layout that fits. Empty if none does."""
    if variable.load is None or min(variable.shape, default=0) < 1:
        return []
    shape = [size for size in variable.shape if size > 1]
    sizes = {"s": math.prod(shape) // (subcarriers * ms * bs), "k": subcarriers, "m": ms, "b": bs}
    for layout in _SIONNA_LAYOUTS if len(variable.shape) > 4 else _BAND_LAYOUTS:
        axes = [axis for axis in layout if sizes[axis] != 1]
        if [sizes[axis] for axis in axes] == shape:
            if layout == _TRANSPOSED:
                return []
            return [axes.index(axis) for axis in "skmb" if axis in axes]
    return []


def _band_misfit(file: Path, named: list[Variable], ms: int, bs: int, subcarriers: int) -> InputError:
    transposed = any(_band_order(variable, bs, ms, subcarriers) for variable in named)
    return InputError(
        f"{file} holds {_listing(named)}, but with band.subcarriers = {subcarriers} the link needs numbers of shape "
        f"[snapshots, {subcarriers}, {ms}, {bs}], which is [snapshots, subcarriers, MS elements, BS elements]; "
        + (
            "put its axes in that order, without conjugating"
            if transposed
            else "set band.subcarriers to the file's number, or check bs.profile and ms.profile"
        )
    )


def _choose(
    file: Path, found: list[Variable], ms: int, bs: int, name: str | None, subcarriers: int
) -> Variable:
    named = [variable for variable in found if name in (None, variable.name)]
    if not named and name is not None:
        raise InputError(f"channel.variable: {file} has no variable {name!r}; it holds {_listing(found)}")
    fits = partial(_band_order, subcarriers=subcarriers) if subcarriers > 1 else _snapshot_axes
    fitting = [variable for variable in named if fits(variable, ms, bs)]
    if not fitting and subcarriers > 1:
        raise _band_misfit(file, named, ms, bs, subcarriers)
    if len(fitting) > 1:
        raise InputError(f"{file}: {_listing(fitting)} all fit the link; choose one with channel.variable")
    if not fitting:
        for variable in named:
            if _snapshot_axes(variable, bs, ms):
                raise InputError(
                    f"{file}: {_listing([variable])} is transposed. H needs a row for each of the MS's {ms} "
                    f"elements and a column for each of the BS's {bs}; transpose it without conjugating "
                    "(in MATLAB H.' or pagetranspose), or check bs.profile and ms.profile"
                )
        raise InputError(
            f"{file} holds {_listing(named)}, but the link needs numbers of shape [{ms}, {bs}], which is [MS "
            "elements, BS elements], with at most one more axis longer than 1, for snapshots; keep one user "
            "or one subcarrier, sum over paths, set band.subcarriers if it has an axis of them, or check "
            "bs.profile and ms.profile; bs.elements and ms.elements give them other sizes"
        )
    (variable,) = fitting
    if math.prod(variable.shape) > limits.MATRIX_ENTRIES:
        raise InputError(
            f"{file}: {_listing(fitting)} has more entries than the limit of {limits.MATRIX_ENTRIES:,}; "
            "save fewer snapshots in each file"
        )
    unsure = subcarriers == 1 and len(_snapshot_axes(variable, ms, bs)) > 1
    if unsure and file.suffix.lower() not in _NUMPY_SUFFIXES:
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
