"""What the two halves of a strategy yield to the sequencer."""

from typing import NamedTuple

from beamrig_profiles import Beams
from beamrig_profiles.arrays import Ints, Real

Bits = tuple[int, ...]
LOWEST_SNR_DB = -300.0
"""A Decision's SNR for an output of 0."""


class Transmit(NamedTuple):
    """From the BS half: send the pilot on `beams[rows[i]]` in slot i, scaled to unit norm.

    Parameters
    ----------
    rows : [slot]
    power_db : [slot], or one number
        Over the noise at one antenna.

    Examples
    --------
    >>> def bs_half(beams):
    ...     yield Transmit(beams, rows=[0, 0, 1, 1], power_db=10.0)
    """

    beams: Beams
    rows: Ints
    power_db: float | Real


class Expect(NamedTuple):
    """From the BS half: wait for the next feedback, and take `bits` of it. A shorter one is filled with zeros.

    Examples
    --------
    >>> def bs_half():
    ...     (winner,) = yield Expect(bits=1)
    """

    bits: int


class Listen(NamedTuple):
    """From the MS half: receive with the RF matrix of `beams[rows[i]]` in slot i.

    The answer is every chain's sample, [slot, chain]: √P · W_RFᵀ·H·f + W_RFᵀ·n with n ~ CN(0, I), which is
    eq. (9) of Alkhateeb et al. (2014) before the baseband combiner. With several subcarriers it is
    [slot, subcarrier, chain], and each has that power, its own H and its own noise.

    Examples
    --------
    >>> def ms_half(beams):
    ...     samples = yield Listen(beams, rows=[0, 1, 0, 1])
    """

    beams: Beams
    rows: Ints


class Decision(NamedTuple):
    """A stage of a search as the MS saw it, for people to read. The BS never gets it.

    Parameters
    ----------
    path, level
        From 1.
    bs_sectors, ms_sectors
        Those that were measured.
    bs_sector, ms_sector, snr_db
        The winner, and the SNR of its output, less the earlier paths'.
    aod_deg, aoa_deg, aod_el_deg, aoa_el_deg
        The centres of the winning sectors, with their elevations where an array measures one.

    Examples
    --------
    >>> Decision(1, 1, [0, 1], [0, 1], bs_sector=1, ms_sector=0, aod_deg=30, aoa_deg=-30, snr_db=20).bs_sector
    1
    """

    path: int
    level: int
    bs_sectors: list[int]
    ms_sectors: list[int]
    bs_sector: int
    ms_sector: int
    aod_deg: float | None
    aoa_deg: float | None
    snr_db: float
    aod_el_deg: float | None = None
    aoa_el_deg: float | None = None


class Feedback(NamedTuple):
    """From the MS half: send bits to the BS. Those of the closing `report` are counted apart.

    Examples
    --------
    >>> def ms_half(winner):
    ...     yield Feedback((winner,))
    """

    bits: Bits
    report: bool = False
    decision: Decision | None = None
