"""The text driver against a hand-written sketch with real boards' habits, and against the emulator."""

import os
import select
import sys
import threading

import numpy as np
import pytest

from beamrig_drivers import Pacing
from beamrig_drivers.boards import text
from beamrig_drivers.emulators.antennas import NOISE_DBM
from beamrig_drivers.emulators.serving import serving
from beamrig_drivers.receivers.metered import reading_levels_db
from beamrig_drivers.simulator import Scene
from beamrig_profiles import DeviceError, InputError, load_profile
from rigs.emulators import beams_of, opened, slot
from rigs.sketch import PROFILE, SWITCHED, USUAL, Sketch, profile_file
from support import cli

slow = pytest.mark.slow
BANNER = "rst:0x1 (POWERON_RESET)\r\n16 elements, 6 bits\r\nready\r\n"
NO_OK = 'open = ["MODE RX"]\nread_power = "RSSI?"\n'


def read_beams(uri, profile, count=3):
    """The readings through so many random beams, and the last beam's codes."""
    beams = beams_of(profile, np.exp(2j * np.pi * np.random.default_rng(0).random((count, 16))))
    readings = []
    with opened(uri, profile) as board:
        for row in range(count):
            board.load(slot(beams, row))
            readings += reading_levels_db(board.capture(Pacing()).words).tolist()
    return readings, beams.phase[-1, :, 0].tolist()


def log_lines(line, sketch):
    if len(sketch.lines) > 20 and line == "RSSI?":
        return f"[info] temperature 41.5 C\r\nRSSI: {sketch.panel.read_power()} dBm"


HABITS = {
    "plain": (USUAL, {"unit": ""}),
    "echo and prompt": (USUAL, {"echo": True, "prompt": "board2> "}),
    "a coloured shell": (USUAL, {"echo": True, "prompt": "\x1b[1;32muart:~$ \x1b[m"}),
    "ok repeats the command": (USUAL, {"ok": "ok {line}", "unit": "dBm"}),
    "the prompt is the reply": (USUAL.replace('"OK"', '">"'), {"ok": "", "prompt": ">"}),
    "log lines": (USUAL, {"mishap": log_lines}),
    "no opening commands": ('ok = "OK"\nread_power = "RSSI?"\n', {"banner": BANNER}),
}
SLOW_HABITS = {
    "a prompt of words": (USUAL, {"prompt": "cmd 1: "}),
    "a reset and a banner": (USUAL, {"boot": 0.7, "banner": BANNER, "echo": True}),
    "a silent reset": (USUAL, {"boot": 0.2}),
    "no ok, and echoed numbers": (NO_OK, {"ok": "", "echo": True, "boot": 0.2, "banner": "Shifter 2.1\r\n"}),
    "an ok that is not awaited": (NO_OK, {}),
}


@pytest.mark.parametrize(
    ("commands", "habits"),
    [
        *(pytest.param(*case, id=name) for name, case in HABITS.items()),
        *(pytest.param(*case, id=name, marks=slow) for name, case in SLOW_HABITS.items()),
    ],
)
def test_each_reading_is_the_boards_own_for_that_beam(commands, habits, tmp_path):
    sketch = Sketch(**habits)
    with sketch.served() as uri:
        readings, codes = read_beams(uri, load_profile(profile_file(tmp_path, commands)))
    assert readings == sketch.panel.readings[-3:] and codes == sketch.panel.codes
    assert "MODE" not in commands or sketch.lines[0] == "MODE RX"


@slow
def test_a_board_without_ok_costs_one_reading_on_opening(tmp_path):
    sketch = Sketch(ok="")
    with sketch.served() as uri:
        read_beams(uri, load_profile(profile_file(tmp_path, NO_OK)), 2)
    assert sketch.lines.count("RSSI?") == 3


@slow
def test_a_board_too_slow_for_the_first_try_is_not_read_one_reply_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BOOT_S", 0.2)
    sketch = Sketch(
        mishap=lambda line, sketch: setattr(sketch, "delay", 0.3 * (len(sketch.lines) < 2)), delay=0.3
    )
    with sketch.served() as uri:
        readings, _ = read_beams(uri, load_profile(profile_file(tmp_path, NO_OK.partition("\n")[2])))
    assert readings == sketch.panel.readings[-3:]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_over_a_serial_port(tmp_path):
    near, far = os.openpty()
    sketch, done = Sketch(echo=True), threading.Event()

    def receive(timeout):
        while not done.is_set():
            if select.select([near], (), (), 0.02)[0]:
                return os.read(near, 4096)

    thread = threading.Thread(target=sketch.talk, args=(receive, lambda data: os.write(near, data)))
    thread.start()
    try:
        readings, _ = read_beams(f"text:{os.ttyname(far)}?baud=115200", load_profile(profile_file(tmp_path)))
    finally:
        done.set()
        thread.join()
        os.close(near), os.close(far)
    assert readings == sketch.panel.readings


