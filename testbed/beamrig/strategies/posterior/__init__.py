"""Adaptive training that aims each slot by a posterior over directions."""

from beamrig.strategies.posterior.training import STRATEGY

__all__ = ["STRATEGY"]
