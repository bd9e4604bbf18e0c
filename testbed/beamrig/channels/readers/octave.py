"""Lists the arrays in the text format that Octave's `save` writes by default. No Python library reads it.

Each variable is a few lines of "# key: value" and then its numbers. A matrix has `rows` and `columns`, and is written
row by row. An array with `ndims` has its sizes first, and is written in column order. Complex numbers are "(re,im)".
"""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from beamrig_profiles.io.npy import Array, Variable

HEAD_BYTES = 4096  # room for the comment that opens the file

_START = re.compile(rb"^[#%] name: (\S+)\s+[#%] type: (?:global )?([^\r\n]*?)[ \t]*\r?$", re.MULTILINE)
_NUMERIC = re.compile(rb"(float |u?int\d+ )?(complex )?(matrix|scalar)")
_SIZES = re.compile(rb"\s*[#%] rows: (\d+)\s+[#%] columns: (\d+)|\s*[#%] ndims: \d+\s+([\d ]+)")
_PUNCTUATION = bytes.maketrans(b"(,)", b"   ")


def is_octave_text(head: bytes) -> bool:
    return bool(_START.search(head[:HEAD_BYTES]))


def octave_variables(raw: bytes) -> Iterator[Variable] | None:
    """What the file holds, with the fields of a struct as variables; None if it is not of this format."""
    return (_variable(raw, start) for start in _START.finditer(raw)) if is_octave_text(raw) else None


def _variable(raw: bytes, start: re.Match[bytes]) -> Variable:
    name, kind, sizes = (
        start[1].decode("latin-1"),
        _NUMERIC.fullmatch(start[2]),
        _SIZES.match(raw, start.end()),
    )
    if not kind or (kind[3] == b"matrix" and not sizes):
        return Variable(name)
    shape: tuple[int, ...] = (1, 1)
    by_rows, first = True, start.end()
    if sizes:
        by_rows, first = sizes[3] is None, sizes.end()
        shape = tuple(map(int, sizes.groups()[:2] if by_rows else sizes[3].split()))
    return Variable(name, shape, partial(_load, raw, first, shape, by_rows, bool(kind[2])))


def _load(raw: bytes, first: int, shape: tuple[int, ...], by_rows: bool, is_complex: bool) -> Array:
    following = re.compile(rb"[#%]|\Z").search(raw, first)
    assert following is not None
    text = raw[first : following.start()]
    if not text.rstrip(b" \t").endswith((b"\n", b")")):  # the last number may have lost digits
        raise ValueError("it is cut short")
    words = re.finditer(rb"\S+", text.translate(_PUNCTUATION))
    values = np.fromiter((math.nan if word[0] == b"NA" else float(word[0]) for word in words), np.float64)
    if len(values) != math.prod(shape) * (2 if is_complex else 1):
        raise ValueError(f"a matrix of shape {list(shape)} has another count of numbers")
    return (values.view(np.complex128) if is_complex else values).reshape(
        shape, order="C" if by_rows else "F"
    )
