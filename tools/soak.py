"""Takes many slots through a damaged link: python tools/soak.py [--slots N] [--faults RATE] [--uri URI]

The same random mixture of stepped slots, bursts, direct beams and table changes is played on the reference
link across the wire and in process. Every word, flag, timestamp and slot number must agree, and so must both
ends' counters and clocks, which a request done twice would move. Controller and servers share this process,
so its peak memory covers both. Exits with 1 on any difference, or if memory grows.
"""

import argparse
import contextlib
import resource
import sys
import threading
import time
from collections import Counter

import numpy as np

from beamrig_drivers import Pacing, Schedule
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_drivers.transports import transport_for
from beamrig_drivers.transports.faults import FaultInjector, Faults
from beamrig_drivers.wire.client import WireFrontEnd
from beamrig_drivers.wire.responder import Responder
from beamrig_drivers.wire.server import Server
from beamrig_profiles import load_profile
from beamrig_profiles.codes import encode_beams

PROFILES = load_profile("paper-bs"), load_profile("paper-ms")
DIRECTIONS = "tx", "rx"
LEVELS = (-1000, 2000), (10, 22)
ENTRIES = 32
LONGEST_BURST = 1000
GROWTH_MB = 8  # allowed after the first quarter of the slots: the allocator settles slowly


def beams(profile, count, draw):
    return encode_beams(profile, np.exp(7j * draw.random((count, *profile.connected.shape))))


def store(links, entries, draw):
    for end, profile in enumerate(PROFILES):
        bank = beams(profile, len(entries), draw)
        for link in links:
            link[end].store(entries, bank)


def play(link, schedules, stepped):
    """All that one batch gives back, as a row of numbers for each slot; and both ends' status after it."""
    for front, schedule in zip(link, schedules, strict=True):
        (front.load if stepped else front.arm)(schedule)
    got = link[1].capture(Pacing())
    link[1].turn_round(3)
    numbers = got.first + np.arange(len(got.words))
    rows = np.column_stack([numbers, got.ticks, got.flags, got.words.reshape(len(numbers), -1)])
    return rows, [front.status() for front in link]


def batch(links, most, draw):
    """Plays one random batch on both links: its slots, how many of them differ, and whether a status does."""
    if draw.random() < 0.1:
        store(links, draw.choice(ENTRIES, 8, replace=False), draw)
    stepped, direct = draw.random() < 0.5, draw.random() < 0.2
    slots = 1 if stepped else min(int(draw.integers(1, LONGEST_BURST)), most)
    schedules = [
        Schedule(
            draw.integers(0, 8 if direct else ENTRIES, slots),
            draw.integers(*levels, slots),
            beams(profile, 8, draw) if direct else None,
        )
        for profile, levels in zip(PROFILES, LEVELS, strict=True)
    ]
    (rows, status), (true_rows, true_status) = (play(link, schedules, stepped) for link in links)
    return slots, int((rows != true_rows).any(axis=1).sum()), status != true_status


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def soak(uri, slots, rate, seed):
    draw, start = np.random.default_rng(seed), time.monotonic()
    scene = Scene(draw.normal(size=(32, 64, 2)) @ np.array([1, 1j]), seed)
    with contextlib.ExitStack() as stack:
        lock, lines = threading.Lock(), []
        for end, front in enumerate(simulated_link(*PROFILES, scene)):
            server = stack.enter_context(Server(Responder(front, PROFILES[end], DIRECTIONS[end]), uri, lock))
            fast = "?baud=100000000" if uri == "serial:pty" else ""  # on a pty it sets only the time-outs
            lines.append(FaultInjector(transport_for(server.uri + fast), Faults(rate, 2 * seed + end)))
        links = (WireFrontEnd(lines[0], "bs"), WireFrontEnd(lines[1], "ms")), simulated_link(*PROFILES, scene)
        for link in links:
            for front, profile, direction in zip(link, PROFILES, DIRECTIONS, strict=True):
                stack.callback(front.close)
                front.open(profile, direction)
                front.set_rf(True)
        store(links, np.arange(ENTRIES), draw)
        totals, early_mb = np.zeros(3, int), None
        while totals[0] < slots:
            totals += batch(links, slots - totals[0], draw)
            if early_mb is None and totals[0] >= slots / 4:
                early_mb = peak_mb()
    frames = sum((line.counts for line in lines), Counter())
    total, sound = frames.total(), frames.pop("sound", 0)
    print(f"{uri}: {totals[0]:,} slots in {time.monotonic() - start:.0f} s")
    print(f"  {total - sound:,} of {total:,} frames damaged: {dict(sorted(frames.items()))}")
    print(f"  {totals[1]} wrong slots; {totals[2]} wrong counters or clocks")
    print(f"  peak memory {early_mb:.1f} MB after a quarter, {peak_mb():.1f} MB at the end")
    return not totals[1:].any() and peak_mb() - early_mb <= GROWTH_MB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=1_000_000)
    parser.add_argument("--faults", type=float, default=0.05, help="the share of frames damaged, each way")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--uri", action="append", help="where to serve; by default a pty, then ZMQ")
    given = parser.parse_args()
    uris = given.uri or ["serial:pty", "zmq:tcp://127.0.0.1:0"]
    held = [soak(uri, given.slots, given.faults, given.seed) for uri in uris]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
