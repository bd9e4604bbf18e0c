"""Drawing on matplotlib axes, for reports and notebooks.

Each function draws on the axes `ax`, or on pyplot's current ones, and returns them. It changes no style. An array
that tells one angle is drawn as curves, and one that tells two as a map over azimuth and elevation. On your own axes
a map has no colour bar; add one with `figure.colorbar(ax.images[0])`.
"""

from beamrig.plot.beams import plot_beam, plot_codebook
from beamrig.plot.paths import plot_paths
from beamrig.plot.sweeps import plot_sweep
from beamrig.plot.tracks import plot_track

__all__ = ["plot_beam", "plot_codebook", "plot_paths", "plot_sweep", "plot_track"]
