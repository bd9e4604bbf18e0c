"""URIs, ports that are missing or busy, and servers under bad input."""

import io
import random
import socket
import time

import pytest
import serial
import zmq

from beamrig_drivers import Pacing
from beamrig_drivers.registry import front_end
from beamrig_drivers.transports import listener_for, transport_for
from beamrig_drivers.transports.faults import KINDS, FaultInjector, Faults
from beamrig_drivers.transports.frames import Parser, encode
from beamrig_drivers.wire.client import WireFrontEnd
from beamrig_drivers.wire.responder import Responder
from beamrig_drivers.wire.server import Server
from beamrig_profiles import DeviceError, InputError
from rigs.links import MS, PTY, ROUTES, SOCKET, ZMQ, eventually, hello, one_slot, ready, served, simulated


@pytest.mark.parametrize(
    ("uri", "message"),
    [
        ("COM3", "is not a device.*serial:COM3"),
        ("serial:", "not a link"),
        ("serial:pty", "only beamrig serve"),
        ("serial:COM3?buad=9600", "no option buad; the options here are baud"),
        ("serial:COM3?baud=fast", "baud = fast is not a number"),
        ("serial:COM3?baud=nan", "not a number"),
        ("serial:COM3?baud=0", "not a number from 2400"),
        ("serial:COM3?dtr=0.5", "neither 0 nor 1"),
        ("serial:COM3?baud", "NAME=VALUE"),
        ("serial:COM3?baud=9600&baud=19200", "each option once"),
        ("serial:COM3?faults=0.1&kinds=fire", "among drop,"),
        ("serial:loop://", "socket://HOST:PORT"),
        ("serial:socket://127.0.0.1", "socket://HOST:PORT"),
        ("zmq:tcp://127.0.0.1:0", "port from 1 to 65535"),
        ("zmq:tcp://127.0.0.1:70000", "port from 1 to 65535"),
        ("zmq:tcp://127.0.0.1:5555?key=a", "both keys"),
    ],
)
def test_a_wrong_uri_is_explained_before_anything_opens(uri, message):
    with pytest.raises(InputError, match=f"^--ms .*{message}"):
        front_end(uri, "ms")


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "192.0.2.1", "lab.example", "127.0.0.1.example"])
@pytest.mark.parametrize("start", ["zmq:tcp", "serial:socket"])
def test_no_server_without_keys_leaves_loopback(start, host):
    with pytest.raises(InputError, match=r"anyone on the network.*beamrig keys"):
        listener_for(f"{start}://{host}:5555")  # only made, never opened


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(DeviceError, match=r"ms on serial:.*absent cannot be reached: there is no such port"):
        front_end(f"serial:{tmp_path / 'absent'}", "ms").open(MS, "rx")


@pytest.mark.parametrize("start", ["zmq:tcp", "serial:socket"])
def test_a_port_with_no_server_is_named_and_a_taken_one_is_not_served(start):
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        uri = f"{start}://127.0.0.1:{holder.getsockname()[1]}"
        with pytest.raises(DeviceError, match=r"cannot be reached.*check the host and port"):
            hello(f"{uri}?timeout=0.2")
        holder.listen()
        with pytest.raises(DeviceError, match=r"cannot serve.*another port"), served(uri):
            pass


@pytest.mark.parametrize("uri", ROUTES)
def test_a_server_that_goes_away_is_an_error_and_close_is_quiet(uri):
    with served(uri) as (_, server):
        line = transport_for(server.uri)
        front = WireFrontEnd(line, "ms")
        front.open(MS, "rx")
    line.timeout_s = 0.2
    with pytest.raises(DeviceError, match=r'"status".*outcome is unknown'):
        front.status()
    front.close()


JUNK = [
    b"",
    b"\0" * 100,
    b"\xff" * 300,
    encode(1, 0, 0, 0)[:9],
    encode(6, 0, 0, 0, bytes(9000)),
    b"x" * 300_000,
]


