"""The angles that a command line asks for: lists, ranges, and a count of beams over a span."""

import math
import re
from typing import NamedTuple

import numpy as np

from beamrig_profiles import InputError, limits

USUAL_SPAN_DEG = -60.0, 60.0
"""Where a count of beams is spread if nothing says: patch elements lose about 6 dB there."""


class Span(NamedTuple):
    """FIRST:LAST, in degrees, to be divided among a count of beams."""

    first: float
    last: float

    def divided(self, count: int) -> list[float]:
        """Evenly in angle, with both ends; one beam points at the middle.

        >>> Span(-60, 60).divided(4)
        [-60.0, -20.0, 20.0, 60.0]
        """
        angles = np.linspace(self.first, self.last, count) if count > 1 else [sum(self) / 2]
        return [round(float(angle), 9) + 0.0 for angle in angles]


def parse_angles(text: str, option: str, reach_deg: float = 90) -> list[float]:
    """Degrees between commas or spaces, each a number or FIRST:STEP:LAST, within ±`reach_deg`.

    >>> parse_angles("-20, 0:7.5:15", "--angles-deg")
    [-20.0, 0.0, 7.5, 15.0]
    """
    angles: list[float] = []
    for item in re.split(r"[,\s]+", text.replace("−", "-").strip("[], ")):
        try:
            first, *rest = map(float, item.split(":"))
            step, last = rest or (1, first)
            count = math.floor((last - first) / step + 1e-9) + 1
        except (ValueError, ZeroDivisionError, OverflowError):
            count = 0
        if count < 1 or not math.isfinite(step) or max(abs(first), abs(last)) > reach_deg:
            raise InputError(
                f"{option}: {item[:40]!r} is neither an angle from {-reach_deg:g} to {reach_deg:g} nor "
                "FIRST:STEP:LAST; write such as -20,7.5 or -45:1.5:45"
            )
        if len(angles) + count > limits.RESOLUTION:
            raise InputError(f"{option} gives more than the limit of {limits.RESOLUTION:,} angles; use fewer")
        angles += [round(first + step * n, 9) + 0.0 for n in range(count)]
    return angles


def parse_span(text: str, option: str, reach_deg: float) -> Span | list[float]:
    """FIRST:LAST as a span, and anything else as `parse_angles` reads it."""
    if text.count(":") != 1:
        return parse_angles(text, option, reach_deg)
    ends = parse_angles(text.replace(":", ","), option, reach_deg)
    if len(ends) != 2:
        raise InputError(f"{option}: {text[:40]!r} is not a span; write such as -60:60")
    return Span(*ends)


def sweep_angles(
    count: int | None, azimuths: Span | list[float], elevations: Span | list[float]
) -> tuple[list[float], list[float]]:
    """Each beam's azimuth and elevation: a row of all the azimuths for each elevation.

    Two spans share the `count` so that the steps in both are as nearly alike as its factors allow.

    >>> sweep_angles(6, Span(-60, 60), Span(0, 60))
    ([-60.0, 0.0, 60.0, -60.0, 0.0, 60.0], [0.0, 0.0, 0.0, 60.0, 60.0, 60.0])
    """
    listed = math.prod(len(angles) for angles in (azimuths, elevations) if not isinstance(angles, Span))
    spans = isinstance(azimuths, Span) or isinstance(elevations, Span)
    if count is None and spans:
        raise InputError(
            "FIRST:LAST is a span; add the number of beams, as by --beams 64, or write FIRST:STEP:LAST"
        )
    count = count or listed
    if count % listed or not (spans or count == listed):
        raise InputError(
            f"--beams is {count}, but the command lists {listed} angles; give a multiple of that and a span, such "
            "as --angles-deg -60:60, or leave --beams out"
        )
    if count > limits.RESOLUTION:
        raise InputError(f"the angles give more than the limit of {limits.RESOLUTION:,} beams; use fewer")
    if isinstance(elevations, Span):
        elevations = elevations.divided(_rows(count, azimuths, elevations))
    if isinstance(azimuths, Span):
        azimuths = azimuths.divided(count // len(elevations))
    return azimuths * len(elevations), [elevation for elevation in elevations for _ in azimuths]


def _rows(count: int, azimuths: Span | list[float], elevations: Span) -> int:
    if not isinstance(azimuths, Span):
        return count // len(azimuths)
    width, height = (abs(span.last - span.first) for span in (azimuths, elevations))
    factors = [rows for rows in range(1, count + 1) if not count % rows]
    return min(factors, key=lambda rows: max(height / (rows - 0.5), width / (count / rows - 0.5)))
