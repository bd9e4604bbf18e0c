"""The [channel] table: which true channel an emulator plays."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamrig.experiment.objects import FileKey
from beamrig_profiles.io.settings import Section

_Angle = Annotated[float, Field(ge=-360, le=360)]
_Elevation = Annotated[float, Field(ge=-90, le=90)]
Orientation = tuple[_Angle, _Angle, _Angle]
"""Yaw, pitch and roll, in degrees."""


class Channel(Section):
    """The manual's page on channels says which keys each model and each kind of file takes."""

    model: Literal["geometric", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e", "cellular"] = "geometric"
    paths: int = Field(3, ge=0, le=1000)
    on_grid: bool = False
    azimuth_deg: tuple[_Angle, _Angle] | None = None
    elevation_deg: tuple[_Elevation, _Elevation] | None = None
    max_delay_ns: float = Field(0, ge=0, le=1e6)
    """The geometric model's delays are drawn evenly from 0 to this many nanoseconds. Only a wideband link sees them."""
    delay_spread_ns: float | None = Field(None, ge=0, le=1e5)
    """The rms delay spread of a CDL model, in nanoseconds. If unset, 10, which TR 38.901 calls very short."""
    bs_orientation_deg: Orientation = (0, 0, 0)
    ms_orientation_deg: Orientation = (0, 0, 0)

    file: FileKey | None = None
    index: int = Field(0, ge=0)
    variable: str | None = None
    convention: Literal["transpose", "hermitian"] = "transpose"
    tx: int | None = Field(None, ge=0)
    rx: int | None = Field(None, ge=0)
    tx_array: int = Field(0, ge=0)
    rx_array: int = Field(0, ge=0)
    carrier_hz: float | None = Field(None, ge=1e6, le=1e15)

    tx_power_dbm: float | None = Field(None, ge=-100, le=100)
    distance_m: float | None = Field(None, ge=1, le=1e6)
    noise_figure_db: float = Field(7, ge=0, le=100)
    path_loss_exponent: float = Field(3, ge=1, le=8)

    cell_radius_m: float = Field(100, ge=1, le=1e5)
    interferers: int = Field(100, ge=0, le=1000)
    interference: Literal["both", "training", "data", "none"] = "both"

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, span in (("azimuth_deg", self.azimuth_deg), ("elevation_deg", self.elevation_deg)):
            if span is not None and span[0] > span[1]:
                raise ValueError(f"channel.{key} is [least, most]; put the lower angle first")
        return self
