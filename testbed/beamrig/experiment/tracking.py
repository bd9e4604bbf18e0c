"""The [tracking] table: the frames of `beamrig track`, and how a random channel moves between them."""

from typing import Self

from pydantic import Field, model_validator

from beamrig.experiment.objects import FileKey
from beamrig_profiles.io.settings import Section

MOTION_KEYS = ("drift_deg", "blockage_db", "blockage_start", "blockage_frames", "blockage_period", "new_path")
"""Those that move the geometric model's paths."""


class Tracking(Section):
    tracker: FileKey = "auto"
    """What keeps the link up: `paths` for steerable arrays, `beams` for fixed ones, the baselines `retrain` and
    `static`, or your own as `file.py:NAME`. `auto` takes the one that suits the boards."""
    slots: int = Field(6, ge=1, le=1024)
    """The mean number of slots in the frames after the first. A recovery may borrow from quiet frames."""
    interval_ms: float = Field(10, gt=0, le=3.6e6)
    """The time from one frame to the next, in milliseconds."""

    drift_deg: float = Field(0.3, ge=0, le=90)
    """Each angle of a random channel's paths moves at a steady rate of its own, of up to so many degrees a frame."""
    blockage_db: float = Field(30, ge=0, le=200)
    """How far a random channel's strongest path drops while it is blocked, in dB."""
    blockage_start: int = Field(40, ge=1, le=2**40)
    """The frame in which the first blockage begins."""
    blockage_frames: int = Field(20, ge=0, le=2**40)
    """How many frames a blockage lasts; 0 for none."""
    blockage_period: int = Field(100, ge=1, le=2**40)
    """The frames from the start of one blockage to that of the next."""
    new_path: bool = True
    """Whether a further path appears half-way through each blockage. It stays for half of `blockage_period`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.blockage_frames > self.blockage_period:
            raise ValueError(
                f"tracking.blockage_frames = {self.blockage_frames} is longer than tracking.blockage_period = "
                f"{self.blockage_period}; raise the period"
            )
        return self