@pytest.mark.parametrize(
    ("command", "reply", "message"),
    [
        ("PHASE 3", "ERR 2", r"'ERR 2' to 'PHASE 3 \d+'; check that command"),
        ("PHASE 3", "busy", r"'busy' to 'PHASE 3 \d+', where OK was due"),
        ("PHASE 3", "", r"did not answer 'PHASE 3 \d+'.*timeout="),
        ("PHASE 3", BANNER + "OK", r"was reset at 'PHASE 3 \d+'.*check its power"),
        ("RSSI?", "ERROR -113", r"'ERROR -113' to 'RSSI\?'"),
        ("RSSI?", "RSSI: nan dBm", r"'RSSI: nan dBm' to 'RSSI\?', where a reading in dBm was due"),
        ("RSSI?", "RSSI: 3.0 dBm OVERLOAD", r"OVERLOAD' to 'RSSI\?'; attenuate"),
        ("RSSI?", "RSSI: 9.91E37 dBm", r"9.91E37 dBm' to 'RSSI\?', which is not a power"),
    ],
)
def test_a_fault_names_command_reply_and_remedy_and_turns_rf_off(command, reply, message, tmp_path):
    def mishap(line, sketch):
        return reply if len(sketch.lines) > 20 and line.startswith(command) else None

    sketch = Sketch(mishap=mishap, banner=BANNER)
    with sketch.served() as uri, pytest.raises(DeviceError, match=message):
        read_beams(f"{uri}?timeout=0.3", load_profile(profile_file(tmp_path, SWITCHED)))
    assert sketch.lines[-1] == "TX 0" and not sketch.panel.on


@pytest.mark.parametrize(
    ("commands", "habits", "message"),
    [
        (USUAL, {"unit": " mV"}, "not a power in dBm"),
        (NO_OK, {"mishap": lambda line, _: "set 3 to 17" if "PHASE" in line else None}, "set commands.ok"),
        (NO_OK, {"mishap": lambda line, _: "ERR" if "PHASE 5" in line else None}, "'ERR' to 'PHASE"),
    ],
)
def test_a_number_that_is_no_reading_is_refused(commands, habits, message, tmp_path):
    with Sketch(**habits).served() as uri, pytest.raises(DeviceError, match=message):
        read_beams(uri, load_profile(profile_file(tmp_path, commands)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('set_element = "P {element} {phase}\\nTX 1"', "one line"),
        ('set_element = "P {element} {phase:c}"', "not for a whole number"),
        ('set_element = "P {element} {phase:{gain}}"', "not for a whole number"),
        ('set_element = "P {element} {phase.real}"', "its fields are"),
        ('set_element = "P {element} {phase!r}"', "its fields are"),
        ('set_element = "P {element} {}"', "its fields are"),
        ('set_element = "P {phase}"', "lacks {element}"),
        ('set_element = "P {element} {phase"', "without its pair"),
        ('set_beam = "B {phases}"\nseparator = "\\n"', "commands.separator"),
        ('open = ["A\\rB"]', "one line"),
        ('apply = "GO {element}"', "its fields are none"),
        ('rf_on = "TX 1"', "needs commands.rf_off"),
    ],
)
def test_a_template_takes_only_its_own_numbers(line, message, tmp_path):
    (path := tmp_path / "board.toml").write_text(
        PROFILE.rpartition("set_element")[0] + line, encoding="utf-8"
    )
    with pytest.raises(InputError, match=rf"board.toml, line \d+: .*{message}"):
        load_profile(path)


@pytest.mark.parametrize(
    "commands",
    [
        'set_element = "P{element:02d}={phase:02X},{gain}"\nfirst_element = 1\napply = "GO"\nnewline = "\\r"',
        'set_beam = \'{{"p": [{phases}], "g": [{gains:#x}]}}\'\nseparator = ", "',
        'set_beam = "B{phases:02x}G{gains:02d}"\nseparator = ""',
    ],
)
def test_the_emulator_reads_the_array_gain_through_any_template(commands, tmp_path):
    head = PROFILE.rpartition("set_element")[0].replace("[commands]", "gain_bits = 4\n[commands]")
    (path := tmp_path / "board.toml").write_text(
        f'{head}{commands}\nok = "OK"\nread_power = "PWR"', encoding="utf-8"
    )
    profile, channel = load_profile(path), np.exp(2j * np.pi * np.random.default_rng(1).random((16, 1)))
    uris = "source:", "text:socket://127.0.0.1:0?boot=0&noise=0"
    with (
        serving(uris, (load_profile("horn"), profile), Scene(channel), 30) as served,
        opened(served.ms.uri, profile) as board,
    ):
        board.load(slot(beams_of(profile, channel.T.conj() * 0.6)))
        (dbm,) = reading_levels_db(board.capture(Pacing()).words)
    assert dbm == pytest.approx(NOISE_DBM + 30 + 20 * np.log10(16 * 0.6), abs=0.05)


@pytest.mark.parametrize("scheme", ["serial", "text"])
def test_probe_recognises_text_and_says_what_to_do(scheme):
    with Sketch().served(2 if scheme == "serial" else 1) as uri:
        outcome = cli("probe", f"{scheme}:{uri.partition(':')[2]}?timeout=0.2")
    assert outcome.status == 0 and "ERR unknown" in outcome.out
    assert f"[commands] table, and give it as {uri}" in outcome.out
