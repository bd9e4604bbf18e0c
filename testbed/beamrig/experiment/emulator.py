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
    """The chance that a feedback bit is flipped."""
    noise_error_db: float = Field(0, ge=-40, le=40)
    """How far the receiver's real noise lies above what its profile says. SNRs and the true rates still go
    by the profile."""

    bs_errors: FileKey | None = None
    """The BS's element errors: a table of `element` (from 0), `gain_db` and `phase_deg`. An element that is
    left out has none."""
    ms_errors: FileKey | None = None
    """The same for the MS."""
    gain_error_db: float = Field(0, ge=0, le=20)
    """The rms of random, Gaussian gain errors of the elements."""
    phase_error_deg: float = Field(0, ge=0, le=360)
    """The rms of random, Gaussian phase errors of the elements."""
    phase_error_uniform: bool = False
    """Makes the phase errors uniform round the whole circle instead."""
    error_ends: Literal["both", "bs", "ms"] = "both"
    """Which arrays have those random errors: `both`, `bs` or `ms`."""
    error_seed: int | None = Field(None, ge=0, lt=2**63)
    """Fixes the random errors; if unset, `seed` does. They are the same in every trial, so one calibration
    holds for a whole sweep."""
    bs_dead: tuple[Index, ...] = ()
    """The BS's elements that pass nothing, such as `[3, 4]`."""
    ms_dead: tuple[Index, ...] = ()
    """The same for the MS."""

    carrier_offset_hz: float = Field(0, ge=-1e8, le=1e8)
    """How far the BS's carrier lies above the MS's."""
    linewidth_hz: float = Field(0, ge=0, le=1e8)
    """Phase noise, common to all chains: a random walk whose variance grows by 2π·linewidth rad² a
    second."""
    phase_jumps: bool = False
    """Gives every slot a new, random carrier phase."""
    carrier_tracked: bool = True
    """Spares the data from the offset, the phase noise and the jumps, as a modem's carrier loop would."""
    speed_mps: float = Field(0, ge=-1e4, le=1e4)
    """The MS's speed v. A path that arrives at an angle θ from its heading turns at (v/λ)·cos θ, on top of
    any `doppler_hz` of its own."""
    heading_deg: (
        tuple[Annotated[float, Field(ge=-360, le=360)], Annotated[float, Field(ge=-90, le=90)]] | None
    ) = None
    """`[azimuth, elevation]` of that motion, in the channel's frame. If unset, the MS moves along its
    array, towards the high-numbered elements."""
    data_at_us: float = Field(0, ge=0, le=1e12)
    """For moving paths: the time on the devices' clock at which the data see the channel."""

    late_slots: tuple[Delay, ...] = ()
    """`[[slot, µs], …]`: the slot starts that late and is flagged, and all later slots move with it."""
    dropped_slots: tuple[Index, ...] = ()
    """Slots whose trigger is lost: a slot's time passes with no capture, and then the slot is taken and
    flagged as late."""
    slow_turnarounds: tuple[Delay, ...] = ()
    """`[[slot, µs], …]`: the first turnaround after that slot takes that much longer."""
    jitter_us: float = Field(0, ge=0, le=1e6)
    """Each trigger lags by a random time up to this. The lags do not add up, and are not flagged."""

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
