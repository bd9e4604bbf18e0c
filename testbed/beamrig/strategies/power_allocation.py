"""Stage powers by the two corollaries of Alkhateeb et al. (2014).

`gains` is G_(s) for each stage, both ends together.
"""

import numpy as np
from numpy.typing import ArrayLike

from beamrig_profiles.arrays import Real


def powers_for_error(gains: ArrayLike, branching: float, error_target: float, mean_gain: float = 1.0) -> Real:
    """Eqs. (43) and (44): P_(s) = Γ/G_(s) with Γ = (2/γ̄)·((K² − 1)·S/δ − 2), as power ratios.

    If the beams did not leak, one Rayleigh path would then be missed with probability δ at most.

    Examples
    --------
    >>> powers_for_error([4, 16], branching=2, error_target=0.05).round(2).tolist()
    [59.0, 14.75]
    """
    stages = np.asarray(gains, dtype=np.float64)
    return np.asarray(2 / mean_gain * ((branching**2 - 1) * len(stages) / error_target - 2) / stages)


def powers_for_mean(gains: ArrayLike, mean_power: float) -> Real:
    """Eq. (45): P_(s) in proportion to 1/G_(s), with that mean over the stages.

    Examples
    --------
    >>> powers_for_mean([4, 16], mean_power=10).tolist()
    [16.0, 4.0]
    """
    inverse = 1 / np.asarray(gains, dtype=np.float64)
    return np.asarray(mean_power * inverse / inverse.mean())


def error_for_mean(gains: ArrayLike, branching: float, mean_power: float, mean_gain: float = 1.0) -> float:
    """Eq. (46): the bound on missing one Rayleigh path at those powers, if the beams did not leak.

    It is (K² − 1)·S / (P_T·γ̄ / (2K²·Σ 1/G_(s)) + 2), where the total P_T is K²·S times the mean power.

    Examples
    --------
    >>> round(error_for_mean([4, 16], branching=2, mean_power=(59 + 14.75) / 2), 6)
    0.05
    """
    inverse = 1 / np.asarray(gains, dtype=np.float64)
    return float((branching**2 - 1) * len(inverse) / (mean_power * mean_gain / (2 * inverse.mean()) + 2))
