"""The one reader of numpy's files. No array is unpacked before its header is checked, and none is unpickled."""

import contextlib
import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from numpy.lib import format as npy
from numpy.typing import NDArray

from beamrig_profiles import limits
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.files import read_bytes, reason

Array = NDArray[Any]
_NUMBERS, _PLAIN = "iufc", "biufcU"
_HEAD_BYTES = 1 << 14


class Variable(NamedTuple):
    """An array in a file, not yet unpacked. `load` is None for what is not a plain array of numbers."""

    name: str
    shape: tuple[int, ...] = ()
    load: Callable[[], Array] | None = None


@contextlib.contextmanager
def unpacking(path: Path, remedy: str) -> Iterator[None]:
    """zipfile, zlib, numpy and h5py have many ways to report a damaged file; each becomes an InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = reason(error) if isinstance(error, ValueError) else "it is damaged or cut short"
        raise InputError(f"cannot read {path}: {cause[:200]}; {remedy}") from None


def numpy_variables(raw: bytes) -> list[Variable] | None:
    """What a .npy or .npz file holds; None if it is neither. Call this, and load them, within `unpacking`."""
    if raw.startswith(npy.MAGIC_PREFIX):
        return [_variable("", partial(io.BytesIO, raw), len(raw), _NUMBERS)]
    return _members(_archive(raw), _NUMBERS) if raw.startswith(b"PK") else None


def read_npz(path: Path, remedy: str) -> dict[str, Array]:
    """Its arrays, which must be of numbers, truth values or text."""
    raw = read_bytes(path)
    with unpacking(path, remedy):
        archive = _archive(raw)
        if sum(member.file_size for member in archive.infolist()) > limits.DATA_BYTES:
            raise ValueError(f"it unpacks past the limit of {limits.DATA_BYTES:,} bytes")
        arrays = {}
        for name, _, load in _members(archive, _PLAIN):
            if load is None:
                raise ValueError(f"{name[:64]} is not a plain array of numbers")
            arrays[name] = load()
        return arrays


def _archive(raw: bytes) -> zipfile.ZipFile:
    if raw.count(b"PK\1\2") > limits.VARIABLES:  # zipfile would read the whole directory first
        raise ValueError(f"it has more arrays than the limit of {limits.VARIABLES:,}")
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if {member.compress_type for member in archive.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is compressed in a way that numpy does not use")  # and zipfile does not bound
    return archive


def _members(archive: zipfile.ZipFile, kinds: str) -> list[Variable]:
    return [
        _variable(
            member.filename.removesuffix(".npy"), partial(archive.open, member), member.file_size, kinds
        )
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    ]


def _variable(name: str, opened: Callable[[], IO[bytes]], size: int, kinds: str) -> Variable:
    with opened() as file:
        head = io.BytesIO(file.read(_HEAD_BYTES))
    read_header = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(head)

    def load() -> Array:
        if min(shape, default=0) < 0 or math.prod(shape) * max(dtype.itemsize, 1) > size:
            raise ValueError(f"{name[:64] or 'the array'} is shorter than its shape")
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    return Variable(name, shape, load) if dtype.kind in kinds else Variable(name)
