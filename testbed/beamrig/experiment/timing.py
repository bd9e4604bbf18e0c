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
    """The limits that the training must meet: `802.11ad`, `nr-fr2` or a rule file. It is the default of
    `--rules`, and also paces `run` and `sweep` on that standard's grid."""
    guard_us: float | None = Field(None, ge=0, le=1e6)
    """The time from a slot's start to its capture, in place of the grid's. If unset, a capture waits until
    both beams have settled."""
    slot_us: float | None = Field(None, ge=0.001, le=1e6)
    """The time from one slot's start to the next, in place of the grid's. If unset, slots follow with no
    wait."""
    speed_mps: float | None = Field(None, ge=0, le=1e4)
    """The MS's speed, from which the channel's own limits follow; 0 leaves them out. If unset,
    `emulator.speed_mps`."""
    distance_m: float = Field(10, ge=0.01, le=1e8)
    """From the MS to the BS or the nearest reflector, for the time that a moving MS stays in a beam."""
    interval_ms: float = Field(100, ge=1e-3, le=1e9)
    """How often the training recurs. If you give it, the training must fit in it. The rate that is left is
    rate · (1 − air time / interval)."""
    host: bool = True
    """Whether the host computer runs the training. Set it to false if the boards' firmware does; stepped
    slots always need the host."""
    tolerance_us: float = Field(0.05, ge=0, le=1e6)
    """How far a recorded timestamp may be off before it counts as a fault."""
