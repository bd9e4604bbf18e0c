"""The reference link in plain floating point: python tools/baseline.py time|share TRIALS

The benchmarks measure beamrig's speed against it. It follows Alkhateeb, El Ayach, Leus and Heath (IEEE JSTSP
8(5), 2014) in numpy alone, with no device, no fixed point and free feedback: 64 × 32 elements, 10 and 6 chains,
7-bit phases, three paths and K = 2. `time` prints the processor's milliseconds for one trial with N = 96,
codebooks aside. `share` prints the fraction of the ideal rate that each of TRAININGS reaches.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from functools import cache
from typing import NamedTuple

import numpy as np

BS, MS = (64, 10), (32, 6)  # elements, chains
PHASES, TRUE_PATHS, ERROR_TARGET = 128, 3, 0.05


class Training(NamedTuple):
    """N, L_d and the mean training SNR; without that, the first corollary sets the power."""

    resolution: int = 96
    paths: int = 3
    snr_db: float | None = None

    @property
    def stages(self):
        return (self.resolution // self.paths).bit_length() - 1


TRAININGS = [Training(64, 1), Training(128, 2), Training(96, 3), Training(192, 3)]
TRAININGS += [Training(snr_db=snr_db) for snr_db in (6.5, 0, -10)]


def steering(elements, sines):
    """[element, direction], at half a wavelength: equation (5)."""
    return np.exp(1j * np.pi * np.outer(np.arange(elements), sines))


def grid(count):
    return (2 * np.arange(count) + 1) / count - 1


@cache
def candidates(elements):
    """The beams that one chain can make: steering vectors, rounded to the phase shifters' steps."""
    steps = np.round(np.angle(steering(elements, grid(4 * elements))) * PHASES / (2 * np.pi))
    return np.exp(2j * np.pi * steps / PHASES)


def hybrid(target, chains):
    """F_RF F_BB nearest to `target` [element, stream], with a norm of 1: Algorithm 1."""
    beams, chosen, residual = candidates(len(target)), [], target
    for _ in range(chains):
        match = np.linalg.norm(beams.conj().T @ residual, axis=1)
        match[chosen] = -1
        chosen.append(match.argmax())
        fit = beams[:, chosen] @ np.linalg.lstsq(beams[:, chosen], target)[0]
        residual = target - fit
    return fit / np.linalg.norm(fit)


@cache
def codebook(elements, chains, training):
    """For each stage, [element, sector]: beams that are flat over their sectors, equations (20) to (23)."""
    inverse = np.linalg.pinv(steering(elements, grid(training.resolution)).T)
    sizes = [training.paths << stage for stage in range(1, training.stages + 1)]
    sums = [inverse.reshape(elements, sectors, -1).sum(axis=2) for sectors in sizes]
    return [np.hstack([hybrid(target[:, None], chains) for target in targets.T]) for targets in sums]


@cache
def powers(training):
    """[stage], in inverse proportion to the beams' mean gain in their sectors: equations (43) to (46)."""
    gains = np.ones(training.stages)
    for elements, chains in (BS, MS):
        for stage, beams in enumerate(codebook(elements, chains, training)):
            patterns = np.abs(beams.T @ steering(elements, grid(training.resolution))) ** 2
            gains[stage] *= np.einsum("ssd->sd", patterns.reshape(len(patterns), len(patterns), -1)).mean()
    if training.snr_db is None:
        return 2 * (3 * training.stages / ERROR_TARGET - 2) / gains
    return 10 ** (training.snr_db / 10) / gains / np.mean(1 / gains)


def gaussian(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def next_sectors(winner, earlier, others):
    """The halves of L_d distinct sectors: the winner, those of the earlier paths, then the strongest others."""
    kept = list(dict.fromkeys([winner, *earlier, *others]))[: len(others) // 2]
    return np.add.outer(2 * np.array(kept), [0, 1]).ravel()


def responses(f, w, found, sines):
    """[slot, path]: what each path on the grid would give through these beams, at a gain of 1."""
    aod, aoa = sines[np.array(found, dtype=int).reshape(-1, 2).T]
    tx, rx = f.T @ steering(len(f), aod), w.T @ steering(len(w), aoa)
    return (rx[:, None] * tx).reshape(len(rx) * len(tx), len(found))


def estimate(channel, training, random):
    """The channel, as estimated from noisy slots: Algorithm 3 and equation (48)."""
    found, last_stages, sines = [], [], grid(training.resolution)
    for _ in range(training.paths):
        tx = rx = np.arange(2 * training.paths)
        for stage, power in enumerate(powers(training)):
            f, w = codebook(*BS, training)[stage][:, tx], codebook(*MS, training)[stage][:, rx]
            y = (w.T @ channel @ f).ravel() + gaussian(random, len(rx) * len(tx)) / np.sqrt(power)
            known = responses(f, w, found, sines)
            strength = np.abs(y - known @ np.linalg.lstsq(known, y)[0]).reshape(len(rx), len(tx))
            row, column = np.unravel_index(strength.argmax(), strength.shape)
            best, shift = (tx[column], rx[row]), training.stages - 1 - stage
            tx = next_sectors(best[0], [p[0] >> shift for p in found], tx[np.argsort(-strength.max(axis=0))])
            rx = next_sectors(best[1], [p[1] >> shift for p in found], rx[np.argsort(-strength.max(axis=1))])
        found.append(best)
        last_stages.append((f, w, y))
    model = np.vstack([responses(f, w, found, sines) for f, w, _ in last_stages])
    gains = np.linalg.lstsq(model, np.concatenate([y for *_, y in last_stages]))[0]
    aod, aoa = sines[np.transpose(found)]
    return steering(MS[0], aoa) * gains @ steering(BS[0], aod).T


def trial(training, random):
    """The rate reached on one random channel at 0 dB, equations (47) and (49), and its ideal rate."""
    aod, aoa = np.sin(random.uniform(0, 2 * np.pi, (2, TRUE_PATHS)))
    channel = steering(MS[0], aoa) * gaussian(random, TRUE_PATHS) @ steering(BS[0], aod).T
    streams = training.paths
    u, _, vh = np.linalg.svd(estimate(channel, training, random), full_matrices=False)
    f, w = hybrid(vh[:streams].conj().T, BS[1]), hybrid(u[:, :streams], MS[1])
    seen = w.conj().T @ channel @ f
    rate = np.linalg.slogdet(np.eye(streams) + np.linalg.pinv(w.conj().T @ w) @ seen @ seen.conj().T)[1]
    values = np.linalg.svd(channel, compute_uv=False)[:streams]
    return rate / np.log(2), np.log2(1 + values**2 / streams).sum()


def milliseconds(trials):
    """Processor time for one trial, after a first one has designed the codebooks."""
    random = np.random.default_rng(0)
    trial(Training(), random)
    began = time.process_time()
    for _ in range(trials):
        trial(Training(), random)
    return 1e3 * (time.process_time() - began) / trials


def share(training, trials):
    random = np.random.default_rng(0)
    reached, ideal = np.sum([trial(training, random) for _ in range(trials)], axis=0)
    return reached / ideal


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["time", count] if count.isdigit() and int(count):
            print(f"{milliseconds(int(count)):.3f}")
        case ["share", count] if count.isdigit() and int(count):
            for training in TRAININGS:
                print(f"{training}: {share(training, int(count)):.3f}", flush=True)
        case _:
            sys.exit(__doc__)
