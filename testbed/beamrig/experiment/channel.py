"""The [channel] table: which true channel an emulator plays."""

from pydantic import Field

from beamrig_profiles.settings import Section

FILE_KEYS = ("file",)
"""Keys that hold a path, which is relative to the file that sets it."""


class Channel(Section):
    paths: int = Field(3, ge=0, le=1000)
    file: str | None = None
    index: int = Field(0, ge=0)
    tx: int | None = Field(None, ge=0)
    rx: int | None = Field(None, ge=0)
    tx_array: int = Field(0, ge=0)
    rx_array: int = Field(0, ge=0)
    carrier_hz: float | None = Field(None, gt=0)
