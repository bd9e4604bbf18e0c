"""Writes out the C firmware, builds it, and runs it on the host or in QEMU."""

import contextlib
import re
import subprocess

from support import cli, program

SMALL = """
name = "small"
[array]
elements = 6
[rf]
chains = 2
phase_bits = 5
gain_bits = 2
table_depth = 12
[baseband]
weight_bits = 12
adc_bits = 10
words_per_slot = 2
[timing]
settle_ns = 2000
"""
SANITIZED = "CFLAGS=-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all"


def written(folder, *arguments):
    outcome = cli("firmware", "--out", folder, *arguments)
    assert outcome.status == 0, outcome.err
    return folder


def small(folder, *arguments, text=SMALL):
    """A board for either end, with a short lease and small buffers."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "small.toml").write_text(text, encoding="utf-8")
    limits = ["--lease-ms", 300, "--frame-bytes", 256, "--stage-bytes", 600, "--burst-slots", 20]
    return written(folder, "--profile", folder / "small.toml", *limits, *arguments)


def make(folder, target, *settings):
    program("gcc" if target == "host" else "arm-none-eabi-gcc")
    done = subprocess.run(
        [program("make"), "-sC", folder, target, "CC=gcc", *settings],
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return folder / "build" / {"host": "host", "qemu": "qemu.elf", "board": "libbeamrig.a"}[target]


@contextlib.contextmanager
def started(command, **pipes):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, **pipes) as process:
        try:
            yield process
            assert process.poll() is None, "the firmware stopped"
        finally:
            process.kill()


@contextlib.contextmanager
def on_host(binary, *arguments):
    """The URI of the running program."""
    with started([binary, *arguments], text=True) as process:
        yield process.stdout.readline().strip()


@contextlib.contextmanager
def in_qemu(image):
    """The URI of the emulated board's serial port, and the path of the pty that is its trigger line."""
    machine = ["-M", "mps2-an385", "-nodefaults", "-nic", "none", "-display", "none"]
    command = [program("qemu-system-arm"), *machine, "-serial", "pty", "-serial", "pty", "-kernel", image]
    with started(command, stderr=subprocess.DEVNULL, text=True) as process:
        line, trigger = (re.search(r"/dev/pts/\d+", process.stdout.readline())[0] for _ in range(2))
        yield f"serial:{line}", trigger
