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
    """The board: a name that `beamrig profiles` lists, or a profile file. The BS is `paper-bs` and the MS
    `paper-ms` unless you say otherwise."""
    elements: int | None = Field(None, ge=1, le=limits.ELEMENTS)
    """Makes the array a line of this many elements."""
    rows: int | None = Field(None, ge=1, le=limits.ELEMENTS)
    """Makes the array a panel with this many rows."""
    columns: int | None = Field(None, ge=1, le=limits.ELEMENTS)
    """Makes the array a panel with this many columns."""
    fixed_beams: int | None = Field(None, ge=2, le=limits.ELEMENTS)
    """Makes the board one that can only select among this many built-in beams."""
    carrier_hz: float | None = Field(None, ge=1e6, le=1e15)
    """Replaces the profile's carrier frequency."""
    phase_bits: int | None = Field(None, ge=1, le=limits.PHASE_BITS)
    """Replaces the profile's number of bits in a phase shifter."""
    rf_chains: int | None = Field(None, ge=1, le=limits.CHAINS)
    """Replaces the profile's number of RF chains."""
    table_depth: int | None = Field(None, ge=0, le=limits.TABLE_DEPTH)
    """Replaces the number of beams that the board's table holds."""
    calibration: FileKey | None = None
    """The elements' errors, which every beam then corrects: a file from `beamrig calibrate`, or a table of
    `element`, `gain_db` and `phase_deg`."""
    codebook: FileKey | None = None
    """The beams that `beam_sweep` tries: a file from `beamrig export`, or a vendor's."""
    beam_patterns: FileKey | None = None
    """A beam table that `beam_select` may learn from: a chamber's scan, or earlier sweeps."""
    timing: BoardTimings = BoardTimings()


class Bs(EndKeys):
    profile: FileKey = "paper-bs"


class Ms(EndKeys):
    profile: FileKey = "paper-ms"


class Link(Section):
    mode: Literal["auto", "stepped", "burst"] = "auto"
    """`burst` uploads a schedule of slots, and plays it on a trigger line that the boards share. `stepped`
    sends each slot's commands, and needs no trigger. `auto` bursts if both ends can."""
    baud: int | None = Field(None, ge=50, le=FASTEST_BAUD)
    """The rate of the host's line to each board, for `beamrig timing`. For a network, give its bit rate."""
    latency_us: float = Field(0, ge=0, le=1e7)
    """What that line adds to each request and its reply. A USB adapter adds about 1,000, or 16,000 at
    FTDI's default setting."""


class Experiment(Section):
    """What to run; the defaults are the reference link. docs/reference/keys.md explains each key.

    Examples
    --------
    >>> experiment = Experiment(seed=3, training={"strategy": "compressive"})
    >>> experiment.bs.profile, experiment.training.strategy
    ('paper-bs', 'compressive')
    """

    format: Literal[1] = 1
    """The version of the file's format."""
    notes: str = ""
    """Your own text, which is copied into recordings, reports and exports."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Fixes the channel, the noise and any random beams, so that a simulated run can be repeated
    exactly."""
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
