"""Lists the arrays in numpy and MATLAB files by their headers, so that none is unpacked before it is checked.

The v5 format is read here because scipy's reader takes no bound on how much it unpacks.
A damaged file raises ValueError, or whatever its library raises.
"""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamrig.channels import limits

Array = NDArray[Any]


class Variable(NamedTuple):
    """`load` is None for what is not a plain array of numbers."""

    name: str
    shape: tuple[int, ...] = ()
    load: Callable[[], Array] | None = None


def variables(raw: bytes) -> Iterator[Variable]:
    """What the file holds, whichever of the formats it has."""
    if raw.startswith(b"\x93NUMPY"):
        yield _npy("", lambda: io.BytesIO(raw))
    elif raw.startswith(b"PK"):
        yield from _npz(raw)
    elif b"\x89HDF" in (raw[:4], raw[512:516]):
        yield from _hdf5(raw)
    elif raw[124:128] in (b"\0\1IM", b"\1\0MI"):
        yield from _mat5(memoryview(raw), "<" if raw[126:128] == b"IM" else ">")
    else:
        raise ValueError("it is not a numpy file, nor a MATLAB file of v5 to v7.3")


def _complex(real: Array, imaginary: Array) -> Array:
    joined = real.astype(np.complex128)
    joined.imag = imaginary
    return joined


# numpy


def _npy(name: str, opened: Callable[[], IO[bytes]]) -> Variable:
    with opened() as file:
        head = io.BytesIO(file.read(16384))
    old = np.lib.format.read_magic(head) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        head
    )

    def load() -> Array:
        with opened() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Variable(name, shape, load) if dtype.kind in "iufc" else Variable(name)


def _npz(raw: bytes) -> Iterator[Variable]:
    if raw.count(b"PK\1\2") > limits.VARIABLES:  # zipfile would read the whole directory first
        raise ValueError(f"it has more arrays than the limit of {limits.VARIABLES:,}")
    archive = zipfile.ZipFile(io.BytesIO(raw))
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is compressed in a way that numpy does not use")
        if member.filename.endswith(".npy"):
            yield _npy(member.filename.removesuffix(".npy"), partial(archive.open, member))


# MATLAB v5 to v7: tagged elements, each perhaps compressed

_MATRIX, _COMPRESSED, _IS_COMPLEX, _IS_LOGICAL, _HEAD_BYTES = 14, 15, 0x800, 0x200, 1024
_NUMERIC_CLASSES, _OPAQUE_CLASS = range(6, 16), 17
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each one's type and content, cut short where `data` ends."""
    place = 0
    while place + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, place)
        if kind >> 16:  # up to four bytes, packed into the tag
            yield kind & 0xFFFF, data[place + 4 : place + 4 + (kind >> 16)]
            place += 8
        else:
            yield kind, data[place + 8 : place + 8 + size]
            place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _mat5(raw: memoryview, order: str) -> Iterator[Variable]:
    for kind, content in _elements(raw[128:], order):
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError("it is damaged")
        yield _mat5_variable(kind == _COMPRESSED, content, order)


def _mat5_variable(compressed: bool, content: memoryview, order: str) -> Variable:
    def parts(most: int) -> list[tuple[int, memoryview]]:
        """Flags, dimensions, name, real part and imaginary part, as far as `most` bytes reach."""
        data = content[:most]
        if compressed:
            inflater = zlib.decompressobj()
            data = memoryview(inflater.decompress(content, most))[8:]
            if len(data) + 8 < most and not inflater.eof:
                raise ValueError("it is cut short")
        return [part for _, part in zip(range(5), _elements(data, order), strict=False)]

    head = parts(_HEAD_BYTES)
    (flags,) = struct.unpack_from(order + "I", head[0][1])
    name = bytes(head[1 if flags & 0xFF == _OPAQUE_CLASS else 2][1]).decode("latin-1")
    if flags & 0xFF not in _NUMERIC_CLASSES or flags & _IS_LOGICAL:
        return Variable(name)
    shape = tuple(np.frombuffer(head[1][1], order + "i4").tolist())

    def load() -> Array:
        halves = parts(_HEAD_BYTES + 16 * math.prod(shape))[3:]
        arrays = [
            np.frombuffer(half, order + _DTYPES[kind]).reshape(shape, order="F") for kind, half in halves
        ]
        return _complex(arrays[0], arrays[1]) if flags & _IS_COMPLEX else arrays[0]

    return Variable(name, shape, load)


# MATLAB v7.3: HDF5, with the axes in reverse


def _hdf5(raw: bytes) -> Iterator[Variable]:
    import h5py

    file = h5py.File(io.BytesIO(raw), "r")
    for name in file:
        if name.startswith("#"):
            continue
        item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        if isinstance(item, h5py.Dataset) and _holds_numbers(item):
            yield Variable(name, item.shape[::-1], partial(_hdf5_array, item))
        else:
            yield Variable(name)


def _holds_numbers(dataset: Any) -> bool:
    dtype = dataset.dtype
    parts = [dtype["real"], dtype["imag"]] if dtype.names == ("real", "imag") else [dtype]
    return (
        all(part.kind in "iufc" for part in parts)
        and dtype.itemsize <= 16
        and dataset.shape is not None
        and not (dataset.external or dataset.is_virtual)  # which would read other files
        and not {"MATLAB_empty", "MATLAB_int_decode"}
        & dataset.attrs.keys()  # the latter marks text and logicals
    )


def _hdf5_array(dataset: Any) -> Array:
    if dataset.chunks:
        _check_chunks(dataset)
    values = np.asarray(dataset[()]).T
    return _complex(values["real"], values["imag"]) if values.dtype.names else values


def _check_chunks(dataset: Any) -> None:
    """HDF5 inflates a chunk to whatever size it has, so each is first tried within its stated size."""
    count = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    entries = math.prod(dataset.chunks)
    if (
        count > limits.HDF5_CHUNKS
        or entries > limits.MATRIX_ENTRIES
        or count * entries > 8 * limits.MATRIX_ENTRIES
    ):
        raise ValueError("its chunks are past the limits on their number or size")
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(place)[0] for place in range(plist.get_nfilters())]
    shuffle, deflate, checksum = 2, 1, 3
    if filters != [known for known in (shuffle, deflate, checksum) if known in filters]:
        raise ValueError("it is compressed in a way that MATLAB does not use")
    size = entries * dataset.dtype.itemsize

    def check(chunk: Any) -> None:
        if not chunk.filter_mask >> filters.index(deflate) & 1:
            stored = dataset.id.read_direct_chunk(chunk.chunk_offset)[1]
            if len(zlib.decompressobj().decompress(stored, size + 1)) != size:
                raise ValueError("a chunk does not unpack to its stated size")

    if deflate in filters:
        dataset.id.chunk_iter(check)
