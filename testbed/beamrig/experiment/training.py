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
    """The `[training]` keys, as `Setup.training` holds them.

    Examples
    --------
    >>> Training(slots=24).paths
    3
    """

    strategy: FileKey = "hierarchical"
    """How the ends search: `hierarchical`, `compressive`, `posterior`, `exhaustive`, `beam_sweep`,
    `beam_select`, or your own as `file.py:NAME`. If unset, an end with fixed beams or `beam_patterns` makes
    it `beam_select`."""
    resolution: int = Field(96, ge=2, le=limits.RESOLUTION)
    """N, the number of directions that a grid search tells apart at each end. `hierarchical` needs N /
    `paths` to be a power of `branching`. If unset and 96 does not suit, it is the least valid N of at least
    1.5 times the larger array."""
    branching: int = Field(2, ge=2, le=256)
    """K, the number of parts into which each stage of `hierarchical` splits a sector."""
    paths: int = Field(3, ge=1, le=limits.PATHS)
    """L_d, the number of paths to look for. `compressive` and `posterior` list as many as the samples show,
    up to 16; `posterior` takes this as the number to expect."""
    receive: Literal["sequential", "parallel"] = "sequential"
    """`sequential` measures one MS beam in a slot. `parallel` measures several, each on its own RF
    chains."""
    error_target: float = Field(0.05, ge=1e-12, lt=1)
    """δ, the chance of a wrong direction from which a grid search works out its power, unless `snr_db` is
    set. It assumes ideal beams, so it is no guarantee."""
    snr_db: Decibels | None = None
    """The transmit power, as a mean SNR over the training's slots. If unset, `compressive` chooses it so
    that a path of average strength reaches 30 dB SNR summed over all slots, and `posterior` 25 dB."""
    slots: int | None = Field(None, ge=1, le=limits.SLOTS)
    """The most slots that `compressive`, `posterior` or `beam_select` may use. If unset, `compressive`
    takes 24, or 96 / the MS's chains if that is more, and twice as many without coherence; `posterior`
    takes 48."""
    coherent: bool = True
    """Whether the carrier's phase holds from slot to slot. Set it to false for boards that share no
    oscillator."""
    confidence: float | None = Field(None, gt=0, lt=1)
    """`posterior` stops early, once it has located `paths` paths with this probability."""
    aoa_grid_deg: tuple[Degrees, Degrees, Annotated[int, Field(ge=2, le=limits.RESOLUTION)]] | None = None
    """`[first, last, count]`: arrivals are known to lie on these directions, evenly spaced in degrees.
    `hierarchical` and `beam_sweep` keep to their own grid."""
    azimuth_deg: tuple[Azimuth, Azimuth] | None = None
    """`[least, most]`: where both ends look, each in its own frame. If unset, they search all that they can
    tell apart."""
    elevation_deg: tuple[Degrees, Degrees] | None = None
    """`[least, most]`: the same limit in elevation."""
    loading: Literal["table", "direct"] = "table"
    """`table` stores the beams in the board, and recalls one for each slot. `direct` writes each slot's
    beam anew."""
    beam_design: Literal["auto", "paper", "flat"] = "auto"
    """The wide beams of `hierarchical`: `paper`, or `flat` over each sector. `auto` takes the paper's where
    they lose no noiseless path, as on the reference link."""
    candidates: Literal["fine", "paper"] = "fine"
    """The steering vectors that hybrid beams are built from: `fine` has four for each element, and `paper`
    one for each phase code."""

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
    """N_S, the number of data streams. If unset, it is `training.paths`, or the fewest chains at an end if
    that is less."""
    snr_db: Decibels = 0
    """The transmit power of the data, as an SNR."""
    method: Literal["omp", "refined"] = "omp"
    """`omp` is the paper's matching pursuit. `refined` then improves the phase codes chain by chain, which
    helps with few chains or few bits."""
    pilots: int = Field(1024, ge=0, le=65536)
    """The number of slots of known symbols that measure the rate through the loaded weights; 0 leaves that
    check out."""
