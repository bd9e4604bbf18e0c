"""The reference link in plain floating point: python tools/baseline.py time|share [TRIALS]

The benchmarks measure beamrig's speed against it. It follows Alkhateeb, El Ayach, Leus and Heath (IEEE JSTSP
8(5), 2014) in numpy alone, with no device, no fixed point and free feedback: 64 × 32 elements, 10 and 6 chains,
7-bit phases, three paths, N = 96 and K = 2. `time` prints the processor's milliseconds for one trial, codebooks
aside. `share` prints the fraction of the ideal rate that it reaches.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from functools import cache

import numpy as np

BS, MS = (64, 10), (32, 6)  # elements, chains
PHASES, PATHS, RESOLUTION, STAGES = 128, 3, 96, 5
TRAINING_SNR = 10**0.65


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
def codebook(elements, chains):
    """For each stage, [element, sector]: beams that are flat over their sectors, equations (20) to (23)."""
    inverse = np.linalg.pinv(steering(elements, grid(RESOLUTION)).T)
    sums = [inverse.reshape(elements, PATHS << stage, -1).sum(axis=2) for stage in range(1, STAGES + 1)]
    return [np.hstack([hybrid(target[:, None], chains) for target in targets.T]) for targets in sums]


def gaussian(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def next_sectors(winner, earlier, others):
    """The halves of three distinct sectors: the winner, those of the earlier paths, then the strongest others."""
    kept = list(dict.fromkeys([winner, *earlier, *others]))[:PATHS]
    return np.add.outer(2 * np.array(kept), [0, 1]).ravel()


def responses(f, w, found):
    """[slot, path]: what each path on the grid would give through these beams, at a gain of 1."""
    aod, aoa = grid(RESOLUTION)[np.array(found, dtype=int).reshape(-1, 2).T]
    tx, rx = f.T @ steering(len(f), aod), w.T @ steering(len(w), aoa)
    return (rx[:, None] * tx).reshape(len(rx) * len(tx), len(found))


def estimate(channel, random):
    """The channel, as estimated from 540 noisy slots: Algorithm 3 and equation (48)."""
    found, last_stages = [], []
    for _ in range(PATHS):
        tx = rx = np.arange(2 * PATHS)
        for stage in range(STAGES):
            f, w = codebook(*BS)[stage][:, tx], codebook(*MS)[stage][:, rx]
            y = (w.T @ channel @ f).ravel() + gaussian(random, len(rx) * len(tx)) / np.sqrt(TRAINING_SNR)
            known = responses(f, w, found)
            strength = np.abs(y - known @ np.linalg.lstsq(known, y)[0]).reshape(len(rx), len(tx))
            row, column = np.unravel_index(strength.argmax(), strength.shape)
            best, shift = (tx[column], rx[row]), STAGES - 1 - stage
            tx = next_sectors(best[0], [p[0] >> shift for p in found], tx[np.argsort(-strength.max(axis=0))])
            rx = next_sectors(best[1], [p[1] >> shift for p in found], rx[np.argsort(-strength.max(axis=1))])
        found.append(best)
        last_stages.append((f, w, y))
    model = np.vstack([responses(f, w, found) for f, w, _ in last_stages])
    gains = np.linalg.lstsq(model, np.concatenate([y for *_, y in last_stages]))[0]
    aod, aoa = grid(RESOLUTION)[np.transpose(found)]
    return steering(MS[0], aoa) * gains @ steering(BS[0], aod).T


def trial(random):
    """The rate reached on one random channel at 0 dB, equations (47) and (49), and its ideal rate."""
    aod, aoa = np.sin(random.uniform(0, 2 * np.pi, (2, PATHS)))
    channel = steering(MS[0], aoa) * gaussian(random, PATHS) @ steering(BS[0], aod).T
    u, _, vh = np.linalg.svd(estimate(channel, random), full_matrices=False)
    f, w = hybrid(vh[:PATHS].conj().T, BS[1]), hybrid(u[:, :PATHS], MS[1])
    seen = w.conj().T @ channel @ f
    rate = np.linalg.slogdet(np.eye(PATHS) + np.linalg.pinv(w.conj().T @ w) @ seen @ seen.conj().T)[1]
    values = np.linalg.svd(channel, compute_uv=False)[:PATHS]
    return rate / np.log(2), np.log2(1 + values**2 / PATHS).sum()


def milliseconds(trials):
    """Processor time for one trial, after a first one has designed the codebooks."""
    random = np.random.default_rng(0)
    trial(random)
    began = time.process_time()
    for _ in range(trials):
        trial(random)
    return 1e3 * (time.process_time() - began) / trials


def share(trials):
    random = np.random.default_rng(0)
    reached, ideal = np.sum([trial(random) for _ in range(trials)], axis=0)
    return reached / ideal


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["time" | "share" as job, *count] if all(word.isdigit() and int(word) for word in count):
            print(f"{(milliseconds if job == 'time' else share)(int(count[0]) if count else 300):.3f}")
        case _:
            sys.exit(__doc__)
