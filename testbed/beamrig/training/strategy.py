"""What a training strategy is: two generators that share nothing but the setup, and so can disagree.

The BS half yields `Transmit`, and `Expect`, for which it is sent bits. The MS half yields `Listen`, for
which it is sent samples, and `Feedback`. Each returns its own `Estimate`.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

from beamrig.beams.aperture import Aperture
from beamrig.draws import Draws
from beamrig.experiment.training import Training
from beamrig.paths import Paths
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Ints, Real

Bits = tuple[int, ...]


@dataclass(frozen=True)
class Setup:
    """What both ends know beforehand.

    key: their shared seed, from which the channel's cannot be had. mean_gain: γ̄, a path's mean power gain.
    """

    bs: Aperture
    ms: Aperture
    training: Training
    key: int = 0
    mean_gain: float = 1.0

    def draws(self, *labels: int | str) -> Draws:
        """Random numbers that both ends get alike for the same labels."""
        return Draws(self.key, *labels)


class Transmit(NamedTuple):
    """Send the pilot on `beams[rows[i]]` in slot i, scaled to unit norm, at `power_db` (one, or one a slot)."""

    beams: Beams
    rows: Ints
    power_db: float | Real


class Expect(NamedTuple):
    """Wait for the next feedback, and take `bits` of it: a shorter one is filled with zeros."""

    bits: int


class Listen(NamedTuple):
    """Receive with the RF matrix of `beams[rows[i]]` in slot i.

    The answer is every chain's sample, [slot, chain]: √P · W_RFᵀ·H·f + W_RFᵀ·n with n ~ CN(0, I).
    """

    beams: Beams
    rows: Ints


class Decision(NamedTuple):
    """A stage of a descent as the MS saw it, for people to read. The BS never gets it.

    path, level: from 1. bs_sectors, ms_sectors: those measured. bs_sector, ms_sector: the winner, whose
    output, less the earlier paths', had `snr_db`. aod_deg, aoa_deg: the centres of the winning sectors.
    """

    path: int
    level: int
    bs_sectors: list[int]
    ms_sectors: list[int]
    bs_sector: int
    ms_sector: int
    aod_deg: float
    aoa_deg: float
    snr_db: float


class Feedback(NamedTuple):
    """Send bits to the BS; those of the closing `report` are counted apart."""

    bits: Bits
    report: bool = False
    decision: Decision | None = None


@dataclass(frozen=True)
class Estimate:
    """`detected` is false when even the strongest path cannot be told from noise."""

    paths: Paths
    detected: bool = True
    warnings: tuple[str, ...] = ()


class Round(NamedTuple):
    """At most so many slots, on so many different beams at each end, and then so many feedback bits.

    feedback_bits is None where the MS yields no Feedback.
    """

    slots: int
    bs_beams: int
    ms_beams: int
    feedback_bits: int | None


class Outline(NamedTuple):
    """The most that a training takes, over all data, without retaken slots.

    bs_bank, ms_bank: the size of the one bank that the end draws on; None if each round makes new beams.
    """

    rounds: tuple[Round, ...]
    report_bits: int
    bs_bank: int | None
    ms_bank: int | None


BsHalf = Generator[Transmit | Expect, Any, Estimate]
MsHalf = Generator[Listen | Feedback, Any, Estimate]


@dataclass(frozen=True)
class Strategy:
    """`outline`, if given, must be quick, and raises InputError for settings that cannot be carried out."""

    bs: Callable[[Setup], BsHalf]
    ms: Callable[[Setup], MsHalf]
    outline: Callable[[Setup], Outline] | None = None
