"""Lists the arrays in MATLAB files by their headers, so that none is unpacked before it is checked.

The v5 format is read here because scipy's reader takes no bound on how much it unpacks.
A damaged file raises ValueError, or whatever its library raises.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from beamrig.channels import limits
from beamrig_profiles.io.npy import Array, Variable


def matlab_variables(raw: bytes) -> Iterator[Variable] | None:
    """What the file holds; None if it is not of v5 to v7.3."""
    if b"\x89HDF" in (raw[:4], raw[512:516]):
        return _hdf5(raw)
    if raw[124:128] in (b"\0\1IM", b"\1\0MI"):
        return _mat5(memoryview(raw), "<" if raw[126:128] == b"IM" else ">")
    return None


def _complex(real: Array, imaginary: Array) -> Array:
    joined = real.astype(np.complex128)
    joined.imag = imaginary
    return joined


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

_NOT_NUMBERS = {"MATLAB_empty", "MATLAB_int_decode"}  # the latter marks text and logicals


def _hdf5(raw: bytes) -> Iterator[Variable]:
    import h5py

    def member(group: Any, name: str) -> Any:
        """None for a link, which might lead to another file."""
        return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None

    file = h5py.File(io.BytesIO(raw), "r")
    for name in file:
        if name.startswith("#"):
            continue
        item = member(file, name)
        if isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs:  # from its `save -hdf5`
            item = member(item, "value")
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
        and not dataset.attrs.keys() & _NOT_NUMBERS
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
