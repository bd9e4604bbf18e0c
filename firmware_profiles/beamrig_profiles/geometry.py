"""The [array] table of a profile: where the elements lie, and how each one radiates."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from beamrig_profiles import limits
from beamrig_profiles.arrays import Real
from beamrig_profiles.io.settings import Section
from beamrig_profiles.patterns.table import Axis, PatternTable

ELEMENT_MODELS = ("isotropic", "cosine", "tr38901")

SPACING = (0.05, 16)
_FARTHEST = 1e4
Count = Annotated[int, Field(ge=1, le=limits.ELEMENTS)]


class Array(Section):
    """An array lies in its y-z plane and faces +x, with z up. Lengths are in wavelengths.

    It is a line of `elements` along y, a grid of `rows` and `columns`, or a list of positions. Measured
    `element_patterns` stand in for all of those, and for `element_model`.

    >>> Array.model_validate({"rows": 2, "columns": 2}).points.tolist()
    [[0.0, 0.0, 0.0], [0.0, 0.5, 0.0], [0.0, 0.0, 0.5], [0.0, 0.5, 0.5]]
    """

    rows: Count | None = None
    """With `columns`, makes a panel. Element row · columns + column lies at y = column · d and z = row · d."""
    columns: Count | None = None
    """The elements in a row of the panel."""
    elements: Count
    """The number of elements, in a line along y. Leave it out where other keys imply it."""
    spacing_wavelengths: float | tuple[float, float] = 0.5
    """The distance d between neighbours: one number, or `[horizontal, vertical]`."""
    positions_wavelengths: tuple[float, ...] | tuple[tuple[float, ...], ...] | None = None
    """In place of a line or a panel: for each element y, `[y, z]` or `[x, y, z]`."""
    element_model: Literal["isotropic", "cosine", "tr38901"] | PatternTable = Field("isotropic", repr=False)
    """The pattern that all elements share: `isotropic`, `cosine`, `tr38901`, or a pattern file."""
    element_boresight: Axis | None = None
    """The pattern file's axis that faces forward, such as `"+z"`. If unset, it is worked out."""
    element_up: Axis | None = None
    """The pattern file's axis that points up, such as `"+y"`."""
    element_patterns: PatternTable | None = Field(None, repr=False)
    """A table of each element's measured gain and phase by direction, in place of positions and `element_model`."""

    @model_validator(mode="before")
    @classmethod
    def _count(cls, keys: Any) -> Any:
        """Works `elements` out from the keys that imply it."""
        if not isinstance(keys, Mapping) or "elements" in keys:
            return keys
        rows, columns = keys.get("rows"), keys.get("columns")
        if (rows is None) != (columns is None):
            raise ValueError(_HALF_A_GRID.format("columns" if rows is None else "rows"))
        if rows is not None:
            sound = all(isinstance(size, int) and size > 0 for size in (rows, columns))
            count = rows * columns if sound else 1  # the field's own check names what is wrong
            if count > limits.ELEMENTS:
                raise ValueError(
                    f"array.rows × array.columns is {count:,}, past the limit of {limits.ELEMENTS:,} elements; "
                    "use a smaller panel"
                )
            return {**keys, "elements": count}
        if isinstance(positions := keys.get("positions_wavelengths"), tuple):
            return {**keys, "elements": len(positions)}
        if isinstance(measured := keys.get("element_patterns"), PatternTable):
            return {**keys, "elements": len(measured.values)}
        return keys

    @field_validator("spacing_wavelengths", mode="before")
    @classmethod
    def _spacing(cls, value: Any) -> Any:
        steps = value if isinstance(value, tuple) and len(value) == 2 else (value,)
        if not all(_is_number(step, *SPACING) for step in steps):
            raise ValueError(
                f"array.spacing_wavelengths = {_shown(value)} is refused; give a number from {SPACING[0]} to "
                f"{SPACING[1]}, or two as [horizontal, vertical]"
            )
        return value

    @field_validator("positions_wavelengths", mode="before")
    @classmethod
    def _positions(cls, value: Any) -> Any:
        if value is None:
            return None
        remedy = f"give every element one of y, [y, z] or [x, y, z], in numbers within ±{_FARTHEST:g}"
        if not isinstance(value, tuple):
            raise ValueError(f"array.positions_wavelengths must be a list in brackets; {remedy}")
        widths = [len(place) if isinstance(place, tuple) else None for place in value]
        for element, (place, width) in enumerate(zip(value, widths, strict=True)):
            sound = all(_is_number(part, -_FARTHEST, _FARTHEST) for part in (place if width else (place,)))
            if not sound or width not in (None, 2, 3) or width != widths[0]:
                raise ValueError(
                    f"array.positions_wavelengths has {_shown(place)} for element {element}; {remedy}"
                )
        return value

    @field_validator("element_model", "element_patterns", mode="before")
    @classmethod
    def _pattern(cls, value: Any, field: Any) -> Any:
        named = field.field_name == "element_model" and value in ELEMENT_MODELS
        if not (named or value is None or isinstance(value, Mapping | PatternTable)):
            raise ValueError(
                f"array.{field.field_name} = {_shown(value)} is refused; name a pattern file in a profile's "
                "TOML file, and read that with load_profile"
            )
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.positions_wavelengths
        if (self.rows is None) != (self.columns is None):
            raise ValueError(_HALF_A_GRID.format("columns" if self.rows is None else "rows"))
        if self.rows and self.columns and self.rows * self.columns != self.elements:
            raise ValueError(
                f"array.elements = {self.elements} is not {self.rows} rows × {self.columns} columns; remove it"
            )
        if given is not None and self.rows:
            raise ValueError("array.positions_wavelengths and array.rows both place the elements; keep one")
        if given is not None and len(given) != self.elements:
            raise ValueError(
                f"array.positions_wavelengths has {len(given)} values for {self.elements} elements; "
                "give one for each"
            )
        if given is not None and isinstance(given[0], tuple) and len(set(given)) < len(given):
            twin = next(element for element, place in enumerate(given) if place in given[:element])
            raise ValueError(
                f"array.positions_wavelengths puts element {twin} in the place of an earlier one; correct it"
            )
        if (measured := self.element_patterns) is not None:
            if len(measured.values) != self.elements:
                raise ValueError(
                    f"array.element_patterns: {measured.source} has {len(measured.values)} elements, and the "
                    f"array {self.elements}; make them agree"
                )
            if self.element_model != "isotropic":
                raise ValueError("array.element_model is already part of array.element_patterns; remove it")
        return self

    @property
    def points(self) -> Real:
        """[element, 3]: x, y and z. Element row·columns + column of a grid lies at y = column·d, z = row·d."""
        points = np.zeros((self.elements, 3))
        if self.positions_wavelengths is None:
            row, column = np.divmod(np.arange(self.elements), self.columns or self.elements)
            points[:, 1:] = np.stack([column, row], axis=1) * np.array(self.spacing_wavelengths)
        else:
            given = np.array(self.positions_wavelengths, dtype=np.float64).reshape(self.elements, -1)
            points[:, {1: [1], 2: [1, 2], 3: [0, 1, 2]}[given.shape[1]]] = given
        return points


_HALF_A_GRID = "array.{} is half of a grid; give both array.rows and array.columns"


def _is_number(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high


def _shown(value: Any) -> str:
    return repr(list(value) if isinstance(value, tuple) else value)[:60]
