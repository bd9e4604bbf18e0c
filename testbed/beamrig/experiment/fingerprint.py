"""A digest of an object that may hold code, so that a sweep is resumed only with the strategy that began it.

A pickle will not do: it names a notebook's temporary files, which differ after each restart. This one follows a
function's instructions, its closure, and the variables of its own module that it reads.
"""

import dis
import hashlib
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel


def fingerprint(value: Any) -> str:
    """SHA-256, in hex.

    >>> fingerprint([np.ones(2)]) == fingerprint([np.ones(2)]) != fingerprint([np.zeros(2)])
    True
    """
    digest, pending, seen = hashlib.sha256(), [value], dict[int, Any]()
    while pending:
        value = pending.pop()
        if isinstance(value, bytes):
            digest.update(value + b"\0")
        elif value is None or isinstance(value, str | int | float | complex):
            digest.update(f"{value!r}\0".encode())
        elif id(value) not in seen or isinstance(value, tuple):  # whether tuples are shared is an accident
            seen[id(value)] = value
            pending += _parts(value)
    return digest.hexdigest()


def _parts(value: Any) -> list[Any]:
    value = getattr(value, "__wrapped__", value) if hasattr(value, "cache_info") else value
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return [value.shape, value.dtype.str, value.tobytes()]
    if isinstance(value, BaseModel):
        return [value.model_dump_json()]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return [len(value), *value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or () if "empty" not in repr(cell)]
        if _is_installed(value):
            return [value.__module__, value.__qualname__, cells]
        read = [value.__globals__.get(name) for name in _names(value.__code__)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, read]
    if isinstance(value, type) and not _is_installed(value):
        return [part for name, part in vars(value).items() if callable(part) or name[0] != "_"]
    if isinstance(value, type | ModuleType):
        return [value.__name__]
    if is_dataclass(value):
        return [type(value), *(getattr(value, field.name) for field in fields(value) if field.repr)]
    if not _is_installed(type(value)):
        return [type(value), getattr(value, "__dict__", None)]
    return [re.sub(r"0x[0-9a-fA-F]+", "", repr(value))]


def _is_installed(code: Any) -> bool:
    """Whether it is Python's, a package's or beamrig's own, and so does not change while a user works."""
    package = (code.__module__ or "").partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    own = package in ("beamrig", "beamrig_drivers", "beamrig_profiles", *sys.stdlib_module_names)
    return own or (package != "__main__" and "-packages" in file)


def _names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
