"""The [timing] table: the pace that slots are held to, and what `beamrig timing` holds them against."""

from pathlib import Path

from pydantic import Field, field_validator

from beamrig_profiles.settings import Section

FILE_KEYS = ("rules",)
"""Keys that hold a path, which is relative to the file that sets it."""

SHIPPED_RULES = ("802.11ad", "nr-fr2")
"""Each is a TOML file in beamrig.timing."""


class Timing(Section):
    """The manual's page on timing explains each key."""

    rules: str | None = None
    guard_us: float | None = Field(None, ge=0, le=1e6)
    slot_us: float | None = Field(None, ge=0.001, le=1e6)
    speed_mps: float | None = Field(None, ge=0, le=1e4)
    distance_m: float = Field(10, ge=0.01, le=1e8)
    interval_ms: float = Field(100, ge=1e-3, le=1e9)
    tolerance_us: float = Field(0.05, ge=0, le=1e6)

    @field_validator("rules")
    @classmethod
    def _keep_shipped_name(cls, value: str | None) -> str | None:
        """Loading puts a folder before every file key, which a shipped name must not keep."""
        path = Path(value or "")
        return path.name if path.name in SHIPPED_RULES and not path.is_file() else value
