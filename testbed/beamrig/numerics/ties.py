"""Choices and iterations that come out alike on every computer, whatever the last bits of its arithmetic.

A codebook burnt into firmware must equal the one that a controller designs elsewhere.
"""

import numpy as np

from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import nearest

_TIE = 1e-7  # far above float64's rounding in a long sum, and far below any difference that matters
_STEPS = 2**16  # finer than any phase shifter, and coarse enough to swallow rounding


def first_best(scores: Real) -> int:
    """The first of the highest of some positive scores, to a tolerance: symmetric beams make exact ties."""
    return int((scores >= scores.item(scores.argmax()) * (1 - _TIE)).argmax())


def round_off(values: Complex) -> Complex:
    """Rounded to 2^−16, so that differences in the last bits cannot grow from one iteration to the next."""
    return (nearest(np.ascontiguousarray(values).view(np.float64) * _STEPS) / _STEPS).view(np.complex128)
