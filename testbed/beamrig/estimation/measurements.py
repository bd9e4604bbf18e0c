"""What the MS has measured, and what any path would have made of it.

In slot t the BS sends f_t, and the MS's chains listen through the rows of W_t. That is eq. (9) of Alkhateeb et
al. (2014):

    y_t = W_t·H·f_t + W_t·n_t,    n_t ~ CN(0, I),    H = Σ g·a_MS·a_BSᵀ.

Noise enters at the antennas, so chains share it. Each slot is therefore whitened, which leaves W_t with
orthonormal rows and every sample with its own unit noise. A path's signature is what it adds to the samples at
g = 1: (W_t·a_MS)·(f_t·a_BS). It is a product of one factor for each end, so the correlation with every pair of
directions is a single matrix product, and no dictionary of pairs is ever built.

The fit and the search reach the samples only through the methods of `Measurements`. `BandMeasurements` has the
same ones for several subcarriers.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from beamrig.antenna.field_of_view import Coordinates
from beamrig.estimation.grid import AngleGrid
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real

Responses = tuple[Complex, ...]
"""What paths' signatures are made from: the BS's factor first, and then the MS's. Paths run along the last axis."""

_DELAY_STRADDLE = 0.81  # the share of its power that a path keeps between two delays of a band's search
_RANK = 0.01  # whitening a direction weaker than this would raise the ADC's rounding above the noise


@dataclass(frozen=True, eq=False)
class Measurements:
    """Whitened slots. Make them with `measure`, and add more with `+`.

    Parameters
    ----------
    bs, ms
        The directions to search.
    tx : [slot, BS element]
        f_t, with its amplitude.
    rx : [slot, chain, MS element]
        W_t. Its rows are orthonormal, or zero where chains repeat each other.
    y : [slot, chain]
    bs_gains : [slot, departure]
    ms_powers : [slot, arrival]
        The beams' responses on the two grids; the MS's as the power that its chains gather.
    energy : [departure, arrival]
        The SNR that a path of gain 1 would have collected.
    count, total
        The samples that are not zero, and ‖y‖².
    """

    bs: AngleGrid
    ms: AngleGrid
    tx: Complex
    rx: Complex
    y: Complex
    bs_gains: Complex
    ms_powers: Real
    energy: Real
    count: int
    total: float
    _variances: dict[float, Real] = field(default_factory=dict, repr=False)

    def __add__(self, later: "Measurements") -> "Measurements":
        return Measurements(
            self.bs,
            self.ms,
            np.concatenate([self.tx, later.tx]),
            np.concatenate([self.rx, later.rx]),
            np.concatenate([self.y, later.y]),
            np.concatenate([self.bs_gains, later.bs_gains]),
            np.concatenate([self.ms_powers, later.ms_powers]),
            self.energy + later.energy,
            self.count + later.count,
            self.total + later.total,
        )

    @property
    def slots(self) -> int:
        return len(self.y)

    @property
    def chains(self) -> int:
        return int(self.rx.shape[1])

    @property
    def subcarriers(self) -> int:
        return 1

    @property
    def wide(self) -> bool:
        return self.subcarriers > 1

    @cached_property
    def axes(self) -> int:
        """How many coordinates a path has: its departure's, its arrival's, and over a band its delay."""
        return self.bs.axes + self.ms.axes + self.wide

    @property
    def hypotheses(self) -> float:
        """How many independent tries of noise the search for a path amounts to."""
        return self.bs.hypotheses * self.ms.hypotheses * (4 * self.subcarriers if self.wide else 1)

    @property
    def straddle(self) -> float:
        """The least share of its score that a path keeps at the nearest cell of the grids."""
        return self.bs.straddle * self.ms.straddle * _DELAY_STRADDLE**self.wide

    @cached_property
    def times(self) -> Real:
        """[slot, 1]: in slots, from the middle of the training."""
        return np.arange(self.slots, dtype=np.float64)[:, None] - (self.slots - 1) / 2

    def split(self, coordinates: Coordinates) -> tuple[Coordinates, Coordinates]:
        """The departures and the arrivals of paths [path, axis]."""
        return coordinates[:, : self.bs.axes], coordinates[:, self.bs.axes : self.bs.axes + self.ms.axes]

    def responses(self, coordinates: Coordinates) -> Responses:
        """The BS's and the MS's to paths [path, axis], with their derivatives: each [element, 1 + axis, path]."""
        departures, arrivals = self.split(coordinates)
        return self.bs.with_derivatives(departures), self.ms.with_derivatives(arrivals)

    def signatures(self, *responses: Complex) -> Complex:
        """[slot, chain, 1 + axis, path]: from `responses`, each path's signature and its derivatives."""
        (bs, ms), (slots, chains, elements) = responses, self.rx.shape
        paths = bs.shape[2]  # the long axis is the last in memory, which halves the time that numpy takes
        sent = bs.reshape(len(bs), bs[0].size).T.dot(self.tx.T).repeat(chains, axis=1)
        heard = ms.reshape(elements, ms[0].size).T.dot(self.rx.reshape(-1, elements).T)
        joined = np.concatenate([sent, heard[paths:]]).reshape(1 + self.axes, paths, slots * chains)
        joined[: bs.shape[1]] *= heard[:paths]
        joined[bs.shape[1] :] *= sent[:paths]
        return joined.reshape(len(joined), paths, slots, chains).transpose(2, 3, 0, 1)

    def predicted(self, signatures: Complex, responses: Responses, gain: Complex) -> Complex:
        """The samples, shaped as `y`, of paths with these gains [path]."""
        return signatures[:, :, 0] @ gain

    def signature(self, coordinates: Real) -> Complex:
        """The samples, shaped as `y`, of one path [axis] with a gain of 1."""
        responses = self.responses(coordinates[None])
        return self.predicted(self.signatures(*responses), responses, np.ones(1, dtype=np.complex128))

    def energies(self, signatures: Complex) -> Real:
        """[path]: the SNR that each would collect with a gain of 1."""
        return np.asarray(abs_squared(signatures[:, :, 0]).sum(axis=(0, 1)))

    def normal(self, jacobian: Complex, responses: Responses, residual: Complex) -> tuple[Real, Real]:
        """Re JᴴJ and Re Jᴴr. J is shaped as `signatures`, with a parameter in place of each derivative."""
        flat = jacobian.reshape(self.y.size, -1)
        adjoint = flat.conj().T
        return (adjoint @ flat).real.copy(), (adjoint @ residual.ravel()).real

    def slot_products(self, samples: Complex, jacobian: Complex, responses: Responses) -> Complex:
        """[slot, parameter]: xᴴJ of each slot's samples x."""
        return (samples.conj()[:, None] @ jacobian.reshape(*self.y.shape, -1))[:, 0]

    def delay_overlap(self, coordinates: Coordinates) -> Complex:
        """[path, path]: how alike the delays of paths [path, axis] make them. One subcarrier parts none."""
        return np.ones((len(coordinates),) * 2, dtype=np.complex128)

    def delays_s(self, coordinates: Coordinates) -> Real | None:
        return None

    def with_delay(self, angles: Real, samples: Complex, coherent: bool) -> Real:
        """[axis]: the coordinates of the path in `samples` that has these directions."""
        return angles

    def correlated(self, residual: Complex) -> Complex:
        """[departure, arrival]: sᴴr for every cell of the grids; over a band, at its best delay."""
        return self.bs_gains.conj().T @ self.matched(residual)

    def matched(self, residual: Complex) -> Complex:
        """[slot, arrival]: each slot's residual [slot, chain], matched to every arrival on the grid."""
        return np.asarray((residual.conj()[:, None] @ self.rx)[:, 0].dot(self.ms.responses).conj())

    def gain_variances(self, prior: float) -> Real:
        """[departure, arrival]: what the samples leave of a gain's prior variance, were a path there."""
        if prior not in self._variances:
            self._variances[prior] = 1 / (self.energy + 1 / prior)
        return self._variances[prior]


