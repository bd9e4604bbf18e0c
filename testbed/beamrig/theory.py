"""The paper's Theorem 1 and its two corollaries, for an experiment's own boards, codebook and powers."""

from beamrig.api.theory import theorem_bound, union_bound
from beamrig.strategies.hierarchical.bounds import ErrorBound
from beamrig.strategies.power_allocation import error_for_mean, powers_for_error, powers_for_mean

__all__ = [
    "ErrorBound",
    "error_for_mean",
    "powers_for_error",
    "powers_for_mean",
    "theorem_bound",
    "union_bound",
]
