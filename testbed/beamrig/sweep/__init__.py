"""Many trials over a grid of settings, streamed to a folder that can be resumed. See docs/guides/sweeps.md."""

from beamrig.sweep.reader import Summaries, Sweep, read_sweep
from beamrig.sweep.run import sweep
from beamrig.sweep.summary import Summary

__all__ = ["Summaries", "Summary", "Sweep", "read_sweep", "sweep"]
