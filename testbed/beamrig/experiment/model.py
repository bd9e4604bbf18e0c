"""The experiment as a whole: one frozen model of the TOML file."""

from typing import Literal

from pydantic import Field

from beamrig.experiment.band import BandKeys
from beamrig.experiment.channel import Channel
from beamrig.experiment.emulator import Emulator
from beamrig.experiment.objects import FileKey
from beamrig.experiment.timing import BoardTimings, Timing
from beamrig.experiment.tracking import Tracking
from beamrig.experiment.training import Precoding, Training
from beamrig_profiles import limits
from beamrig_profiles.io.settings import Section

FORMAT = 1
FASTEST_BAUD = 100_000_000_000

RECORDING_META = "run.sigmf-meta"
"""The file in which a recording keeps its experiment, and which marks its folder."""

FILE_KEYS = (
    *(
        f"{end}.{key}"
        for end in ("bs", "ms")
        for key in ("profile", "calibration", "codebook", "beam_patterns")
    ),
    "channel.file",
    "emulator.bs_errors",
    "emulator.ms_errors",
    "timing.rules",
)
"""Keys that hold a path, which is relative to the file that sets it."""


class EndKeys(Section):
    profile: FileKey
    elements: int | None = Field(None, ge=1, le=limits.ELEMENTS)
    rows: int | None = Field(None, ge=1, le=limits.ELEMENTS)
    columns: int | None = Field(None, ge=1, le=limits.ELEMENTS)
    fixed_beams: int | None = Field(None, ge=2, le=limits.ELEMENTS)
    carrier_hz: float | None = Field(None, ge=1e6, le=1e15)
    phase_bits: int | None = Field(None, ge=1, le=limits.PHASE_BITS)
    rf_chains: int | None = Field(None, ge=1, le=limits.CHAINS)
    table_depth: int | None = Field(None, ge=0, le=limits.TABLE_DEPTH)
    calibration: FileKey | None = None
    codebook: FileKey | None = None
    beam_patterns: FileKey | None = None
    timing: BoardTimings = BoardTimings()


class Bs(EndKeys):
    profile: FileKey = "paper-bs"


class Ms(EndKeys):
    profile: FileKey = "paper-ms"


class Link(Section):
    mode: Literal["auto", "stepped", "burst"] = "auto"
    baud: int | None = Field(None, ge=50, le=FASTEST_BAUD)
    latency_us: float = Field(0, ge=0, le=1e7)


class Experiment(Section):
    """What to run; the defaults are the reference link. docs/reference/keys.md explains each key.

    Examples
    --------
    >>> experiment = Experiment(seed=3, training={"strategy": "compressive"})
    >>> experiment.bs.profile, experiment.training.strategy
    ('paper-bs', 'compressive')
    """

    format: Literal[1] = 1
    notes: str = ""
    seed: int = Field(0, ge=0, lt=2**63)
    bs: Bs = Bs()
    ms: Ms = Ms()
    band: BandKeys = BandKeys()
    channel: Channel = Channel()
    training: Training = Training()
    precoding: Precoding = Precoding()
    tracking: Tracking = Tracking()
    emulator: Emulator = Emulator()
    link: Link = Link()
    timing: Timing = Timing()
