"""What repeated passes over the same beams say without any model, and without trusting a noise figure.

`passes` is [pass, beam], with two passes or more.
"""

import numpy as np

from beamrig_profiles import DeviceError
from beamrig_profiles.arrays import Complex, Real

_FALSE_ALARM = 1e-6  # the chance that noise alone seems to follow the beam
_LOOSE_PHASE = 8  # a value's scatter over its magnitude's, well above the 4.7 that noise can give
_ROUNDING = 1e-4  # of the power: the scatter that a converter leaves without noise
_STEADY = 10  # mean² over variance of a magnitude; noise alone gives 3.7


def scatter(passes: Complex | Real) -> float:
    """The variance of one beam's value from pass to pass."""
    return float(passes.var(axis=0, ddof=1).mean())


def follows_beam(passes: Complex | Real) -> bool:
    """Whether the beams' values differ by more than their scatter explains: an analysis of variance."""
    from scipy.special import fdtri

    count, beams = passes.shape
    parts = 2 if np.iscomplexobj(passes) else 1
    least = fdtri(parts * (beams - 1), parts * beams * (count - 1), 1 - _FALSE_ALARM)
    between = count * passes.mean(axis=0).var(ddof=1)
    return bool(between > least * scatter(passes) + 1e-12 * np.mean(np.abs(passes) ** 2))


def noise_power(passes: Complex) -> float:
    """σ² from the powers alone, whose variance is 2σ²·p − σ⁴ at a mean of p."""
    powers = np.abs(passes) ** 2
    mean = float(powers.mean())
    return float(mean - np.sqrt(max(mean**2 - scatter(powers), 0)))


def phase_holds(passes: Complex) -> bool:
    """Noise scatters a value by 2 to 4.7 times what it scatters its magnitude; a loose phase, by more."""
    magnitudes = np.abs(passes)
    if not follows_beam(passes):
        return not follows_beam(magnitudes)
    return scatter(passes) <= _LOOSE_PHASE * scatter(magnitudes) + _ROUNDING * float(np.mean(magnitudes**2))


def no_signal_error(passes: Complex, end: str, board: str) -> DeviceError:
    """The error for outputs that do not follow the beam."""
    magnitudes = np.abs(passes)
    if magnitudes.mean() ** 2 > _STEADY * magnitudes.var():
        return DeviceError(
            f"a steady signal is heard, but it does not change with the beam of the {end.upper()}, {board}; "
            "check that its phases are written and strobed, and that the signal does not leak past the array"
        )
    return DeviceError(
        f"no signal was detected in {magnitudes.size:,} slots: nothing heard follows the beam of the {end.upper()}, "
        f"{board}; raise training.snr_db, and on real boards check the source, the cables, the carrier, and "
        "that the samples are not those of an earlier beam"
    )
