"""How fast the link is, on a pty and on loopback ZMQ: python tools/bench_link.py

The reference link is served by `beamrig serve` in another process. Rates are compared in alternating rounds
of one run, and the median ratio counts.
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import time
import tty

import numpy as np
import serial
import zmq

from beamrig_drivers import Pacing, Schedule
from beamrig_drivers.transports import transport_for
from beamrig_drivers.transports.frames import encode
from beamrig_drivers.wire.client import WireFrontEnd
from beamrig_drivers.wire.messages import Op
from beamrig_profiles import load_profile
from beamrig_profiles.codes import encode_beams

ROUTES = {"pty": "serial:pty", "zmq": "zmq:tcp://127.0.0.1:0"}
BAUDS = (115200, 921600)
MESSAGE = encode(Op.RECALL, 0, 1, 1, bytes(4))
PROFILES = load_profile("paper-bs"), load_profile("paper-ms")
BEAMS = 256


def serve_echo(route):
    if route == "pty":
        near, far = os.openpty()
        tty.setraw(far)
        print(json.dumps(os.ttyname(far)), flush=True)
        while True:
            os.write(near, os.read(near, 4096))
    socket = zmq.Context().socket(zmq.ROUTER)
    print(json.dumps(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"), flush=True)
    more = int(zmq.SNDMORE)
    while True:
        peer, message = socket.recv(), socket.recv()
        socket.send(peer, more)
        socket.send(message)


@contextlib.contextmanager
def child(*arguments):
    """The JSON that a Python process prints when it is ready."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.kill()


@contextlib.contextmanager
def bare_echo(route):
    """A function that sends a request's bytes and waits for them, with nothing but pyserial or pyzmq."""
    with child(__file__, "--echo", route) as place:
        if route == "pty":
            with serial.Serial(place, timeout=5, write_timeout=5) as port:
                yield lambda: (port.write(MESSAGE), port.read(len(MESSAGE)))
        else:
            with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
                socket.linger, socket.rcvtimeo = 0, 5000
                socket.connect(place)
                yield lambda: (socket.send(MESSAGE), socket.recv())


class Meter:
    """A link that counts its bytes, both ways."""

    def __init__(self, link):
        self._link, self.bytes = link, 0

    def __getattr__(self, name):
        return getattr(self._link, name)

    def send(self, data):
        self.bytes += len(data)
        self._link.send(data)

    def receive(self, timeout_s):
        data = self._link.receive(timeout_s)
        self.bytes += len(data)
        return data


@contextlib.contextmanager
def opened(links):
    with contextlib.ExitStack() as stack:
        fronts = [WireFrontEnd(link, end) for link, end in zip(links, ("bs", "ms"), strict=True)]
        for front, profile, direction in zip(fronts, PROFILES, ("tx", "rx"), strict=True):
            stack.callback(front.close)
            front.open(profile, direction)
        yield fronts


def prepare(fronts):
    for front, profile in zip(fronts, PROFILES, strict=True):
        angles = np.random.default_rng(0).uniform(0, 7, (BEAMS, *profile.connected.shape))
        front.store(np.arange(BEAMS), encode_beams(profile, np.exp(1j * angles)))
        front.set_rf(True)


def schedule(slots):
    return Schedule(np.arange(slots) % BEAMS, np.full(slots, 16))


def step(bs, ms, slot):
    bs.load(slot)
    ms.load(slot)
    return ms.capture(Pacing())


def burst(bs, ms, slots):
    bs.arm(slots)
    ms.arm(slots)
    return ms.capture(Pacing())


def rate(action, seconds):
    count, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        action()
        count += 1
    return count / elapsed


def speeds(uris, echo, slots, rounds):
    """[round, 4]: echoes, recalls, stepped slots and burst slots a second."""
    with opened([transport_for(uri) for uri in uris.values()]) as (bs, ms):
        prepare((bs, ms))
        one, many = schedule(1), schedule(slots)
        actions = echo, lambda: bs.load(one), lambda: step(bs, ms, one), lambda: burst(bs, ms, many)
        return np.array([[rate(action, 0.1) for action in actions] for _ in range(rounds)]) * [1, 1, 1, slots]


def traffic(uris, slots):
    """Bytes on [BS's line, MS's line] for the table, a stepped slot and a burst; and that burst's payload.

    The payload is each end's entries and levels, and the ADC words: flags and times count as overhead.
    """
    meters = [Meter(transport_for(uri)) for uri in uris.values()]

    def cost(action):
        before = np.array([meter.bytes for meter in meters])
        action()
        return np.array([meter.bytes for meter in meters]) - before

    with opened(meters) as (bs, ms):
        table = cost(lambda: prepare((bs, ms)))
        # The least of several, to leave out the resends and keep-alives of a busy machine.
        stepped = np.min([cost(lambda: step(bs, ms, schedule(1))) for _ in range(5)], axis=0)
        bursts = np.min([cost(lambda: burst(bs, ms, schedule(slots))) for _ in range(5)], axis=0)
        return table, stepped, bursts, 2 * 4 * slots + burst(bs, ms, schedule(slots)).words.nbytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=256, help="slots in a burst")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--echo", choices=ROUTES, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.echo:
        serve_echo(given.echo)
    for route, uri in ROUTES.items():
        with child("-m", "beamrig", "serve", "--bs", uri, "--ms", uri) as uris, bare_echo(route) as echo:
            rates = speeds(uris, echo, given.slots, given.rounds)
            table, stepped, bursts, payload = traffic(uris, given.slots)
        recall, gain = (statistics.median(rates[:, a] / rates[:, a - 1]) for a in (1, 3))
        overhead = bursts.sum() / payload
        echoes, recalls, steps, slots = np.median(rates, axis=0)
        print(f"{route}: {recalls:,.0f} recalls/s, {echoes:,.0f} echoes/s: ratio {recall:.2f}")
        print(f"{route}: {slots:,.0f} slots/s in bursts, {steps:,.0f} stepped: ratio {gain:.1f}")
        print(f"{route}: a burst is {bursts.sum()} bytes for {payload}: ratio {overhead:.3f}")
    print(f"a stepped slot is {stepped.sum()} bytes, and one in a burst {bursts.sum() / given.slots:.1f}")
    for baud in BAUDS:  # 8N1; one request is in flight at a time, so the two lines' times add
        byte_s = 10 / baud
        print(
            f"at {baud} baud, at most {1 / (stepped.sum() * byte_s):,.0f} slots/s stepped and "
            f"{given.slots / (bursts.sum() * byte_s):,.0f} in bursts; {BEAMS} beams take "
            f"{table[0] * byte_s:.1f} s to the BS and {table[1] * byte_s:.1f} s to the MS"
        )


if __name__ == "__main__":
    main()
