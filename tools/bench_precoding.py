"""Hybrid precoders on a known channel: python tools/bench_precoding.py [--trials N]

The benchmark is that of Yu, Shen, Zhang and Letaief, "Alternating minimization algorithms for hybrid precoding in
millimeter wave MIMO systems", IEEE J. Sel. Topics Signal Process. 10(3), 2016: 12×12 elements to 6×6, 5 clusters of
10 rays with 10° of spread, and 4 streams on 4 chains. PE-AltMin is written here from their Algorithm 2, and has
phases of any value. Every method gets the same channels. Intervals are 95%.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time

import numpy as np

from beamrig.antenna import planar_array
from beamrig.beamforming import hybrid_precoder, spectral_efficiency

BS_SIDE, MS_SIDE, CLUSTERS, RAYS, SPREAD_DEG, STREAMS = 12, 6, 5, 10, 10, 4


def responses(rng, side):
    """[element, ray] at unit norm. Clusters lie evenly in both angles, with Laplacian rays round them."""
    centres = rng.uniform(0, 2 * np.pi, (2, CLUSTERS, 1))
    spread = rng.laplace(0, np.radians(SPREAD_DEG) / 2**0.5, (2, CLUSTERS, RAYS))
    azimuth, zenith = (centres + spread).reshape(2, -1)
    row, column = np.divmod(np.arange(side**2)[:, None], side)
    return np.exp(1j * np.pi * (column * np.sin(azimuth) * np.sin(zenith) + row * np.cos(zenith))) / side


def clustered_channel(rng):
    gains = rng.normal(size=(CLUSTERS * RAYS, 2)) @ [1, 1j] / 2**0.5
    scale = BS_SIDE * MS_SIDE / len(gains) ** 0.5
    return scale * (responses(rng, MS_SIDE) * gains) @ responses(rng, BS_SIDE).conj().T


def pe_altmin(target, chains, rng):
    """Alternates between a semi-unitary baseband matrix and the phases of what it asks for, until they settle."""
    rf, match = np.exp(2j * np.pi * rng.random((len(target), chains))), 0.0
    while True:
        left, values, right = np.linalg.svd(target.conj().T @ rf, full_matrices=False)
        baseband = (left @ right).conj().T
        if values.sum() - match < 1e-6:
            return rf @ baseband
        rf, match = np.exp(1j * np.angle(target @ baseband.conj().T)), values.sum()


def digital(channel):
    left, _, right = np.linalg.svd(channel, full_matrices=False)
    return right[:STREAMS].conj().T, left[:, :STREAMS]


def methods(chains, snr_db, rng):
    """Each gives a channel's precoder and combiner."""
    bs, ms = planar_array(BS_SIDE, BS_SIDE), planar_array(MS_SIDE, MS_SIDE)

    def ours(method, bits):
        def design(channel):
            keys = {"bs_chains": chains, "ms_chains": chains, "phase_bits": bits, "snr_db": snr_db}
            found = hybrid_precoder(channel, STREAMS, method=method, bs=bs, ms=ms, **keys)
            return found.precoder, found.combiner

        return design

    return {
        "digital": digital,
        "PE-AltMin, any phase": lambda channel: [pe_altmin(end, chains, rng) for end in digital(channel)],
        **{f"refined, {bits} bits": ours("refined", bits) for bits in (7, 4, 2)},
        "omp, 7 bits": ours("omp", 7),
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--seed", type=int, default=2016)
    parser.add_argument("--chains", type=int, default=STREAMS, help="at each end")
    parser.add_argument("--snr-db", type=float, default=0)
    given = parser.parse_args()
    rng, rates, spent_ms = np.random.default_rng(given.seed), {}, {}
    channels = [clustered_channel(rng) for _ in range(given.trials)]
    print("| method | bit/s/Hz | of digital | over PE-AltMin | channels won | ms |")
    for name, design in methods(given.chains, given.snr_db, rng).items():
        began = time.process_time()
        rates[name] = np.array([spectral_efficiency(h, *design(h), given.snr_db) for h in channels])
        spent_ms[name] = 1e3 * (time.process_time() - began) / given.trials
    for name, reached in rates.items():
        lead = reached - rates["PE-AltMin, any phase"]
        print(
            f"| {name} | {reached.mean():.2f} | {reached.sum() / rates['digital'].sum():.3f} |",
            f"{lead.mean():+.3f} ± {1.96 * lead.std() / given.trials**0.5:.3f} |",
            f"{np.mean(lead > 0):.0%} | {spent_ms[name]:.0f} |",
        )


if __name__ == "__main__":
    main()
