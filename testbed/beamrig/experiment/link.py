"""The [link] table: how the controller talks to the devices."""

from typing import Literal

from beamrig_profiles.settings import Section

FILE_KEYS: tuple[str, ...] = ()
"""Keys that hold a path, which is relative to the file that sets it."""


class Link(Section):
    mode: Literal["auto", "stepped", "burst"] = "auto"
