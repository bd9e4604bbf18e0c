"""Theorem 1 of Alkhateeb et al. (2014), eq. (32): how often the single-path search goes wrong.

It is computed from the real beams. The path lies on the grid, with a Rayleigh gain of mean power γ̄.
G^F and β are those of eqs. (29) to (31).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.codebook import HierarchicalCodebook
from beamrig.protocol.strategy import Setup
from beamrig.strategies.hierarchical.scheme import scheme
from beamrig.strategies.power_allocation import error_for_mean
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """What `theorem_bound` gives. All powers and gains are ratios, not dB.

    Attributes
    ----------
    bound, vacuous
        Theorem 1's bound on the error rate, and whether it is 1 or more.
    corollary
        What is promised if beams do not leak.
    powers, gains : [stage]
        P_(s) and G_(s).
    forward_gains, beta : [stage]
        The worst direction's gain in its own pair of beams, and that over its gain in a rival pair.
    terms : [stage]
        They sum to the bound.

    Examples
    --------
    >>> from beamrig import load_experiment
    >>> link = load_experiment(None, {"training.paths": 1, "training.resolution": 64})
    >>> from beamrig.theory import theorem_bound
    >>> theorem_bound(link).terms.shape
    (6,)
    """

    bound: float
    corollary: float
    powers: Real
    gains: Real
    beta: Real
    forward_gains: Real
    terms: Real

    @property
    def vacuous(self) -> bool:
        return self.bound >= 1

    def __str__(self) -> str:
        promise = f"without leakage it would be {self.corollary:.3g}"
        if not self.vacuous:
            return f"Theorem 1 bounds the error rate by {self.bound:.3g}; {promise}"
        worst = int(self.terms.argmax())
        cause = (
            "more power" if self.corollary >= 1 else "sharper beams: more chains, or N nearer the elements"
        )
        return (
            f"Theorem 1 is vacuous here: it gives {self.bound:.3g}, and {promise}. The worst stage is "
            f"{worst + 1}, with β = {self.beta[worst]:.3g}. It needs {cause}"
        )


def pair_error(forward: ArrayLike, backward: ArrayLike) -> Real:
    """The chance that a rival output beats the right one, at those mean SNRs of one Rayleigh gain.

    Both have independent complex noise of unit power. This is exact; without leakage it is 1/(2 + SNR).
    """
    lead, total = np.subtract(forward, backward), np.add(forward, backward)
    return np.asarray(0.5 - 0.5 * lead / np.sqrt(4 + 4 * total + lead**2))


def theorem_bound(setup: Setup) -> ErrorBound:
    """As the paper prints it. Its noise has σ² in each of I and Q, so it is `pair_error` at half the SNR."""
    powers, gains, ends = _stages(setup)
    beta, forward_gains, terms = np.zeros((3, len(powers)))
    for stage, (bs, ms) in enumerate(ends):
        beta[stage], forward_gains[stage] = _worst(bs, ms)
        snr = powers[stage] * forward_gains[stage] * setup.mean_gain / 2
        terms[stage] = (bs.shape[1] * ms.shape[1] - 1) * pair_error(snr, snr / max(beta[stage], 1e-30))
    branching = math.sqrt(ends[0][0].shape[1] * ends[0][1].shape[1])
    promise = error_for_mean(gains, branching, float(powers.mean()), setup.mean_gain)
    return ErrorBound(float(terms.sum()), promise, powers, gains, beta, forward_gains, terms)


def union_bound(setup: Setup) -> float:
    """The theorem's union bound with the exact `pair_error`, over every direction and not only the worst.

    It is the mean over the N² directions, so its time grows as N²·K²·S.
    """
    powers, _, ends = _stages(setup)
    total = 0.0
    for departure in range(len(ends[0][0])):
        errors = np.zeros(len(ends[0][1]))
        for power, (bs, ms) in zip(powers * setup.mean_gain, ends, strict=True):
            snrs = power * (bs[departure, :, None] * ms[:, None]).reshape(len(ms), -1)
            errors += pair_error(snrs[:, :1], snrs[:, 1:]).sum(axis=1)
        total += float(np.minimum(errors, 1).mean())
    return total / len(ends[0][0])


def _stages(setup: Setup) -> tuple[Real, Real, list[tuple[Real, Real]]]:
    """Each stage's power, its mean gain, and both ends' `_sibling_gains`."""
    training = setup.training
    if (training.strategy, training.paths, training.receive) != ("hierarchical", 1, "sequential"):
        raise InputError(
            'Theorem 1 is about one path and independent noise; set training.strategy = "hierarchical", '
            'training.paths = 1 and training.receive = "sequential"'
        )
    tree, _, bs, (ms,), powers = scheme(setup)
    ends = _sibling_gains(setup.bs, bs, tree.branching), _sibling_gains(setup.ms, ms, tree.branching)
    return powers, bs.gains * ms.gains, list(zip(*ends, strict=True))


def _sibling_gains(array: AntennaArray, book: HierarchicalCodebook, branching: int) -> list[Real]:
    """For each level, [direction, beam]: the gain of the direction's own beam, then those of its siblings."""
    weights = array.shapes(book.beams).weights
    if not array.view.axes:
        return [np.abs(weights[:1] @ array.steering(book.directions[:1])) ** 2] * len(book.starts)
    responses, levels = array.steering(book.directions).T, []
    for level, start in enumerate(book.starts, 1):
        parents, own = np.divmod(
            np.arange(len(book.directions)) * branching**level // len(book.directions), branching
        )
        rows = (start + parents * branching + (own + turn) % branching for turn in range(branching))
        levels.append(np.abs(np.stack([(weights[row] * responses).sum(axis=1) for row in rows], axis=1)) ** 2)
    return levels


def _worst(bs: Real, ms: Real) -> tuple[float, float]:
    """β and its G^F. A rival pair differs at one end or both; an end that is right adds its weakest gain."""
    options = []
    for gains in (bs, ms):
        choices = [(1.0, gains[:, 0].min())]
        if gains.shape[1] > 1:
            ratios = gains[:, 0] / np.maximum(gains[:, 1:].max(axis=1), 1e-30)
            choices.append((ratios.min(), gains[ratios.argmin(), 0]))
        options.append(choices)
    pairs = [(float(a * b), float(f * w)) for a, f in options[0] for b, w in options[1]]
    return min(pairs[1:], default=(math.inf, pairs[0][1]))
