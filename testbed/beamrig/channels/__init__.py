"""True channels: random models, and readers of ray traces. `paths.channel(bs, ms)` makes the matrix H of either.

In a run, only the emulator and the scoring may use them.
"""

from beamrig.antenna.paths import Paths
from beamrig.channels.plain import draw_paths, read_paths, subcarrier_offsets

__all__ = ["Paths", "draw_paths", "read_paths", "subcarrier_offsets"]
