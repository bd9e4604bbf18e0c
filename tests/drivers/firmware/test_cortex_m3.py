"""The cross-built firmware: its size, and its behaviour in QEMU."""

import os
import re
import subprocess

import numpy as np
import pytest

from beamrig_drivers import Schedule
from beamrig_drivers.registry import front_end
from beamrig_drivers.wire.firmware import DEFAULT_LIMITS, buffer_bytes
from beamrig_profiles import load_profile, shipped_profiles
from rigs.firmware import in_qemu, make, small, written
from rigs.links import eventually, ready
from support import cli, program

pytestmark = pytest.mark.slow

INTERRUPT_FRAME = 36  # eight registers, and alignment
LIBRARY_FRAME = 32  # memcpy, memset and memcmp push four registers at most


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return make(small(tmp_path_factory.mktemp("qemu"), "--lease-ms", 500), "qemu")


def tool(name, *words):
    return subprocess.check_output([program(f"arm-none-eabi-{name}"), *words], text=True)


def deepest_stack(graphs):
    """From the compiler's call graph: the main loop's deepest path, with the trigger's interrupt on top."""
    frames = dict(re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes \(static\)', graphs))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graphs)

    def depth(name):
        if name not in frames:
            assert name in ("memcpy", "memset", "memcmp"), f"{name} has no known stack"
            return LIBRARY_FRAME
        return int(frames[name]) + max(
            (depth(callee) for caller, callee in calls if caller == name), default=0
        )

    return depth("on_reset") + INTERRUPT_FRAME + depth(next(name for name in frames if "on_trigger" in name))


@pytest.mark.parametrize("name", shipped_profiles())
def test_it_fits_16_kb_of_flash_and_1_kb_of_ram(tmp_path, name):
    image = make(written(tmp_path, "--profile", name), "qemu", "CROSS_CFLAGS=-Os -fcallgraph-info=su")
    size = {part: int(n) for part, n in re.findall(r"^\.(\w+) +(\d+) +\d+$", tool("size", "-A", image), re.M)}
    stack = deepest_stack("".join(path.read_text() for path in tmp_path.rglob("*.ci")))
    flash, data = size["text"] + size["data"], size["kept"] + size["bss"] + size["data"]
    print(f"{name}: flash {flash}, data {data}, stack {stack} of {size['stack']}, buffers {size['buffers']}")
    assert flash <= 16 * 1024
    assert 100 < stack <= size["stack"]
    assert data + size["stack"] <= 1024
    profile = load_profile(name)
    assert 0 <= size["buffers"] - sum(buffer_bytes(profile, profile.directions, DEFAULT_LIMITS).values()) < 64
    assert not re.search("alloc|sbrk", tool("nm", image))


def test_it_conforms_in_qemu(image):
    with in_qemu(image) as (uri, _):
        outcome = cli("conform", uri, "--allow-rf")
    assert outcome.status == 0, outcome.out
    assert " 0 failed, 0 skipped" in outcome.out


def test_it_keeps_the_rules_of_the_band_in_qemu(tmp_path):
    with in_qemu(make(small(tmp_path, "--lease-ms", 1000, "--set", "band.subcarriers=7"), "qemu")) as (
        uri,
        _,
    ):
        assert "4 passed, 0 failed, 0 skipped" in cli("conform", uri, "--allow-rf", "--rule", "B").out


def test_its_trigger_interrupt_plays_an_armed_schedule_once(image):
    profile = load_profile(image.parent.parent / "small.toml")
    with in_qemu(image) as (uri, trigger), ready(front_end(uri, "bs"), profile, "tx") as board:
        line = os.open(trigger, os.O_RDWR | os.O_NOCTTY)
        try:
            board.arm(Schedule(np.arange(5), np.zeros(5, np.int64)))
            os.write(line, b"111")
            eventually(lambda: board.status().slots == 3)
            os.write(line, b"1111")
            eventually(lambda: board.status().slots >= 5)
            assert [board.status().slots for _ in range(5)] == [5] * 5
        finally:
            os.close(line)
