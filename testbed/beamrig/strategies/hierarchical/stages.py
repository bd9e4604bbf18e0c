"""One stage's measurements, and what the MS computes from them. Equation numbers are Alkhateeb et al.'s (2014)."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from beamrig.numerics.units import abs_squared
from beamrig.protocol.requests import Listen
from beamrig.protocol.strategy import Setup
from beamrig.strategies.hierarchical.scheme import Scheme
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Ints

_DEPENDENT = 1e-18  # a signature with less energy than this, beyond the earlier ones', adds nothing
_RIDGE = 1e-12  # keeps the fit of paths that look alike from being singular


class Responses(NamedTuple):
    """The columns of Â_BS and Â_MS, eq. (48), as [path, element]."""

    bs: Complex
    ms: Complex


class Stage(NamedTuple):
    """Unit-norm beams f and w [beam, element], and their outputs Y = √P·Wᴴ·H·F + Q, eq. (12), as [f, w]."""

    f: Complex
    w: Complex
    outputs: Complex

    def signatures(self, paths: Responses) -> Complex:
        """[path, output]: g in Algorithm 3, the outputs of each path alone at a gain and a power of 1."""
        sent, heard = paths.bs @ self.f.T, paths.ms @ self.w.T
        return (sent[:, :, None] * heard[:, None]).reshape(len(sent), -1)

    def without(self, paths: Responses | None) -> Complex:
        """The outputs less their joint projection on those paths' signatures, by Gram and Schmidt."""
        if paths is None:
            return self.outputs
        left, basis = self.outputs.ravel(), list[Complex]()
        for signature in self.signatures(paths):
            for earlier in basis:
                signature = signature - earlier * np.vdot(earlier, signature)
            if (energy := np.vdot(signature, signature).real) > _DEPENDENT:
                basis.append(signature * energy**-0.5)
                left = left - basis[-1] * np.vdot(basis[-1], left)
        return left.reshape(self.outputs.shape)


def measure(
    setup: Setup, shared: Scheme, level: int, bs_sectors: list[int], ms_sectors: list[int]
) -> Generator[Listen, Any, Stage]:
    """Listens on each of the MS's beams while the BS holds each of its own. `level` counts from 0."""
    books, repeats = shared.ms, len(bs_sectors)
    f = setup.bs.shapes(shared.bs.beams).weights[shared.bs.starts[level] :].take(bs_sectors, axis=0)
    rows = [books[0].starts[level] + sector for sector in ms_sectors]
    if len(books) == 1:
        shapes = setup.ms.shapes(books[0].beams)
        w, baseband = shapes.weights.take(rows, axis=0), shapes.baseband.take(rows, axis=0)
        samples = (yield Listen(books[0].beams, np.array(rows * repeats))).reshape(repeats, len(rows), -1)
    else:
        matrices, w, baseband = _side_by_side(setup, shared, rows)
        samples = yield Listen(matrices, np.tile(np.arange(len(matrices)), repeats))
        samples = samples.reshape(repeats, len(matrices), -1)[:, np.arange(len(rows)) // len(books)]
    return Stage(f, w, np.vecdot(baseband.conj(), samples))


def _side_by_side(setup: Setup, shared: Scheme, rows: list[int]) -> tuple[Beams, Complex, Complex]:
    """The RF matrices in which those beams share the chains; and each beam's weights and baseband."""
    beams = [(shared.ms[place % len(shared.ms)].beams, row) for place, row in enumerate(rows)]
    firsts: Ints = np.arange(0, len(rows), len(shared.ms))
    codes = [
        np.stack([getattr(bank, name)[row] for bank, row in beams]) for name in ("phase", "gain", "baseband")
    ]
    weights = np.stack([setup.ms.shapes(bank).weights[row] for bank, row in beams])
    baseband = np.stack([setup.ms.shapes(bank).baseband[row] for bank, row in beams])
    return Beams(*(np.add.reduceat(part, firsts, dtype=part.dtype) for part in codes)), weights, baseband


def fit_gains(stages: Sequence[Stage], paths: Responses) -> tuple[Complex, float]:
    """√P·α̂ of all paths, by one least-squares fit to the real beams' responses; and the best path's SNR."""
    signatures = np.hstack([stage.signatures(paths) for stage in stages])
    outputs = np.concatenate([stage.outputs.ravel() for stage in stages])
    gram, matched = signatures.conj() @ signatures.T, signatures.conj() @ outputs
    energies = gram.diagonal().real + _DEPENDENT
    gains = np.linalg.solve(gram + np.diag(_RIDGE * energies), matched)
    return np.asarray(gains, complex), float((abs_squared(matched) / energies).max())


def strongest_output(stage: Stage) -> Stage:
    """The stage with its winning pair of beams alone, whose output means the same whatever the carrier's phase."""
    i, j = divmod(int(np.abs(stage.outputs).argmax()), len(stage.w))
    return Stage(stage.f[[i]], stage.w[[j]], stage.outputs[[i]][:, [j]])
