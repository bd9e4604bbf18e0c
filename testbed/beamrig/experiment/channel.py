"""The [channel] table: which true channel an emulator plays."""

from typing import Literal

from pydantic import Field

from beamrig_profiles.io.settings import Section


class Channel(Section):
    """The manual's page on channels says which keys each model and each kind of file takes."""

    model: Literal["geometric", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e", "cellular"] = "geometric"
    paths: int = Field(3, ge=0, le=1000)
    on_grid: bool = False

    file: str | None = None
    index: int = Field(0, ge=0)
    variable: str | None = None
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