def measure(grids: tuple[AngleGrid, AngleGrid], tx: Complex, rx: Complex, samples: Complex) -> Measurements:
    """Whitens the slots in which samples[t] = rx[t] @ (H @ tx[t] + noise of power 1 at each antenna).

    Parameters
    ----------
    tx : [slot, BS element]
    rx : [slot, chain, MS element]
    samples : [slot, chain]
    """
    bs, ms = grids
    rx, y, count = whitened(rx, samples[..., None])
    y = y[..., 0]
    bs_gains = tx @ bs.responses
    ms_gains = rx.reshape(-1, rx.shape[2]) @ ms.responses
    ms_powers = abs_squared(ms_gains).reshape(*y.shape, len(ms)).sum(axis=1)
    energy, total = abs_squared(bs_gains).T @ ms_powers, float(np.vdot(y, y).real)
    return Measurements(bs, ms, tx, rx, y, bs_gains, ms_powers, energy, count, total)


def whitened(rx: Complex, samples: Complex) -> tuple[Complex, Complex, int]:
    """`rx` with orthonormal rows, the samples [slot, chain, subcarrier] to match, and how many rows are not zero."""
    powers, vectors = np.linalg.eigh(rx @ rx.conj().transpose(0, 2, 1))
    kept = powers > _RANK * powers[:, -1:]
    whitener = (kept / np.sqrt(np.where(kept, powers, 1)))[..., None] * vectors.conj().transpose(0, 2, 1)
    return whitener @ rx, whitener @ samples, int(kept.sum())
