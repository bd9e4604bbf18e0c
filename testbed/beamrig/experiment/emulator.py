"""The [emulator] table: impairments, each off by default."""

from pydantic import Field

from beamrig_profiles.settings import Section

FILE_KEYS: tuple[str, ...] = ()
"""Keys that hold a path, which is relative to the file that sets it."""


class Emulator(Section):
    feedback_ber: float = Field(0, ge=0, le=1)
