"""A 4×4 board as an Arduino sketch would make it, with physics of its own and no code shared with the product."""

import contextlib
import math
import socket
import threading
import time

import numpy as np

PROFILE = """\
[array]
rows = 4
columns = 4
[rf]
phase_bits = 6
[commands]
set_element = "PHASE {element} {phase}"
"""
USUAL = 'open = ["MODE RX"]\nok = "OK"\nread_power = "RSSI?"\n'
SWITCHED = USUAL + 'rf_on = "TX 1"\nrf_off = "TX 0"\n'


def profile_file(folder, commands=USUAL):
    path = folder / "board.toml"
    path.write_text(PROFILE + commands, encoding="utf-8")
    return str(path)


class Panel:
    """One source, whose power at one element is `element_dbm`, and a detector with a floor and 0.1 dB of scatter."""

    def __init__(self, azimuth=20, elevation=-10, element_dbm=-50, floor_dbm=-75, errors=1, seed=0):
        azimuth, elevation = np.radians([azimuth, elevation])
        rows, columns = np.divmod(np.arange(16), 4)
        turns = (columns * np.cos(elevation) * np.sin(azimuth) + rows * np.sin(elevation)) / 2
        self.fields = errors * np.exp(2j * np.pi * turns) * 10 ** (element_dbm / 20)
        self.floor_mw, self.random = 10 ** (floor_dbm / 10), np.random.default_rng(seed)
        self.codes, self.on, self.readings = [0] * 16, True, []

    def amplitude(self):
        return self.on * self.fields @ np.exp(2j * np.pi * np.array(self.codes) / 64) / 4

    def loss_db(self):
        """Of the loaded beam, against unquantised phases."""
        gain = abs(self.fields @ np.exp(2j * np.pi * np.array(self.codes) / 64))
        return 20 * math.log10(abs(self.fields).sum() / gain)

    def set_codes(self, phases, gains):
        self.codes = phases

    def read_power(self):
        dbm = 10 * math.log10(abs(self.amplitude()) ** 2 + self.floor_mw) + self.random.normal(0, 0.1)
        self.readings.append(round(dbm, 2))
        return self.readings[-1]


class SwitchedPanel(Panel):
    def set_rf(self, on):
        self.on = on


class Sketch:
    """`mishap(line, sketch)` may give a reply in place of the usual one; "" is silence."""

    def __init__(
        self, panel=None, boot=0, banner="", echo=False, prompt="", delay=0, ok="OK", unit=" dBm", mishap=None
    ):
        self.panel, self.lines = panel or Panel(), []
        self.boot, self.banner, self.echo, self.prompt, self.delay = boot, banner, echo, prompt, delay
        self.ok, self.unit, self.mishap = ok, unit, mishap or (lambda line, sketch: None)

    def answer(self, line):
        self.lines.append(line)
        if (reply := self.mishap(line, self)) is not None:
            return reply
        match line.split():
            case ["PHASE", element, code]:
                self.panel.codes[int(element)] = int(code)
            case ["TX", on]:
                self.panel.on = on == "1"
            case ["RSSI?"]:
                return f"RSSI: {self.panel.read_power()}{self.unit}"
            case ["MODE", "RX"]:
                pass
            case _:
                return "ERR unknown"
        return self.ok.format(line=line)

    def talk(self, receive, send):
        """`receive(timeout)` gives bytes, None after the timeout, and b"" at the end."""
        awake, rest = time.monotonic() + self.boot, b""
        while (left := awake - time.monotonic()) > 0:
            receive(left)
        send((self.banner + self.prompt).encode())
        while data := receive(None):
            *lines, rest = (rest + data).split(b"\n")
            for line in (line.decode(errors="replace") for line in lines):
                if self.delay:
                    time.sleep(self.delay)
                reply = self.answer(line)
                send((f"{line}\r\n" * self.echo + f"{reply}\r\n" * bool(reply) + self.prompt).encode())

    @contextlib.contextmanager
    def served(self, connections=1):
        """Its URI. On leaving, it has dealt with every line."""

        def serve():
            for _ in range(connections):
                with contextlib.suppress(OSError), server.accept()[0] as line:

                    def receive(timeout, line=line):
                        line.settimeout(timeout)
                        with contextlib.suppress(TimeoutError):
                            return line.recv(4096)

                    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self.talk(receive, line.sendall)

        with socket.create_server(("127.0.0.1", 0)) as server:
            server.settimeout(10)
            thread = threading.Thread(target=serve, daemon=True)
            thread.start()
            yield f"text:socket://127.0.0.1:{server.getsockname()[1]}"
            thread.join()
