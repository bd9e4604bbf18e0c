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
    """The random channel: `geometric`, `cdl-a` to `cdl-e`, or `cellular`."""
    paths: int = Field(3, ge=0, le=1000)
    """The number of paths of `geometric` and `cellular`; 0 is no signal."""
    on_grid: bool = False
    """Draws those paths' directions from the training's own grid."""
    azimuth_deg: tuple[_Angle, _Angle] | None = None
    """`[least, most]`: those paths' azimuths are spread evenly over this span, at both ends."""
    elevation_deg: tuple[_Elevation, _Elevation] | None = None
    """`[least, most]`: the same for their elevations."""
    max_delay_ns: float = Field(0, ge=0, le=1e6)
    """The geometric model's delays are drawn evenly from 0 to this many nanoseconds. Only a wideband link sees them."""
    delay_spread_ns: float | None = Field(None, ge=0, le=1e5)
    """The rms delay spread of a CDL model, in nanoseconds. If unset, 10, which TR 38.901 calls very short."""
    bs_orientation_deg: Orientation = (0, 0, 0)
    """`[yaw, pitch, roll]` of the BS's array in the channel's frame. A positive pitch tilts it down."""
    ms_orientation_deg: Orientation = (0, 0, 0)
    """The same for the MS's array."""

    file: FileKey | None = None
    """Your own channel, in place of a model: a list of paths, matrices, a ray trace, or a log of beam
    powers."""
    index: int = Field(0, ge=0)
    """The snapshot of that file to use, from 0. A sweep or a track goes on from there."""
    variable: str | None = None
    """The name of the matrix in a file that holds several. If unset, it is the one whose shape fits."""
    convention: Literal["transpose", "hermitian"] = "transpose"
    """How a matrix was built: `transpose` is H = Σ g·a_MS·a_BSᵀ, and `hermitian` the textbooks' a_BSᴴ. The
    wrong one turns the sign of every departure."""
    tx: int | None = Field(None, ge=0)
    """The BS in a ray trace: a Q-D node, or a DeepMIMO transmitter counted from 0 through all sets. If
    unset, the first."""
    rx: int | None = Field(None, ge=0)
    """The MS in a ray trace: a Q-D node, or a DeepMIMO set of receivers (1 for files that end in `_r001`).
    If unset, the first that does not transmit."""
    tx_array: int = Field(0, ge=0)
    """Which of the Q-D transmitter's arrays to use."""
    rx_array: int = Field(0, ge=0)
    """Which of the Q-D receiver's arrays to use."""
    carrier_hz: float | None = Field(None, ge=1e6, le=1e15)
    """The frequency at which a Q-D trace was made. If unset, its own `carrierFrequency`."""

    tx_power_dbm: float | None = Field(None, ge=-100, le=100)
    """Turns the link budget on: the power into all BS elements together, which an SNR key of 0 dB then
    stands for. `cellular` takes 30 if unset."""
    distance_m: float | None = Field(None, ge=1, le=1e6)
    """The link's length, for the budget's path loss. The geometric and CDL models need it; leave it out for
    a file whose gains hold the loss."""
    noise_figure_db: float = Field(7, ge=0, le=100)
    """The MS's noise figure, for the budget."""
    path_loss_exponent: float = Field(3, ge=1, le=8)
    """How fast the budget's loss grows beyond the first metre, which is free space."""

    cell_radius_m: float = Field(100, ge=1, le=1e5)
    """In `cellular`, there is one station to a circle of this radius, on average."""
    interferers: int = Field(100, ge=0, le=1000)
    """In `cellular`, how many of the nearest other stations interfere."""
    interference: Literal["both", "training", "data", "none"] = "both"
    """What they disturb: `both`, `training`, `data` or `none`. The stations and their channels stay the
    same."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, span in (("azimuth_deg", self.azimuth_deg), ("elevation_deg", self.elevation_deg)):
            if span is not None and span[0] > span[1]:
                raise ValueError(f"channel.{key} is [least, most]; put the lower angle first")
        return self
