"""The [timing] table: the pace that slots are held to, and what `beamrig timing` holds them against."""

from pydantic import Field

from beamrig.experiment.objects import FileKey
from beamrig_profiles import schema
from beamrig_profiles.io.settings import Section

SHIPPED_RULES = ("802.11ad", "nr-fr2")
"""Each is a TOML file in link/rule_sets."""


class BoardTimings(schema.Timing):
    """`bs.timing` or `ms.timing`: the keys of a profile's [timing] table, each in place of the profile's own."""

    assumed: bool | None = None  # type: ignore[assignment]
    bus_lanes: int | None = Field(None, ge=1, le=1024)  # type: ignore[assignment]
    recall_bits: int | None = Field(None, ge=0, le=1 << 24)  # type: ignore[assignment]


class Timing(Section):
    """The manual's page on timing explains each key."""

    rules: FileKey | None = None
    guard_us: float | None = Field(None, ge=0, le=1e6)
    slot_us: float | None = Field(None, ge=0.001, le=1e6)
    speed_mps: float | None = Field(None, ge=0, le=1e4)
    distance_m: float = Field(10, ge=0.01, le=1e8)
    interval_ms: float = Field(100, ge=1e-3, le=1e9)
    host: bool = True
    tolerance_us: float = Field(0.05, ge=0, le=1e6)
