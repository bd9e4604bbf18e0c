"""The [timing] table: the pace that slots are held to, and what `beamrig timing` holds them against."""

from pydantic import Field

from beamrig_profiles.io.settings import Section

SHIPPED_RULES = ("802.11ad", "nr-fr2")
"""Each is a TOML file in link/rule_sets."""


class Timing(Section):
    """The manual's page on timing explains each key."""

    rules: str | None = None
    guard_us: float | None = Field(None, ge=0, le=1e6)
    slot_us: float | None = Field(None, ge=0.001, le=1e6)
    speed_mps: float | None = Field(None, ge=0, le=1e4)
    distance_m: float = Field(10, ge=0.01, le=1e8)
    interval_ms: float = Field(100, ge=1e-3, le=1e9)
    tolerance_us: float = Field(0.05, ge=0, le=1e6)
