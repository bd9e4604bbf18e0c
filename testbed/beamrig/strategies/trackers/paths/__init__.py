"""The tracker for steerable arrays."""

from beamrig.strategies.trackers.paths.halves import TRACKER

__all__ = ["TRACKER"]
