"""What the MS has measured, with every chain's sample whitened: y_t = W_t·H·f_t + CN(0, I)."""

import numpy as np

from beamrig.estimation.grid import angle_grids
from beamrig.numerics.units import abs_squared
from beamrig.protocol.strategy import Setup
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import rf_weights

_RANK = 0.01  # whitening a direction weaker than this would raise the ADC's rounding above the noise


class Measurements:
    """Grows by `add`.

    tx [slot, BS element]: f_t with its amplitude. rx [slot, chain, MS element]: W_t, whose rows are orthonormal,
    or zero where chains repeat each other. y [slot, chain]. count: the rows that are not zero. total: ‖y‖².
    bs_gains [slot, departure], ms_powers [slot, arrival]: the beams' responses on the two grids.
    energy [departure, arrival]: the SNR that a path of gain 1 would have collected so far.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.bs, self.ms = angle_grids(setup)
        self.tx = np.zeros((0, setup.bs.elements), dtype=np.complex128)
        self.rx = np.zeros((0, setup.ms.chains, setup.ms.elements), dtype=np.complex128)
        self.y = np.zeros((0, setup.ms.chains), dtype=np.complex128)
        self.bs_gains = np.zeros((0, len(self.bs.sines)), dtype=np.complex128)
        self.ms_powers = np.zeros((0, len(self.ms.sines)))
        self.energy = np.zeros((len(self.bs.sines), len(self.ms.sines)))
        self.count, self.total = 0, 0.0
        self._spreads: dict[float, Real] = {}

    def add(self, tx: Complex, beams: Beams, samples: Complex) -> None:
        """Slot i sent `tx[i % len(tx)]` and listened on `beams[i % len(tx)]`.

        Repeats are averaged where the phase holds, so that the work does not grow with them.
        """
        analog = rf_weights(self.setup.ms.profile, beams.phase, beams.gain).transpose(0, 2, 1)
        powers, vectors = np.linalg.eigh(analog @ analog.conj().transpose(0, 2, 1))
        kept = powers > _RANK * powers[:, -1:]
        white = (kept / np.sqrt(np.where(kept, powers, 1)))[..., None] * vectors.conj().transpose(0, 2, 1)
        if len(samples) > len(tx):
            rows = np.arange(len(samples)) % len(tx)
            if self.setup.training.coherent:
                sums, scale = np.zeros_like(samples[: len(tx)]), np.sqrt(np.bincount(rows))[:, None]
                np.add.at(sums, rows, samples)
                tx, samples = tx * scale, sums / scale
            else:
                tx, analog, white, kept = tx[rows], analog[rows], white[rows], kept[rows]
        rx, y = white @ analog, (white @ samples[..., None])[..., 0]
        bs_gains = tx @ self.bs.responses
        ms_powers = (
            abs_squared(rx.reshape(-1, rx.shape[2]) @ self.ms.responses).reshape(*y.shape, -1).sum(axis=1)
        )
        self.tx, self.rx = np.concatenate([self.tx, tx]), np.concatenate([self.rx, rx])
        self.y, self.bs_gains = np.concatenate([self.y, y]), np.concatenate([self.bs_gains, bs_gains])
        self.ms_powers = np.concatenate([self.ms_powers, ms_powers])
        self.energy += abs_squared(bs_gains).T @ ms_powers
        self._spreads = {}
        self.count += int(kept.sum())
        self.total += float(np.vdot(y, y).real)

    def spread(self, variance: float) -> Real:
        """[departure, arrival]: what is left of a gain's prior variance, were a path there."""
        if variance not in self._spreads:
            self._spreads[variance] = np.reciprocal(self.energy + 1 / variance)
        return self._spreads[variance]

    def matched(self, residual: Complex) -> Complex:
        """[slot, arrival]: each slot's residual [slot, chain] matched to every arrival on the grid."""
        return np.asarray(((residual.conj()[:, None] @ self.rx)[:, 0] @ self.ms.responses).conj())
