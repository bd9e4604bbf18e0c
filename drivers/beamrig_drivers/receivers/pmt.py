"""Reads GNU Radio's serialised polymorphic types (PMTs), which are big-endian and carry no length.

Symbols become str; pairs, vectors, tuples and dictionary entries become tuples; uniform vectors stay bytes.
"""

import struct

MOST_DEPTH = 32
MOST_VALUES = 100_000
"""In one message, so that reading it takes a fraction of a second at most."""

Value = bool | int | float | complex | str | bytes | tuple["Value", ...] | None

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _COMPLEX, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x02, 0x05, 0x07, 0x08, 0x09, 0x0A, 0x0C
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, … u64, s64, f32, f64, c32, c64


class Malformed(ValueError):
    """The bytes are not what GNU Radio writes, or are past a limit."""


class Reader:
    """Reads values one after another; `place` is how far it has come."""

    def __init__(self, data: bytes) -> None:
        self._data, self.place, self._values = data, 0, 0

    def _take(self, count: int) -> bytes:
        if count > len(self._data) - self.place:
            raise Malformed(f"it ends {count - len(self._data) + self.place} bytes early")
        self.place += count
        return self._data[self.place - count : self.place]

    def integers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def _kind(self) -> int:
        self._values += 1
        if self._values > MOST_VALUES:
            raise Malformed(f"it has more than the limit of {MOST_VALUES:,} values")
        return self._take(1)[0]

    def value(self, depth: int = 0) -> Value:
        if depth > MOST_DEPTH:
            raise Malformed(f"it is nested past the limit of {MOST_DEPTH} levels")
        kind = self._kind()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            number: float = struct.unpack(_NUMBERS[kind], self._take(struct.calcsize(_NUMBERS[kind])))[0]
            return number
        if kind == _SYMBOL:
            return self._take(*self.integers(">H")).decode(errors="replace")
        if kind == _COMPLEX:
            return complex(*struct.unpack(">dd", self._take(16)))
        if kind in (_VECTOR, _TUPLE):
            return tuple(self.value(depth + 1) for _ in range(*self.integers(">I")))
        if kind in (_PAIR, _DICT):
            return self._chain(depth)
        if kind == _UNIFORM:
            item, count, padding = self.integers(">BIB")
            if item >= len(_ITEM_BYTES):
                raise Malformed(f"it has a uniform vector of the unknown type {item:#04x}")
            return self._take(padding + count * _ITEM_BYTES[item])[padding:]
        raise Malformed(f"it has the unknown type {kind:#04x} at byte {self.place - 1}")

    def _chain(self, depth: int) -> Value:
        """Lists and dictionaries are pairs within pairs. They are read flat, so length is not depth."""
        items = [self.value(depth + 1)]
        while self._data[self.place : self.place + 1] in (bytes([_PAIR]), bytes([_DICT])):
            self._kind()
            items.append(self.value(depth + 1))
        last = self.value(depth + 1)
        return tuple(items) if last is None else (*items, last)
