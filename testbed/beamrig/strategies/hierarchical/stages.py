"""One stage's measurements, and what the MS computes from them. Equation numbers are Alkhateeb et al.'s (2014)."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from beamrig.numerics.units import abs_squared
from beamrig.protocol.requests import Listen
from beamrig.protocol.strategy import Setup
from beamrig.strategies.band_sums import Taps, band_sizes, fit_taps
from beamrig.strategies.hierarchical.scheme import Scheme
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.band import Band

_DEPENDENT = 1e-18  # a signature with less energy than this, beyond the earlier ones', adds nothing


class Responses(NamedTuple):
    """The columns of Â_BS and Â_MS, eq. (48), as [subcarrier, path, element]."""

    bs: Complex
    ms: Complex

    def take(self, paths: list[int]) -> "Responses":
        return Responses(self.bs[:, paths], self.ms[:, paths])


class Stage(NamedTuple):
    """Unit-norm beams f and w [beam, element], and their outputs Y = √P·Wᴴ·H·F + Q, eq. (12), as [subcarrier, f, w]."""

    f: Complex
    w: Complex
    outputs: Complex

    def signatures(self, paths: Responses) -> Complex:
        """[subcarrier, path, output]: g in Algorithm 3, the outputs of each path alone at a gain and a power of 1."""
        sent, heard = paths.bs @ self.f.T, paths.ms @ self.w.T
        return (sent[..., None] * heard[:, :, None]).reshape(*sent.shape[:2], -1)

    def without(self, paths: Responses | None) -> Complex:
        """Each subcarrier's outputs less their joint projection on those paths' signatures, by Gram and Schmidt."""
        if paths is None:
            return self.outputs
        rest = np.concatenate(
            [self.signatures(paths), self.outputs.reshape(len(self.outputs), 1, -1)], axis=1
        )
        while rest.shape[1] > 1:
            first = rest[:, :1]
            matches = rest @ first.conj().mT
            rest = rest[:, 1:] - (matches[:, 1:] / (matches[:, :1] + _DEPENDENT)) @ first
        return rest.reshape(self.outputs.shape)


def measure(
    setup: Setup, shared: Scheme, level: int, bs_sectors: list[int], ms_sectors: list[int]
) -> Generator[Listen, Any, Stage]:
    """Listens on each of the MS's beams while the BS holds each of its own. `level` counts from 0."""
    books, repeats, tones = shared.ms, len(bs_sectors), setup.band.subcarriers
    f = setup.bs.shapes(shared.bs.beams).weights[shared.bs.starts[level] :].take(bs_sectors, axis=0)
    rows = [books[0].starts[level] + sector for sector in ms_sectors]
    if len(books) == 1:
        shapes = setup.ms.shapes(books[0].beams)
        w, baseband = shapes.weights.take(rows, axis=0), shapes.baseband.take(rows, axis=0)
        samples = (yield Listen(books[0].beams, np.array(rows * repeats))).reshape(
            repeats, len(rows), tones, -1
        )
    else:
        matrices, w, baseband = _side_by_side(setup, shared, rows)
        samples = yield Listen(matrices, np.tile(np.arange(len(matrices)), repeats))
        samples = samples.reshape(repeats, len(matrices), tones, -1)[:, np.arange(len(rows)) // len(books)]
    return Stage(f, w, np.vecdot(baseband.conj(), samples.transpose(2, 0, 1, 3)))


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


def fit_gains(band: Band, stages: Sequence[Stage], paths: Responses) -> tuple[Taps, float]:
    """√P·α̂ of all paths, by one least-squares fit to the real beams' responses; and the best path's SNR.

    That is summed over the subcarriers.
    """
    signatures = np.concatenate([stage.signatures(paths) for stage in stages], axis=2)
    outputs = np.concatenate([stage.outputs.reshape(band.subcarriers, -1) for stage in stages], axis=1)
    gram, matched = signatures.conj() @ signatures.mT, np.vecdot(signatures, outputs[:, None])
    energies = gram.diagonal(axis1=1, axis2=2).real + _DEPENDENT
    return fit_taps(band, gram, matched), float((abs_squared(matched) / energies).sum(axis=0).max())


def strongest_output(stage: Stage) -> Stage:
    """The stage with its winning pair of beams alone, whose output means the same whatever the carrier's phase."""
    i, j = divmod(int(band_sizes(stage.outputs).argmax()), len(stage.w))
    return Stage(stage.f[i : i + 1], stage.w[j : j + 1], stage.outputs[:, i : i + 1, j : j + 1])
