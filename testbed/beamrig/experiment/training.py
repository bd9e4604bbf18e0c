"""The [training] and [precoding] tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamrig.experiment.objects import FileKey
from beamrig_profiles import limits
from beamrig_profiles.io.settings import Section

Decibels = Annotated[float, Field(ge=-limits.SNR_DB, le=limits.SNR_DB)]
Degrees = Annotated[float, Field(ge=-90, le=90)]
Azimuth = Annotated[float, Field(ge=-360, le=360)]


class Training(Section):
    """N is `resolution`, K `branching`, L_d `paths` and δ `error_target`."""

    strategy: FileKey = "hierarchical"
    resolution: int = Field(96, ge=2, le=limits.RESOLUTION)
    branching: int = Field(2, ge=2, le=256)
    paths: int = Field(3, ge=1, le=limits.PATHS)
    receive: Literal["sequential", "parallel"] = "sequential"
    error_target: float = Field(0.05, ge=1e-12, lt=1)
    snr_db: Decibels | None = None
    slots: int | None = Field(None, ge=1, le=limits.SLOTS)
    coherent: bool = True
    confidence: float | None = Field(None, gt=0, lt=1)
    aoa_grid_deg: tuple[Degrees, Degrees, Annotated[int, Field(ge=2, le=limits.RESOLUTION)]] | None = None
    azimuth_deg: tuple[Azimuth, Azimuth] | None = None
    elevation_deg: tuple[Degrees, Degrees] | None = None
    loading: Literal["table", "direct"] = "table"
    beam_design: Literal["auto", "paper", "flat"] = "auto"
    candidates: Literal["fine", "paper"] = "fine"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.aoa_grid_deg is not None and self.aoa_grid_deg[0] >= self.aoa_grid_deg[1]:
            raise ValueError("training.aoa_grid_deg is [first, last, count]; put the lower angle first")
        for key, limits_deg in (("azimuth_deg", self.azimuth_deg), ("elevation_deg", self.elevation_deg)):
            if limits_deg is not None and limits_deg[0] >= limits_deg[1]:
                raise ValueError(f"training.{key} is [least, most]; put a lower angle first")
        return self


class Precoding(Section):
    """N_S is `streams`."""

    streams: int | None = Field(None, ge=1, le=limits.CHAINS)
    snr_db: Decibels = 0
    method: Literal["omp", "refined"] = "omp"
    pilots: int = Field(1024, ge=0, le=65536)
