"""The seven values of a ray, and their bounds, for both forms of a trace."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamrig.channels import limits
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Ints, Real

FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")  # in the text form's order
_BOUNDS = ((-1, 1), (-math.inf, limits.GAIN_DB), (-1e12, 1e12), *[(-720, 720)] * 4)


class Rays(NamedTuple):
    """Each field's values for every time step end to end, and how many rays each step has."""

    fields: list[Real]
    counts: Ints

    def every(self, stride: int, first: int) -> "Rays":
        """Only the steps first, first + stride and so on."""
        kept = np.repeat(np.arange(len(self.counts)) % stride == first, self.counts)
        return Rays([values[kept] for values in self.fields], self.counts[first::stride])


def checked(rays: Rays, place: Callable[[int, int], str]) -> Rays:
    """The rays without their padding, which is NaN in all seven fields.

    Refuses the first value that no ray can have. `place` names the line of a time step's field.
    """
    padding = np.all([np.isnan(values) for values in rays.fields], axis=0)
    if padding.any():
        steps = np.repeat(np.arange(len(rays.counts)), rays.counts)
        counts = np.bincount(steps[~padding], minlength=len(rays.counts))
        rays = Rays([values[~padding] for values in rays.fields], counts)
    faults = [
        (int(ray), field)
        for field, (values, (low, high)) in enumerate(zip(rays.fields, _BOUNDS, strict=True))
        for ray in np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high)))[:1]
    ]
    if not faults:
        return rays
    ray, field = min(faults)
    step, value = int(np.searchsorted(np.cumsum(rays.counts), ray, side="right")), rays.fields[field][ray]
    raise InputError(
        f"{place(step, field)}: {FIELDS[field]} of time step {step}, path {ray - rays.counts[:step].sum()} is "
        f"{f'{value:g}' if np.isfinite(value) else 'not a finite number'}; give delays in seconds, gains in "
        "dB, phases in radians and angles in degrees"
    )


def number(text: str) -> float:
    """Infinite for what is not one, since NaN is padding."""
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return math.inf


def too_many_steps(file: Path) -> InputError:
    return InputError(f"{file} has more time steps than the limit of {limits.SNAPSHOTS:,}; split it")
