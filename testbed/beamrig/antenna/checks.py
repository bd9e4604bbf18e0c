"""Checks the arrays and numbers that users hand to public functions, and says what was expected."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamrig_profiles import InputError, limits
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import Band

_MOST_DETUNING = 4  # a frequency further from the carrier than this factor is an offset, or in another unit

Shape = Mapping[str, int | None]
"""Each axis by name, with its length if that is fixed."""


def numbers(name: str, value: ArrayLike, *shapes: Shape) -> Complex:
    """`value` as finite complex numbers, in one of these shapes.

    >>> numbers("weights", np.ones((8, 2)), {"beam": None, "element": 8})
    Traceback (most recent call last):
    beamrig_profiles.errors.InputError: weights has shape [8, 2], and must be [beam, element = 8]; transpose it
    """
    wanted = " or ".join(map(_spelled, shapes))
    try:
        array = np.asarray(value, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{name} is a {type(value).__name__}; give an array of numbers, {wanted}") from None
    if not any(_fits(array.shape, shape) for shape in shapes):
        turned = any(_fits(array.shape[::-1], shape) for shape in shapes)
        raise InputError(
            f"{name} has shape {list(array.shape)}, and must be {wanted}" + "; transpose it" * turned
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers, {wanted}")
    return array


def reals(name: str, value: ArrayLike, axis: str, low: float, high: float, unit: str) -> Real:
    """One real number or a list of them, from `low` to `high`, as [axis]."""
    array = np.atleast_1d(numbers(name, value, {axis: None}, {}))
    if (outside := (array.imag != 0) | (array.real < low) | (array.real > high)).any():
        shown = np.real_if_close(array[outside][0])
        raise InputError(f"{name} has {shown:g}; give {unit}, from {low:g} to {high:g}")
    return array.real


def one_real(name: str, value: ArrayLike, low: float, high: float, unit: str) -> float:
    return float(reals(name, numbers(name, value, {}), "", low, high, unit)[0])


def detuning_hz(frequency_hz: float, carrier_hz: float) -> float:
    """How far a user's frequency lies above the carrier."""
    low, high = carrier_hz / _MOST_DETUNING, carrier_hz * _MOST_DETUNING
    return one_real("frequency_hz", frequency_hz, low, high, "the whole frequency in hertz") - carrier_hz


def given_band(subcarriers: int, width_hz: float) -> Band:
    width_hz = one_real("width_hz", width_hz, 1e3, 1e12, "hertz, not MHz or GHz")
    return Band(count("subcarriers", subcarriers, 1, limits.SUBCARRIERS), width_hz)


def count(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} = {value!r:.40} is refused; give a whole number from {least} to {most:,}")
    return int(value)


def instance(name: str, value: Any, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is of type {type(value).__name__}; give {wanted}")


def same_length(columns: Mapping[str, Any], axis: str) -> list[Any]:
    """Arrays [axis] at one length. A single value stands for all."""
    lengths = {name: len(column) for name, column in columns.items() if len(column) != 1}
    if len(set(lengths.values())) > 1:
        found = " and ".join(f"{name} has {length} values" for name, length in lengths.items())
        raise InputError(f"{found}; give each as one number, or as [{axis}] with one length")
    return [np.array(column) for column in np.broadcast_arrays(*columns.values())]


def _fits(sizes: tuple[int, ...], shape: Shape) -> bool:
    pairs = zip(sizes, shape.values(), strict=False)
    return len(sizes) == len(shape) and all(size and wanted in (None, size) for size, wanted in pairs)


def _spelled(shape: Shape) -> str:
    axes = ", ".join(name if size is None else f"{name} = {size}" for name, size in shape.items())
    return f"[{axes}]" if shape else "one number"
