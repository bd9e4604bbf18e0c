"""How well `beamrig timing` predicts a serial line, and how it scales: python tools/bench_timing.py [line|growth]

`line` runs trainings against `beamrig serve` through a relay that paces the bytes, and holds the time that the
host took against the prediction. `growth` checks exhaustive searches of 10,000 and about 100,000 slots, each in a
process of its own and with a waveform; times leave out Python's start-up, and the best of three counts.
"""

import contextlib
import io
import json
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from beamrig.cli.app import invoke

LINK = (
    "training.paths=1",
    "training.resolution=32",
    "precoding.pilots=0",
    "bs.elements=16",
    "bs.rf_chains=2",
    "ms.elements=16",
    "ms.rf_chains=2",
)
LINES = [  # baud, latency in µs, and further keys
    (115200, 0, ("link.mode=stepped",)),
    (19200, 0, ("link.mode=stepped",)),
    (19200, 0, ()),
    (19200, 0, ("bs.table_depth=1",)),
    (19200, 16000, ("training.loading=direct",)),
]
RESOLUTIONS = (100, 317)
CASES = {
    "from the table": (),
    "direct, with remedies": ("training.loading=direct",),
    "paged, with remedies": ("bs.table_depth=8", "ms.table_depth=8"),
}


def relay(uri, baud, latency_us):
    """A URI for the same device, on a line that takes ten bits a byte and half the latency each way."""
    listener, (host, port) = socket.create_server(("127.0.0.1", 0)), uri.split("//")[1].split(":")

    def carry(source, sink):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                time.sleep(10 * len(data) / baud + latency_us / 2e6)
                sink.sendall(data)

    def serve():
        with listener, listener.accept()[0] as near, socket.create_connection((host, int(port))) as far:
            threading.Thread(target=carry, args=(far, near), daemon=True).start()
            carry(near, far)

    threading.Thread(target=serve, daemon=True).start()
    return f"serial:socket://127.0.0.1:{listener.getsockname()[1]}?baud={baud}"


def line(folder):
    place = "serial:socket://127.0.0.1:0"
    for number, (baud, latency_us, keys) in enumerate(LINES):
        given, out = (
            sets(*LINK, *keys, f"link.baud={baud}", f"link.latency_us={latency_us}"),
            folder / f"l{number}",
        )
        command = [sys.executable, "-m", "beamrig", "serve", "--bs", place, "--ms", place, *given]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
            try:
                uris = json.loads(server.stdout.readline())
                ends = [
                    word for end in ("bs", "ms") for word in (f"--{end}", relay(uris[end], baud, latency_us))
                ]
                child("-m", "beamrig", "run", *given, *ends, "--out", out)
            finally:
                server.kill()
        predicted = json.loads(child("-m", "beamrig", "timing", "--json", *given))["air_time_us"]
        took = json.loads(child("-m", "beamrig", "timing", "--json", "--run", out))["run"]["elapsed_us"]
        print(
            f"{baud} baud, {latency_us} µs, {' '.join(keys) or 'bursts'}: predicted {predicted / 1000:.0f} ms, "
            f"took {took / 1000:.0f} ms: {took / predicted:.2f} times",
            flush=True,
        )


def measure(arguments):
    """Seconds, peak megabytes and slots of one check, after a small one has loaded the code."""
    with contextlib.redirect_stdout(io.StringIO()):
        invoke(["timing", "--set", "training.resolution=6", "--vcd", arguments[-1]])
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()) as out:
        invoke(arguments)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(json.dumps([seconds, peak, json.loads(out.getvalue())["slots"]]))


def child(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True).stdout


def sets(*keys):
    return [word for key in keys for word in ("--set", key)]


def search(resolution, *settings):
    return sets("training.strategy=exhaustive", f"training.resolution={resolution}", *settings)


def compare(name, sizes, folder):
    check = ("timing", "--json", "--rules", "802.11ad")
    few, many = (
        min(json.loads(child(__file__, *check, *size, "--vcd", folder / "out.vcd")) for _ in range(3))
        for size in sizes
    )
    print(
        f"{name:24} {few[2]:,} slots in {few[0]:.2f} s, {many[2]:,} in {many[0]:.2f} s: "
        f"{many[0] / few[0]:.1f} times as long, in {many[1]:.0f} MB",
        flush=True,
    )


def growth(folder):
    for case, keys in CASES.items():
        compare(case, [search(n, *keys) for n in RESOLUTIONS], folder)
    for n in RESOLUTIONS:
        keys = search(n, "link.mode=stepped", "emulator.jitter_us=0.2")
        child("-m", "beamrig", "run", *keys, "--out", folder / f"{n}")
    compare("a stepped recording", [("--run", folder / f"{n}") for n in RESOLUTIONS], folder)


if __name__ == "__main__":
    if sys.argv[1:2] == ["timing"]:
        measure(sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as name:
            for part in (line, growth):
                if sys.argv[1:] in ([], [part.__name__]):
                    part(Path(name))
