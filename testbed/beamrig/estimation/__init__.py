"""From samples to paths: the fit, the number of paths, detection, and whether the carrier phase held."""

from beamrig.estimation.samples import ChannelEstimate, estimate_paths

__all__ = ["ChannelEstimate", "estimate_paths"]
