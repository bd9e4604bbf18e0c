"""Exhaustive search, the baseline of Alkhateeb et al. (2014)."""

from beamrig.strategies.exhaustive.training import STRATEGY

__all__ = ["STRATEGY"]
