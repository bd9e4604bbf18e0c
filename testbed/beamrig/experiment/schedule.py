"""The [timing] table: the pace that slots are held to."""

from pydantic import Field

from beamrig_profiles.settings import Section

FILE_KEYS: tuple[str, ...] = ()
"""Keys that hold a path, which is relative to the file that sets it."""


class Timing(Section):
    guard_us: float | None = Field(None, ge=0, le=1e6)
    slot_us: float | None = Field(None, ge=0.001, le=1e6)
