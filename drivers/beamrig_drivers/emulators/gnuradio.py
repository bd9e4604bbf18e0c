"""A radio behind a GNU Radio ZMQ sink: it samples in real time, is late, and hands out its backlog first."""

import contextlib
import struct
import threading
import time
from collections import deque

import zmq

from beamrig_drivers.emulators.antennas import SLOT_SAMPLES, ReceiveAntennas
from beamrig_drivers.transports.service import Service, cannot_serve

_TONE_CYCLES = 0.1337
_NOISE = 1e-3  # one antenna's rms, of full scale
_OFFSET = 0.004 + 0.002j
_BACKLOG = 64  # messages; past it PUSH and REP lose samples unseen, as in a radio's overflow
_TAG = b"\x02\x00\x07rx_time\x0c\x00\x00\x00\x02\x0b%b\x04%b\x01"


class ZmqSink(Service):
    """While it is entered, `port` is the one that it got. `latency_s` is what its samples may take."""

    def __init__(
        self,
        antennas: ReceiveAntennas,
        lock: "threading.Lock",
        mode: str,
        host: str,
        port: int,
        rate: float,
        tags: bool,
    ) -> None:
        self._antennas, self._lock, self._mode, self._rate, self._tags = antennas, lock, mode, rate, tags
        self._host, self.port, self.latency_s = host, port, 2 * SLOT_SAMPLES / rate + 0.01
        self._count = 0

    def _open(self) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(
            {"pub": zmq.PUB, "push": zmq.PUSH, "rep": zmq.REP}[self._mode]
        )
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.IPV6, ":" in self._host)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1024)
        self._socket.setsockopt(zmq.SNDHWM, _BACKLOG)
        try:
            self._socket.bind(f"tcp://{self._host}:{self.port or '*'}")
        except zmq.ZMQError as error:
            raise cannot_serve(f"{self._host}:{self.port}", error) from None
        self.port = int(self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def _close(self) -> None:
        self._socket.close()

    def _sample(self) -> list[bytes]:
        """The next SLOT_SAMPLES, as two messages of uneven length."""
        with self._lock:
            heard = self._antennas.samples(SLOT_SAMPLES, _TONE_CYCLES, _TONE_CYCLES * self._count % 1)
            cut = int(self._antennas.random.integers(1, SLOT_SAMPLES))
        items, messages = (heard * _NOISE + _OFFSET).view(float).clip(-1, 1).astype("<f4"), []
        for part in (items[:cut], items[cut:]):
            seconds, fraction = divmod(self._count / self._rate, 1)
            tag = _TAG % (struct.pack(">Q", int(seconds)), struct.pack(">d", fraction))
            header = struct.pack("<HBQQQ", 0x5FF0, 1, self._count, 1, self._count) + tag
            messages.append(header * self._tags + part.tobytes())
            self._count += len(part)
        return messages

    def _serve(self) -> None:
        period, due = SLOT_SAMPLES / self._rate, time.perf_counter()
        in_flight: deque[list[bytes]] = deque()
        backlog: deque[bytes] = deque()
        while not self._stopping:
            if time.perf_counter() >= due:
                due += period
                if len(backlog) < _BACKLOG:
                    in_flight.append(self._sample())
                if len(in_flight) > 2:
                    backlog += in_flight.popleft()
            self._send_backlog(backlog, min(max(due - time.perf_counter(), 0), 0.05))

    def _send_backlog(self, backlog: deque[bytes], wait_s: float) -> None:
        """Sends what it can, or else waits."""
        ready = zmq.POLLIN if self._mode == "rep" else zmq.POLLOUT
        if not backlog:
            time.sleep(wait_s)
        while backlog and self._socket.poll(round(1000 * wait_s), ready):
            if self._mode == "rep":
                self._socket.recv_multipart()
            with contextlib.suppress(zmq.Again):
                self._socket.send(backlog.popleft(), zmq.DONTWAIT)
            wait_s = 0
