"""Propagation paths, true or estimated, and the one sign convention that joins them to a matrix."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from beamrig_profiles.arrays import Complex, Real


def steering(positions: Real, sines: Real) -> Complex:
    """[element, direction]: a_n = exp(+2πj·position_n·sin angle), with positions in wavelengths."""
    return np.exp(positions[:, None] * (2j * np.pi * sines))


@dataclass(frozen=True)
class Path:
    """One path as users read it. Angles are from broadside, positive towards the high-numbered elements."""

    aod_deg: float
    aoa_deg: float
    gain_db: float
    phase_deg: float
    aod_std_deg: float | None = None
    aoa_std_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths as arrays: the sines of the departure and arrival angles, and the complex gains.

    The standard deviations of the sines are given by estimators that know them.
    """

    aod_sin: Real
    aoa_sin: Real
    gain: Complex
    aod_sin_std: Real | None = None
    aoa_sin_std: Real | None = None

    def __len__(self) -> int:
        return len(self.gain)

    def matrix(self, bs_positions: Real, ms_positions: Real) -> Complex:
        """H = Σ g · a_MS(aoa) · a_BS(aod)ᵀ, [MS element, BS element]."""
        return (steering(ms_positions, self.aoa_sin) * self.gain) @ steering(bs_positions, self.aod_sin).T

    def listed(self) -> tuple[Path, ...]:
        """The paths in degrees and dB, strongest first."""
        unknown = [None] * len(self)
        spreads = (unknown if std is None else std.tolist() for std in (self.aod_sin_std, self.aoa_sin_std))
        rows = zip(self.aod_sin.tolist(), self.aoa_sin.tolist(), self.gain.tolist(), *spreads, strict=True)
        return tuple(
            Path(
                degrees(aod),
                degrees(aoa),
                20 * math.log10(max(abs(gain), 1e-20)),
                math.degrees(cmath.phase(gain)),
                _spread(aod, aod_std),
                _spread(aoa, aoa_std),
            )
            for aod, aoa, gain, aod_std, aoa_std in sorted(rows, key=lambda row: -abs(row[2]))
        )


NO_PATHS = Paths(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.complex128))


def degrees(sine: float) -> float:
    """The angle from broadside with that sine; past ±1, endfire."""
    return math.degrees(math.asin(min(max(sine, -1), 1))) + 0.0


def _spread(sine: float, std: float | None) -> float | None:
    return None if std is None else (degrees(sine + std) - degrees(sine - std)) / 2
