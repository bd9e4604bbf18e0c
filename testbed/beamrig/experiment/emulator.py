"""The [emulator] table: impairments, each off by default."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamrig.experiment.objects import FileKey
from beamrig_profiles.io.settings import Section

Index = Annotated[int, Field(ge=0, lt=2**40)]
Delay = tuple[Index, Annotated[float, Field(ge=0.001, le=1e9)]]
"""A slot, and microseconds."""


class Emulator(Section):
    """The manual's page on channels gives each one's model."""

    feedback_ber: float = Field(0, ge=0, le=1)
    noise_error_db: float = Field(0, ge=-40, le=40)

    bs_errors: FileKey | None = None
    ms_errors: FileKey | None = None
    gain_error_db: float = Field(0, ge=0, le=20)
    phase_error_deg: float = Field(0, ge=0, le=360)
    phase_error_uniform: bool = False
    error_ends: Literal["both", "bs", "ms"] = "both"
    error_seed: int | None = Field(None, ge=0, lt=2**63)
    bs_dead: tuple[Index, ...] = ()
    ms_dead: tuple[Index, ...] = ()

    carrier_offset_hz: float = Field(0, ge=-1e8, le=1e8)
    linewidth_hz: float = Field(0, ge=0, le=1e8)
    phase_jumps: bool = False
    carrier_tracked: bool = True
    speed_mps: float = Field(0, ge=-1e4, le=1e4)
    heading_deg: (
        tuple[Annotated[float, Field(ge=-360, le=360)], Annotated[float, Field(ge=-90, le=90)]] | None
    ) = None
    data_at_us: float = Field(0, ge=0, le=1e12)

    late_slots: tuple[Delay, ...] = ()
    dropped_slots: tuple[Index, ...] = ()
    slow_turnarounds: tuple[Delay, ...] = ()
    jitter_us: float = Field(0, ge=0, le=1e6)

    def timed_keys(self) -> list[str]:
        """Those that are set, of the keys that do nothing unless a slot takes time."""
        keys = ("carrier_offset_hz", "linewidth_hz", "speed_mps", "dropped_slots")
        return [f"emulator.{key}" for key in keys if getattr(self, key)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.phase_error_uniform and self.phase_error_deg:
            raise ValueError("emulator.phase_error_deg would be lost in phase_error_uniform; set only one")
        if self.heading_deg is not None and not self.speed_mps:
            raise ValueError("emulator.heading_deg would be ignored at rest; set emulator.speed_mps too")
        for name, delays in (("late_slots", self.late_slots), ("slow_turnarounds", self.slow_turnarounds)):
            if len(dict(delays)) < len(delays):
                raise ValueError(f"emulator.{name} names a slot twice; give each [slot, microseconds] once")
        return self
