"""True channels: random models, and readers of channel files. Only an emulator and scoring may use them."""

from beamrig.channels.source import Source, open_source

__all__ = ["Source", "open_source"]
