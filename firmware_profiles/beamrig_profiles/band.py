"""The pilot tones of a link, as the controller, its strategies and the devices all know them."""

from dataclasses import dataclass

import numpy as np

from beamrig_profiles.arrays import Real


@dataclass(frozen=True, slots=True)
class Band:
    """K pilot subcarriers, at offsets (k − K//2)·B/K from the carrier. Number K//2 is the carrier itself.

    Parameters
    ----------
    subcarriers
        K. With 1 the link is narrowband, and no array has a subcarrier axis.
    width_hz
        B.
    carrier_hz
        The BS's carrier.

    Examples
    --------
    >>> band = Band(4, 2e9)
    >>> (band.offsets_hz / 1e9).tolist(), band.max_delay_s
    ([-1.0, -0.5, 0.0, 0.5], 2e-09)
    """

    subcarriers: int = 1
    width_hz: float = 100e6
    carrier_hz: float = 28e9

    def __str__(self) -> str:
        return f"{self.subcarriers} subcarriers over {self.width_hz / 1e6:g} MHz" if self.wide else "one tone"

    @property
    def wide(self) -> bool:
        """Whether there is more than one subcarrier."""
        return self.subcarriers > 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The subcarrier axis of an array: (K,), or () on a narrowband link."""
        return (self.subcarriers,) if self.wide else ()

    @property
    def spacing_hz(self) -> float:
        """B/K, from one subcarrier to the next."""
        return self.width_hz / self.subcarriers

    @property
    def offsets_hz(self) -> Real:
        """[subcarrier]: from the carrier, rising."""
        return np.asarray((np.arange(self.subcarriers) - self.subcarriers // 2) * self.spacing_hz)

    @property
    def max_delay_s(self) -> float:
        """K/B: delays that differ by this much look alike on every subcarrier."""
        return self.subcarriers / self.width_hz


ONE_TONE = Band()
"""A narrowband link."""
