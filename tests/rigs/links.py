"""Emulated links behind the wire, and a workout that uses every part of a front end."""

import contextlib
import json
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from beamrig_drivers import Pacing, Schedule
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_drivers.transports import transport_for
from beamrig_drivers.wire.client import probe
from beamrig_drivers.wire.responder import Responder
from beamrig_drivers.wire.server import Server
from beamrig_profiles import Profile
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.codes import Beams
from support import BEAMRIG

SOCKET, ZMQ = "serial:socket://127.0.0.1:0", "zmq:tcp://127.0.0.1:0"
PTY = pytest.param("serial:pty", marks=pytest.mark.skipif(sys.platform == "win32", reason="needs a pty"))
ROUTES = [PTY, SOCKET, ZMQ]


def board(name, elements, baseband=None, **rf):
    timing = {"bus_hz": 10**8, "recall_ns": 100, "settle_ns": 200, "capture_ns": 900, "feedback_bit_ns": 7}
    rf = {"chains": 2, "phase_bits": 5, "table_depth": 16, **rf}
    return Profile.model_validate(
        {
            "name": name,
            "array": {"elements": elements},
            "rf": rf,
            "baseband": baseband or {},
            "timing": timing,
        }
    )


BS, MS = board("small-bs", 6), board("small-ms", 4, {"weight_bits": 12})

BAND = Band(5, 4e8)


def scene(band, bs=BS, ms=MS):
    draw = np.random.default_rng(1)
    shape = (*band.shape, ms.array.elements, bs.array.elements)
    return Scene(draw.normal(size=shape) + 1j * draw.normal(size=shape), seed=5, band=band)


def simulated(bs=BS, ms=MS, band=ONE_TONE):
    return simulated_link(bs, ms, scene(band, bs, ms))


def waking_clock():
    """Real time, less the pauses of this process, through which no controller in it could renew a lease."""
    last, total = time.monotonic(), 0.0

    def clock():
        nonlocal last, total
        before, last = last, time.monotonic()
        total += min(last - before, 0.06)  # a server looks at its clock every 0.05 s
        return total

    return clock


@contextlib.contextmanager
def served(uri, bs=BS, ms=MS, limits=None, clocks=waking_clock, band=ONE_TONE):
    """The two servers of `simulated(bs, ms)`, in this process. `clocks` makes each one's clock."""
    (tx, rx), lock = simulated(bs, ms, band), threading.Lock()
    with (
        Server(Responder(tx, bs, "tx", limits, clocks(), band), uri, lock) as first,
        Server(Responder(rx, ms, "rx", limits, clocks(), band), uri, lock) as second,
    ):
        yield first, second


@contextlib.contextmanager
def serve_command(bs, ms, *arguments, program=BEAMRIG):
    """`beamrig serve` in a process of its own: the process, and its URIs as options for `run`."""
    command = [*program, "serve", "--bs", bs, "--ms", ms, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            uris = json.loads(line)
            yield process, ["--bs", uris["bs"], "--ms", uris["ms"]]
        finally:
            process.kill()


def hello(uri):
    return probe(transport_for(uri))


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def weights(profile, count, draw, band=ONE_TONE):
    top = 2 ** (profile.baseband.weight_bits - 1)
    return draw.integers(-top, top, (count, *band.shape, profile.rf.chains, 2)) @ np.array([1, 1j])


def random_beams(profile, count, draw):
    shape = (count, *profile.connected.shape)
    phase, gain = (
        (draw.integers(0, 2**bits, shape) * profile.connected).astype(np.uint16)
        for bits in (profile.rf.phase_bits, profile.rf.gain_bits)
    )
    return Beams(phase, gain, weights(profile, count, draw))


def one_slot(entry=0, level=0):
    return Schedule(np.array([entry]), np.array([level]))


@contextlib.contextmanager
def ready(front, profile=MS, direction="rx", band=ONE_TONE):
    """The front end, open, with a full table and RF on."""
    front.open(profile, direction)
    try:
        if band.wide:
            front.set_band(band)
        depth = profile.rf.table_depth
        front.store(np.arange(depth), random_beams(profile, depth, np.random.default_rng(0)))
        front.set_rf(True)
        yield front
    finally:
        front.close()


def workout(tx, rx, bs=BS, ms=MS, slots=6, burst=None, band=ONE_TONE):
    """All that a link gives back for every kind of slot, stepped and in bursts of at most `burst`."""
    draw, seen = np.random.default_rng(2), []

    def schedule(profile, direct, drive, levels):
        return Schedule(
            draw.integers(0, 9, slots),
            draw.integers(*levels, slots),
            random_beams(profile, 9, draw) if direct else None,
            weights(profile, slots, draw, band) if drive else None,
        )

    def take(pacing):
        got = rx.capture(pacing)
        assert (got.words.dtype, got.flags.dtype, got.ticks.dtype) == (np.int16, np.uint8, np.int64)
        numbers = range(got.first, got.first + len(got.words))
        seen.extend(zip(numbers, got.words.tolist(), got.flags.tolist(), got.ticks.tolist(), strict=True))

    with ready(tx, bs, "tx", band), ready(rx, ms, "rx", band):
        rx.store(np.array([7, 2]), random_beams(ms, 2, draw))
        for direct, drive, pacing in [
            (False, False, Pacing()),
            (True, False, Pacing(150, 500)),
            (False, True, Pacing(None, 9000)),
            (True, True, Pacing(0, None)),
        ]:
            sent, heard = schedule(bs, direct, drive, (-900, 3000)), schedule(ms, direct, False, (10, 32))
            for slot in range(2):
                tx.load(sent.part(slot, slot + 1))
                rx.load(heard.part(slot, slot + 1))
                take(pacing)
            most = burst or min(tx.capacity(direct, drive), rx.capacity(direct, False))
            for first in range(0, slots, most):
                tx.arm(sent.part(first, first + most))
                rx.arm(heard.part(first, first + most))
                take(pacing)
            rx.turn_round(3)
            seen += [tx.status(), rx.status()]
    return seen
