"""Bad lines, dead devices and rivals end in the right words or a clear error, with RF off."""

import subprocess
import sys
import time

import pytest

from beamrig_drivers import Pacing
from beamrig_drivers.registry import front_end
from beamrig_drivers.transports import transport_for
from beamrig_drivers.transports.faults import KINDS, FaultInjector, Faults
from beamrig_drivers.transports.frames import Parser, encode
from beamrig_drivers.wire import session
from beamrig_drivers.wire.client import WireFrontEnd
from beamrig_drivers.wire.messages import DeviceLimits, Op
from beamrig_drivers.wire.responder import Responder
from beamrig_drivers.wire.server import Server
from beamrig_profiles import DeviceError
from rigs.links import (
    BS,
    MS,
    PTY,
    ROUTES,
    SOCKET,
    ZMQ,
    eventually,
    hello,
    one_slot,
    ready,
    served,
    simulated,
    workout,
)
from support import ROOT

slow = pytest.mark.slow


def step(front):
    front.load(one_slot())
    return front.capture(Pacing())


def through_faults(uri, rate, kinds):
    with served(uri, limits=DeviceLimits(frame_bytes=256)) as servers:
        lines = [
            FaultInjector(transport_for(end.uri), Faults(rate, seed, kinds))
            for seed, end in enumerate(servers)
        ]
        seen = workout(WireFrontEnd(lines[0], "bs"), WireFrontEnd(lines[1], "ms"), slots=40)
        assert seen == workout(*simulated(), slots=40)
        assert not any(hello(server.uri).leased for server in servers)
    return lines[0].counts + lines[1].counts


@pytest.mark.parametrize(
    "uri", [SOCKET, pytest.param(*PTY.values, marks=[*PTY.marks, slow]), pytest.param(ZMQ, marks=slow)]
)
def test_a_bad_line_gives_the_same_words(uri):
    assert len(through_faults(uri, 0.12, KINDS)) > 6


@slow
@pytest.mark.parametrize("uri", [SOCKET, ZMQ])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_fault_alone(uri, kind):
    assert through_faults(uri, 1 if kind in ("double", "echo") else 0.08, (kind,))[kind] > 10


@pytest.mark.parametrize("kinds", ["drop", "noise"], ids=["silent", "with a trickle of noise"])
def test_a_pulled_cable_names_the_slot_and_the_lease_turns_rf_off(kinds):
    with served(SOCKET, limits=DeviceLimits(lease_ms=600)) as (_, server):
        line = FaultInjector(transport_for(server.uri), Faults(kinds=(kinds,)))
        with ready(WireFrontEnd(line, "ms")) as front:
            assert [step(front).first for _ in range(3)] == [0, 1, 2]
            front.load(one_slot())
            line.plugged, line.timeout_s = False, 0.2
            with pytest.raises(DeviceError, match=r'ms on serial:socket://\S+ .*"capture slot 3".*unknown'):
                front.capture(Pacing())
            line.plugged = True
            with pytest.raises(DeviceError, match=r'could not "status": it did not answer'):
                front.status()
            eventually(lambda: not hello(server.uri).rf_on)


def test_a_cable_put_back_in_time_costs_nothing():
    with served(ZMQ) as (_, server), ready(simulated()[1]) as direct:
        hooks = {12: lambda: setattr(line, "plugged", True)}
        line = FaultInjector(transport_for(server.uri), Faults(unplug=8), hooks)
        with ready(WireFrontEnd(line, "ms")) as front:
            assert all((step(front).words == step(direct).words).all() for _ in range(8))


@pytest.mark.parametrize("uri", ROUTES)
def test_a_reboot_is_told_apart_and_the_next_run_works(uri):
    with served(uri) as (_, server):
        front = WireFrontEnd(FaultInjector(transport_for(server.uri), Faults(), {20: server.reboot}), "ms")
        with (
            ready(front),
            pytest.raises(DeviceError, match=r'rebooted before it answered "\w+ slot \d".*RF is off'),
        ):
            for _ in range(20):
                step(front)
        with ready(front):
            assert step(front).first == 0


def test_a_lapsed_lease_is_not_taken_for_a_reboot():
    now = [0.0]
    with (
        Server(Responder(simulated()[1], MS, "rx", clock=lambda: now[0]), SOCKET) as server,
        ready(front_end(server.uri, "ms")) as front,
    ):
        eventually(lambda: now.insert(0, now[0] + 10) or not hello(server.uri).leased)
        with pytest.raises(DeviceError, match="let its lease lapse"):
            front.status()


def test_an_idle_controller_keeps_its_lease():
    with (
        served(ZMQ, limits=DeviceLimits(lease_ms=600)) as (_, server),
        ready(front_end(server.uri, "ms")) as front,
    ):
        front.load(one_slot())
        time.sleep(0.9)
        assert front.capture(Pacing()).first == 0


