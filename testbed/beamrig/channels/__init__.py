"""True channels: random models, and readers of channel files. Only an emulator and scoring may use them."""

from beamrig.channels.source import ChannelSource, open_channel

__all__ = ["ChannelSource", "open_channel"]
