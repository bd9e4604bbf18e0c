"""The adaptive codebook training of Alkhateeb et al. (2014), and its error bounds."""

from beamrig.strategies.hierarchical.declarations import STRATEGY

__all__ = ["STRATEGY"]