def test_a_zmq_server_outlives_malformed_and_oversized_messages():
    with served(ZMQ) as (_, server), ready(front_end(server.uri, "ms")) as front, zmq.Context() as context:
        for parts in [*([junk] for junk in JUNK), [b"", encode(1, 0, 0, 0)], [b"a"] * 50]:
            with context.socket(zmq.DEALER) as peer:
                peer.linger = 1000
                peer.connect(server.uri.removeprefix("zmq:"))
                peer.send_multipart(parts)
                assert not peer.poll(20)
        with socket.create_connection(("127.0.0.1", int(server.uri.rpartition(":")[2]))) as plain:
            plain.sendall(random.Random(0).randbytes(3000))
        front.load(one_slot())
        assert front.capture(Pacing()).first == 0


def test_a_socket_server_outlives_junk_and_a_crowd():
    with served(SOCKET) as (_, server), ready(front_end(server.uri, "ms")) as front:
        place = ("127.0.0.1", int(server.uri.rpartition(":")[2]))
        crowd = [socket.create_connection(place) for _ in range(70)]
        for peer, junk in zip(crowd, JUNK, strict=False):
            peer.sendall(junk)
        crowd[10].sendall(encode(1, 0, 0, 0) * 50)
        front.load(one_slot())
        for peer in crowd:
            peer.close()
        assert front.capture(Pacing()).first == 0


@pytest.mark.parametrize("uri", [PTY])
def test_a_pty_server_outlives_junk_and_a_peer_that_never_reads(uri):
    with served(uri) as (_, server):
        with serial.Serial(server.uri.removeprefix("serial:"), write_timeout=20) as port:
            port.write(b"".join(JUNK) + encode(1, 0, 0, 0) * 2000)
        assert hello(server.uri).name == "small-ms"


@pytest.mark.parametrize("uri", [PTY])
def test_a_port_without_a_descriptor_works_as_on_windows(uri, monkeypatch):
    monkeypatch.setattr(serial.Serial, "fileno", io.RawIOBase.fileno)
    with served(uri) as (_, server), ready(front_end(server.uri, "ms")) as front:
        front.load(one_slot())
        assert front.capture(Pacing()).first == 0


@pytest.mark.parametrize("uri", [PTY])
def test_a_real_port_is_served_until_it_is_unplugged(uri):
    cable = listener_for(uri)  # its far end stands for the port, and this end for the controller
    server = Server(Responder(simulated()[1], MS, "rx"), f"{cable.open()}?baud=921600")
    with pytest.raises(DeviceError, match="any longer"), server:
        cable._send(encode(1, 0, 5, 6))
        assert cable.receive(20)[0][0][:4] == (0x81, 0, 5, 6)
        cable.close()
        eventually(server.check)


class Tape:
    uri, byte_s, timeout_s, advice = "", 0, 0, ""

    def __init__(self):
        self.data = b""

    def send(self, data):
        self.data += data

    def receive(self, timeout_s):
        return b""


def injected(faults):
    """The numbers of 400 frames as they come out of the injector, and the counts of its faults."""
    tape = Tape()
    line = FaultInjector(tape, faults)
    for number in range(400):
        line.send(encode(4, 0, 0, number))
    time.sleep(0.06)
    echoed = Parser().feed(line.receive(0))
    return [frame.sequence for frame in Parser().feed(tape.data)], line.counts, len(echoed)


@pytest.mark.parametrize("kind", KINDS)
def test_each_fault_does_what_it_says(kind):
    numbers, counts, echoed = injected(Faults(0.2, 1, (kind,)))
    assert 50 < counts[kind] < 110
    assert echoed == counts["echo"]
    if kind in ("delay", "reorder"):
        assert numbers != sorted(numbers)
        assert len(numbers) >= 399
    elif kind in ("double", "echo"):
        assert len(numbers) == 400 + counts["double"]
    else:
        assert counts["sound"] <= len(numbers) < 380


def test_the_seed_fixes_the_faults():
    first, again, other = (injected(Faults(0.2, seed)) for seed in (1, 1, 2))
    assert (sorted(first[0]), first[1]) == (sorted(again[0]), again[1])
    assert first[1] != other[1]
