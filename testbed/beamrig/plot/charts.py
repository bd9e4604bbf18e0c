"""Decides which of a sweep's keys runs along the x axis, which make curves, and which make figures."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from beamrig.experiment.model import FILE_KEYS
from beamrig.plot.style import COLOURS
from beamrig.sweep import Summary
from beamrig.sweep.grid import spelled
from beamrig_profiles.arrays import Real

_UNITS = {"db": "dB", "dbm": "dBm", "dbi": "dBi", "deg": "°", "hz": "Hz", "us": "µs", "ns": "ns", "m": "m"}


class Factor(NamedTuple):
    """Keys that change together. `labels` name its steps, and `steps` [point] says which one a point is at.

    numbers: each step's value, if the factor is one key that takes only numbers.
    """

    keys: list[str]
    labels: list[str]
    numbers: list[float] | None
    steps: list[int]

    @property
    def name(self) -> str:
        return ", ".join(self.keys)

    @property
    def title(self) -> str:
        units = {_UNITS.get(key.rpartition("_")[2]) for key in self.keys}
        unit = units.pop() if len(units) == 1 else None
        return f"{self.name} ({unit})" if unit else self.name


class Chart(NamedTuple):
    """`curves` are lists of points, by label; `legend` says what the labels are, `fixed` what all share."""

    across: Factor
    fixed: str
    legend: str
    curves: dict[str, list[int]]

    def placed(self) -> list[tuple[str, Real, list[int]]]:
        """Each curve's label, its x, rising, and its points. Within a category, the curves stand side by side."""
        numbers, count, placed = self.across.numbers, len(self.curves), []
        for curve, (name, points) in enumerate(self.curves.items()):
            steps = np.take(self.across.steps, points)
            x = (
                np.take(numbers, steps)
                if numbers
                else steps + (curve - (count - 1) / 2) * min(0.15, 0.7 / count)
            )
            placed.append((name, np.sort(x), np.take(points, np.argsort(x)).tolist()))
        return placed


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def factors_of(points: Sequence[Summary]) -> list[Factor]:
    """Keys belong together when not every combination of their values is there. A constant key is left out."""
    texts = {key: _texts(points, key) for point in points[:1] for key in point.settings}
    groups: list[list[str]] = []
    for key, own in texts.items():
        if len(set(own)) > 1:
            tied = [
                group
                for group in groups
                if len(set(zip(own, *map(texts.get, group), strict=True)))
                < len(set(own)) * len(set(zip(*map(texts.get, group), strict=True)))
            ]
            groups = [group for group in groups if group not in tied] + [[*itertools.chain(*tied), key]]
    factors = []
    for keys in groups:
        labels = [", ".join(parts) for parts in zip(*(texts[key] for key in keys), strict=True)]
        values = {label: point.settings[keys[0]] for label, point in zip(labels, points, strict=True)}
        numbers = (
            list(map(float, values.values()))
            if len(keys) == 1 and all(map(_is_number, values.values()))
            else None
        )
        if numbers:
            labels = [label.replace("-", "−") for label in labels]
        places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
        factors.append(Factor(keys, list(places), numbers, [places[label] for label in labels]))
    return factors


def _texts(points: Sequence[Summary], key: str) -> list[str]:
    """The key's value at each point. Files go without their folders, if their names tell them apart."""
    texts = [spelled(point.settings[key]) for point in points]
    names = [re.split(r"[/\\](?=.)", text)[-1] for text in texts]
    return names if key in FILE_KEYS and len(set(names)) == len(set(texts)) else texts


def arrange(factors: Sequence[Factor], most: int = len(COLOURS)) -> list[Chart]:
    """Charts of at most so many curves. Along x goes the numeric factor with the most steps; among equals, the last."""
    across = max(reversed(factors), key=lambda factor: (factor.numbers is not None, len(factor.labels)))
    others = [factor for factor in factors if factor is not across]
    inner, count = list[Factor](), 1
    for factor in reversed(others):
        if not inner or count * len(factor.labels) <= most:
            inner.insert(0, factor)
            count *= len(factor.labels)
    outer = [factor for factor in others if factor not in inner]
    sorted_: dict[str, dict[str, list[int]]] = {}
    for point in range(len(across.steps)):
        fixed = ", ".join(f"{factor.name} = {factor.labels[factor.steps[point]]}" for factor in outer)
        curve = ", ".join(factor.labels[factor.steps[point]] for factor in inner)
        sorted_.setdefault(fixed, {}).setdefault(curve, []).append(point)
    legend = ", ".join(factor.title for factor in inner)
    return [
        Chart(across, fixed, legend, dict(list(curves.items())[first : first + most]))
        for fixed, curves in sorted_.items()
        for first in range(0, len(curves), most)
    ]
