"""Propagation paths, true or estimated, and the one sign convention that joins them to a matrix."""

from dataclasses import dataclass

import numpy as np

from beamrig_profiles.arrays import Complex, Real


def steering(positions: Real, sines: Real) -> Complex:
    """[element, direction]: a_n = exp(+2πj·position_n·sin angle), with positions in wavelengths."""
    return np.exp(2j * np.pi * positions[:, None] * sines)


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
        order = np.argsort(-abs(self.gain), kind="stable")
        columns = [
            _degrees(self.aod_sin).tolist(),
            _degrees(self.aoa_sin).tolist(),
            (20 * np.log10(np.maximum(abs(self.gain), 1e-20))).tolist(),
            np.degrees(np.angle(self.gain)).tolist(),
            _spread(self.aod_sin, self.aod_sin_std),
            _spread(self.aoa_sin, self.aoa_sin_std),
        ]
        return tuple(Path(*(column[i] for column in columns)) for i in order)


NO_PATHS = Paths(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.complex128))


def _degrees(sines: Real) -> Real:
    return np.degrees(np.arcsin(np.clip(sines, -1, 1)))


def _spread(sines: Real, std: Real | None) -> list[float] | list[None]:
    if std is None:
        return [None] * len(sines)
    return [float(half) for half in (_degrees(sines + std) - _degrees(sines - std)) / 2]
