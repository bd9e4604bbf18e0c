"""The experiment as a whole: one frozen model of the TOML file."""

from typing import Literal

from pydantic import Field

from beamrig.experiment import channel, emulator, link, schedule
from beamrig.experiment.channel import Channel
from beamrig.experiment.emulator import Emulator
from beamrig.experiment.link import Link
from beamrig.experiment.schedule import Timing
from beamrig.experiment.training import Precoding, Training
from beamrig_profiles import limits
from beamrig_profiles.settings import Section

FORMAT = 1

FILE_KEYS = (
    *(f"{end}.{key}" for end in ("bs", "ms") for key in ("profile", "calibration")),
    *(f"channel.{key}" for key in channel.FILE_KEYS),
    *(f"emulator.{key}" for key in emulator.FILE_KEYS),
    *(f"link.{key}" for key in link.FILE_KEYS),
    *(f"timing.{key}" for key in schedule.FILE_KEYS),
)


class End(Section):
    profile: str
    phase_bits: int | None = Field(None, ge=1, le=limits.PHASE_BITS)
    rf_chains: int | None = Field(None, ge=1, le=limits.CHAINS)
    table_depth: int | None = Field(None, ge=0, le=limits.TABLE_DEPTH)
    calibration: str | None = None


class Bs(End):
    profile: str = "paper-bs"


class Ms(End):
    profile: str = "paper-ms"


class Experiment(Section):
    """What to run; the defaults are the reference link. The manual's page of keys explains each."""

    format: Literal[1] = 1
    notes: str = ""
    seed: int = Field(0, ge=0, lt=2**63)
    bs: Bs = Bs()
    ms: Ms = Ms()
    channel: Channel = Channel()
    training: Training = Training()
    precoding: Precoding = Precoding()
    emulator: Emulator = Emulator()
    link: Link = Link()
    timing: Timing = Timing()