@pytest.mark.parametrize("uri", ROUTES)
def test_a_second_controller_is_refused_and_disturbs_nothing(uri):
    with (
        served(uri) as (_, server),
        ready(front_end(server.uri, "ms")) as front,
        ready(simulated()[1]) as direct,
    ):
        for _ in range(2):
            rival = front_end(server.uri, "ms")
            with pytest.raises(DeviceError, match="in use by another controller"):
                rival.open(MS, "rx")
            rival.close()
            assert (step(front).words == step(direct).words).all()


class Interrupted:
    """A link on which Ctrl-C comes at the `countdown`th send or receive; a send has then sent half."""

    def __init__(self, link, countdown):
        self.link, self.countdown = link, countdown

    def __getattr__(self, name):
        return getattr(self.link, name)

    def send(self, data):
        self.countdown -= 1
        self.link.send(data if self.countdown else data[: len(data) // 2])
        if not self.countdown:
            raise KeyboardInterrupt

    def receive(self, timeout_s):
        self.countdown -= 1
        if not self.countdown:
            raise KeyboardInterrupt
        return self.link.receive(timeout_s)


@pytest.mark.parametrize("uri", ROUTES)
def test_an_interrupt_at_any_point_still_lets_close_turn_rf_off(uri):
    with served(uri, limits=DeviceLimits(lease_ms=10_000)) as (_, server):
        for countdown in range(1, 14):
            front = WireFrontEnd(Interrupted(transport_for(server.uri), countdown), "ms")
            with pytest.raises(KeyboardInterrupt), ready(front):
                for _ in range(10):
                    step(front)
            assert not hello(server.uri).leased


def test_a_pause_of_this_computer_is_not_blamed_on_the_device(monkeypatch):
    class Paused(Interrupted):
        def receive(self, timeout_s):
            if pauses:
                return self.link.receive(timeout_s)
            pauses.append(60)
            return b""

    pauses = []
    monkeypatch.setattr(session, "monotonic", lambda: time.monotonic() + sum(pauses))
    with (
        served(SOCKET) as (_, server),
        ready(WireFrontEnd(Paused(transport_for(server.uri), -1), "ms")) as front,
    ):
        assert step(front).first == 0


def test_a_slow_line_gets_short_frames_and_longer_waits():
    sizes = []

    class Slow(Interrupted):
        def send(self, data):
            sizes.append(len(data))
            time.sleep(len(data) * self.byte_s)
            self.link.send(data)

    with (
        served(SOCKET) as (server, _),
        ready(WireFrontEnd(Slow(transport_for(f"{server.uri}?baud=9600"), -1), "bs"), BS, "tx"),
    ):
        assert 200 < max(sizes) <= 256 + 4
        assert sizes.count(max(sizes)) == 1


@pytest.mark.parametrize(
    ("op", "change", "message"),
    [
        (Op.HELLO, lambda body: b"\3" + body[1:], "version 3.*upgrade beamrig"),
        (Op.HELLO, lambda body: body[:16] + b"\1\0\0\0" + body[20:], "stages 1 bytes"),
        (Op.STATUS, lambda body: body[1:], "status.*16 bytes.*conform"),
        (Op.CAPTURE, lambda body: body[:5], "capture slot 0.*5 bytes"),
        (Op.CAPTURE, lambda body: body + b"x", "capture slot 0.*wrong length"),
        (Op.CAPTURE, lambda body: body[:20] + b"\2" + body[21:], "took 2 slots, not 1"),
    ],
)
def test_a_device_that_breaks_the_protocol_gives_no_numbers(op, change, message):
    class Broken(Responder):
        def answer(self, request):
            (reply,) = Parser().feed(super().answer(request))
            return encode(*reply[:4], change(reply.body) if request.kind == op else reply.body)

    with (
        Server(Broken(simulated()[1], MS, "rx"), SOCKET) as server,
        pytest.raises(DeviceError, match=message),
        ready(front_end(server.uri, "ms")) as front,
    ):
        step(front)
        front.status()


@slow
@pytest.mark.parametrize("arguments", [["soak.py", "--slots", "100000"], ["bench_link.py", "--rounds", "1"]])
def test_the_tools_run(arguments):
    done = subprocess.run(
        [sys.executable, ROOT / "tools" / arguments[0], *arguments[1:]], capture_output=True, text=True
    )
    assert not done.stderr
    if arguments[0] == "soak.py":
        assert done.stdout.count(" 0 wrong slots; 0 wrong counters") == 2
    else:  # speed is the benchmark's to judge; the bytes are exact
        assert done.stdout.count("ratio 1.0") >= 2
        assert "at 115200 baud" in done.stdout
