"""Rates, speed and memory of the path estimator: python tools/bench_estimator.py [--only band,speed] [--trials N]

band       compressive over 2 GHz
swomp      the same estimator against SW-OMP, on the same floating-point samples
growth     time and memory as the subcarriers grow
panels     the planar link, and the memory that large panels take
measured   a router's measured elements, trained in 12 slots without phase at 30 dB, from ../shared/data
carrier    boards whose carriers differ, with no key set
speed      a trial's processor time over that of tools/baseline.py

But for `swomp`, every trial goes through the simulated devices and the quantised report. Rates are fractions of
the ideal rate, with 95% intervals. Memory is the process's peak, and needs Linux or macOS.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import baseline
import numpy as np
from bench_methods import rates, results, share, training
from bench_trials import command

from beamrig.antenna import antenna_array, line_array
from beamrig.beamforming import spectral_efficiency
from beamrig.estimation.unknown_noise import fit_samples
from beamrig_profiles.band import Band

TALON = Path(__file__).parents[2] / "shared/data/talon/element_patterns.csv"
PANELS = {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8"}
STREAMS = 3


def over(subcarriers):
    return {"band.subcarriers": subcarriers, "band.width_hz": 2e9, "channel.max_delay_ns": 12}


def rate(name, settings, trials, seed):
    return "{}: {:.3f} ± {:.3f}".format(name, *share(rates(settings, trials, seed)))


def milliseconds(settings, trials, seed):
    """Processor time for one trial, after a first one has made the grids."""
    stream = results(settings, trials + 1, seed)
    next(stream)
    began = time.process_time()
    for _ in stream:
        pass
    return 1e3 * (time.process_time() - began) / trials


def band(given, scratch):
    for name, more in (("reference arrays", {}), ("planar link", PANELS)):
        for slots, snr_db in ((8, 0), (16, -10)):
            settings = training("compressive", slots, snr_db) | over(32) | more
            yield rate(
                f"{name}, 32 subcarriers, {slots} slots, {snr_db} dB", settings, given.trials, given.seed
            )


def squinted(elements, sines, scales):
    """[subcarrier, element, direction] of a line at half a wavelength, at frequencies of `scales` carriers."""
    return np.exp(1j * np.pi * scales[:, None, None] * np.outer(np.arange(elements), sines))


def sw_omp(samples, tx, rx, scales):
    """Algorithm 1 of Rodríguez-Fernández, González-Prelcic, Venugopal and Heath (IEEE Trans. Wireless
    Communications 17(5), 2018): one support for all subcarriers on grids of 2N, and free gains on each.

    It stops once the whitened residual is down to the noise. Its dictionary is the carrier's, where `scales` are 1.
    """
    whitener = np.linalg.inv(np.linalg.cholesky(rx @ rx.conj().mT))
    rx, y = whitener @ rx, (whitener @ samples.mT).transpose(2, 0, 1)  # y: [subcarrier, slot, chain]
    bs, ms = (squinted(size, baseline.grid(2 * size), scales) for size in (tx.shape[1], rx.shape[2]))
    sent, heard = tx @ bs, rx @ ms[:, None]
    norms = np.sqrt((np.abs(sent) ** 2).mT @ (np.abs(heard) ** 2).sum(axis=2))
    departures, arrivals, residual = [], [], y
    while len(arrivals) < y[0].size // 2:
        matches = sent.conj().mT @ (residual[:, :, None] @ heard.conj())[:, :, 0]
        departure, arrival = np.unravel_index((np.abs(matches) / norms).sum(axis=0).argmax(), norms.shape[1:])
        departures.append(departure)
        arrivals.append(arrival)
        atoms = (sent[:, :, None, departures] * heard[..., arrivals]).reshape(len(y), y[0].size, -1)
        gains = np.linalg.pinv(atoms) @ y.reshape(len(y), -1, 1)
        residual = y - (atoms @ gains).reshape(y.shape)
        if np.mean(np.abs(residual) ** 2) < 1:
            break
    return (ms[..., arrivals] * gains.mT) @ bs[..., departures].mT


def digital_rate(channel, estimate):
    """At 0 dB, with the estimate's singular vectors on each subcarrier."""
    left, _, right = np.linalg.svd(estimate, full_matrices=False)
    return spectral_efficiency(channel, right[:, :STREAMS].conj().mT, left[..., :STREAMS], snr_db=0)


