"""From samples to paths: their directions and gains, how many there are, and whether any stands out from noise."""

from beamrig.estimation.samples import ChannelEstimate, estimate_paths

__all__ = ["ChannelEstimate", "estimate_paths"]
