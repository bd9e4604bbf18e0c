"""Random numbers for channels and beams that stay the same in every numpy release.

numpy keeps its bit generators' raw streams stable, but not its distributions, so only raw bits are taken.
"""

import hashlib
import math

import numpy as np

from beamrig_profiles.arrays import Complex, Ints, Real


def derive_key(*labels: int | str) -> int:
    """A 128-bit key that stands for the labels, and from which they cannot be recovered."""
    return int.from_bytes(hashlib.sha256("/".join(map(str, labels)).encode()).digest()[:16], "little")


class RandomStream:
    """Random numbers that depend on the labels alone, as `Setup.draws` gives them.

    `uniform(*shape)` lies on [0, 1), `integers(count, *shape)` on 0 to count − 1 and `phasors(*shape)` on the unit
    circle. `gaussian(*shape)` is CN(0, 1).

    Examples
    --------
    >>> RandomStream(7, "beams").phasors(4, 16).shape
    (4, 16)
    """

    def __init__(self, *labels: int | str) -> None:
        self._bits = np.random.PCG64(derive_key(*labels))

    def uniform(self, *shape: int) -> Real:
        """Uniform on [0, 1)."""
        raw = self._bits.random_raw(math.prod(shape))
        return np.asarray((raw >> np.uint64(11)) * 2.0**-53).reshape(shape)

    def integers(self, count: int, *shape: int) -> Ints:
        """Uniform on 0 to count − 1."""
        return (self.uniform(*shape) * count).astype(np.int64)

    def phasors(self, *shape: int) -> Complex:
        """Uniform on the unit circle."""
        return np.asarray(np.exp(2j * np.pi * self.uniform(*shape)))

    def gaussian(self, *shape: int) -> Complex:
        """CN(0, 1)."""
        return np.sqrt(-np.log1p(-self.uniform(*shape))) * self.phasors(*shape)