def swomp(given, scratch):
    tones, bs, ms, chains = Band(32, 2e9), line_array(64), line_array(32), 6
    scales, trials = 1 + tones.offsets_hz / tones.carrier_hz, max(given.trials // 4, 2)
    methods = {
        "beamrig": lambda *taken: fit_samples(*taken, bs, ms, noise_power=32, band=tones).paths.channel(
            bs, ms, tones.offsets_hz
        ),
        "SW-OMP": lambda *taken: sw_omp(*taken, np.ones(len(scales))),
        "SW-OMP, dictionary with squint": lambda *taken: sw_omp(*taken, scales),
    }
    for slots, snr_db in ((8, 0), (16, -10)):
        random, rows = np.random.default_rng(given.seed), {name: [] for name in methods}
        for _ in range(trials):
            aod, aoa = np.sin(random.uniform(0, 2 * np.pi, (2, 3)))
            turns = np.outer(tones.offsets_hz, random.uniform(0, 12e-9, 3))
            gains = baseline.gaussian(random, 3) * np.exp(-2j * np.pi * turns)
            channel = (squinted(32, aoa, scales) * gains[:, None]) @ squinted(64, aod, scales).mT
            tx = np.exp(2j * np.pi * random.random((slots, 64))) * 10 ** (snr_db / 20) / 8
            rx = np.exp(2j * np.pi * random.random((slots, chains, 32)))
            samples = ((channel @ tx.T).transpose(2, 0, 1) + baseline.gaussian(random, slots, 32, 32)) @ rx.mT
            ideal = digital_rate(channel, channel)
            for name, method in methods.items():
                began = time.process_time()
                estimate = method(samples, tx, rx)
                spent = time.process_time() - began
                error = np.linalg.norm(estimate - channel) ** 2 / np.linalg.norm(channel) ** 2
                rows[name].append((error, digital_rate(channel, estimate), ideal, spent))
        for name, table in rows.items():
            table = np.array(table)
            yield (
                "{} slots, {} dB, {}: {:.3f} ± {:.3f}".format(slots, snr_db, name, *share(table[:, :3]))
                + f", NMSE {10 * np.log10(table[:, 0].mean()):.1f} dB, {1e3 * np.median(table[:, 3]):.0f} ms"
            )


def growth(given, scratch):
    first = None
    for subcarriers in (32, 320, 1024):
        settings = training("compressive", 8, 0) | over(subcarriers)
        spent = milliseconds(settings, 10, given.seed)
        first, peak = first or spent, command(scratch, 3, "--workers", 1, keys=settings)[2]
        yield f"{subcarriers} subcarriers, 8 slots: {spent / first:.1f} times the time of 32, {peak:.0f} MB"


def panels(given, scratch):
    one_path = {"channel.paths": 1, "training.paths": 1, "training.snr_db": 20}
    for name, settings, trials in (
        ("compressive, 16 slots, 6.5 dB", training("compressive", 16, 6.5), given.trials),
        ("posterior, 48 slots, -10 dB", training("posterior", 48, -10), given.trials // 2),
        ("compressive, 48 slots, -10 dB", training("compressive", 48, -10), given.trials),
        ("hierarchical, one path, 20 dB", one_path, given.trials),
    ):
        yield rate(f"planar link, {name}", settings | PANELS, trials, given.seed)
    sizes = {"bs.rows": 16, "bs.columns": 16, "ms.rows": 8, "ms.columns": 8}
    for strategy in ("compressive", "posterior", "hierarchical"):
        peak = command(scratch, 2, "--workers", 1, keys=PANELS | sizes | {"training.strategy": strategy})[2]
        yield f"16×16 to 8×8, {strategy}: {peak:.0f} MB"


def best_gain(response, bits):
    """Of weights with so many phase bits: they are the rounded conjugate, at some common phase."""
    step = 2 * np.pi / 2**bits
    common = (np.angle(response) + step / 2 + 1e-9) % step  # where an element's code changes
    weights = np.exp(1j * step * np.round((common[:, None] - np.angle(response)) / step))
    return np.abs(weights @ response).max() ** 2


def measured(given, scratch):
    if not TALON.exists():
        yield f"{TALON} is not there"
        return
    header, *rows = TALON.read_text().splitlines()
    known = sorted({float(row.split(",")[0]) for row in rows})
    half = scratch / "half.csv"
    half.write_text("\n".join([header, *(row for row in rows if float(row.split(",")[0]) in known[::2])]))
    boards = [scratch / "whole.toml", scratch / "half.toml"]
    for board, table in zip(boards, (TALON, half), strict=True):
        board.write_text(f"[array]\nelement_patterns = '{table}'\n[rf]\nchains = 1\nphase_bits = 2\n")
    link = {
        "bs.profile": "horn",
        "training.paths": 1,
        "training.coherent": False,
        "emulator.phase_jumps": True,
    }
    for name, board, azimuths in (
        ("midway between its azimuths", boards[0], np.add(known[1:], known[:-1]) / 2),
        ("at azimuths held out of its file", boards[1], known[1::2]),
    ):
        responses = antenna_array(boards[0]).response(azimuth_deg=np.resize(azimuths, given.trials)).T
        np.save(file := scratch / f"{board.stem}.npy", responses[..., None])
        for strategy in ("compressive", "posterior"):
            settings = (
                link | training(strategy, 12, 30) | {"ms.profile": str(board), "channel.file": str(file)}
            )
            losses = [
                10 * np.log10(best_gain(response, 2) / abs(1j ** result.combiner.phase[:, 0] @ response) ** 2)
                for result, response in zip(
                    results(settings, given.trials, given.seed), responses, strict=True
                )
            ]
            yield ("Talon, {}, {}: a median loss of {:.2f} dB, and {:.2f} dB at the 90th percentile").format(
                name, strategy, *np.percentile(losses, [50, 90])
            )


def carrier(given, scratch):
    settings = training("compressive", 24, 6.5)
    for name, more in (
        ("locked", {}),
        ("28 kHz apart", {"emulator.carrier_offset_hz": 28e3}),
        ("a random phase in each slot", {"emulator.phase_jumps": True}),
    ):
        yield rate(f"compressive, 24 slots, 6.5 dB, {name}", settings | more, given.trials // 2, given.seed)


def speed(given, scratch):
    for name, settings, trials in (
        ("reference link, compressive, 12 slots", training("compressive", 12, 6.5), 60),
        ("reference link, posterior, 48 slots", training("posterior", 48, -10), 8),
        ("planar link, compressive, 16 slots", training("compressive", 16, 6.5) | PANELS, 30),
        ("32 subcarriers, compressive, 8 slots", training("compressive", 8, 0) | over(32), 12),
    ):
        rounds = [
            milliseconds(settings, trials, given.seed + n) / baseline.milliseconds(60) for n in range(5)
        ]
        yield f"{name}: {statistics.median(rounds):.1f} times the baseline's trial"


def main():
    parts = {part.__name__: part for part in (band, swomp, growth, panels, measured, carrier, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", default=",".join(parts), help="some of %(default)s")
    parser.add_argument("--trials", type=int, default=400, help="for each rate; the slow ones take fewer")
    parser.add_argument("--seed", type=int, default=5150)
    given = parser.parse_args()
    if not set(given.only.split(",")) <= set(parts):
        parser.error(f"--only takes some of {','.join(parts)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.only.split(","):
            for line in parts[name](given, Path(scratch)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
