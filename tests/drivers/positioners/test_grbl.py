"""The driver against the emulator, and against replies as GRBL's own documentation gives them."""

import contextlib
import socket
import threading
import time

import pytest

from beamrig_drivers.emulators.grbl import GrblTable
from beamrig_drivers.emulators.tcp import TcpServer
from beamrig_drivers.registry import positioner
from beamrig_profiles import DeviceError
from support import cli


@contextlib.contextmanager
def connected(handle, options=""):
    with TcpServer("127.0.0.1", 0, handle) as server:
        driver = positioner(f"grbl:socket://127.0.0.1:{server.port}{options}")
        with contextlib.closing(driver):
            driver.open()
            yield driver


def table(**options):
    return GrblTable(lambda *angles: None, threading.Lock(), **options)


def scripted(replies, heard):
    """Answers each line with the next reply, and each ? with the status."""

    def handle(reader, send):
        line = b""
        while byte := reader.read(1):
            if byte == b"?":
                send(b"<Idle|WPos:0.000,0.000,0.000|FS:0.0,0>\r\n")
            elif byte == b"\n":
                heard.append(line)
                send(replies.pop(0))
                line = b""
            else:
                line += byte

    return handle


def test_the_emulator_says_ok_before_it_arrives_and_has_backlash():
    emulated = table(speed=100)
    with (
        TcpServer("127.0.0.1", 0, emulated.handle) as server,
        socket.create_connection(("127.0.0.1", server.port)) as line,
        line.makefile("rb") as reader,
    ):
        assert (reader.readline() + reader.readline()).strip().startswith(b"Grbl 1.1")
        line.sendall(b"G90 G0 X-40\n")
        assert reader.readline() == b"ok\r\n" and emulated.angles[0] > -39
        line.sendall(b"G4 P0.01\nG1 X0\n")
        assert reader.readline() == b"ok\r\n" and emulated.angles[0] == -39.5
        assert reader.readline() == b"error:22\r\n"


def test_a_move_returns_only_on_arrival_however_long_it_takes():
    emulated = table(speed=40)
    with connected(emulated.handle, "?timeout=0.5&x_scale=2") as driver:
        driver.move_to(20, 3)
        assert emulated.angles.tolist() == pytest.approx([40, 3])


def test_one_axis_is_sent_no_y():
    heard = []
    with connected(scripted([b"[MSG:Pgm End]\r\nok\r\n", b"ok\r\n"], heard), "?x_scale=-1") as driver:
        driver.move_to(12.5, 0)
    assert heard == [b"G90 G0 X-12.500", b"G4 P0.01"]


@pytest.mark.parametrize(
    ("replies", "why"),
    [
        ([b"error:9\r\n"], "'error:9' to 'G90 G0 X5.000': it is locked"),
        ([b"ok\r\n", b"ALARM:1\r\n"], "'ALARM:1' to 'G4 P0.01': it hit a limit switch"),
        ([b"ok\r\n", b"\r\nGrbl 1.1f ['$' for help]\r\n"], "it has restarted"),
        ([b"ok\r\n", b""], "no ok to 'G4 P0.01', and has not moved"),
        ([b"ok\r\n"] * 4, "stands at 5° after 'G90 G0 X9.000'"),
    ],
)
def test_a_fault_names_the_command_the_reply_and_the_remedy(replies, why):
    with (
        connected(scripted(list(replies), []), "?timeout=0.4") as driver,
        pytest.raises(DeviceError, match=why),
    ):
        driver.move_to(5, 0)
        driver.move_to(9, 0)


def test_a_limit_switch_ends_the_move():
    with connected(table(reach_deg=30).handle) as driver:
        with pytest.raises(DeviceError, match=r"(?i)alarm"):
            driver.move_to(90, 0)
        assert driver.stop() is None


def test_stop_halts_a_move_and_tells_where():
    emulated = table(speed=20)
    with connected(emulated.handle) as driver:
        driver.move_to(1, 0)
        driver._command("G90 G0 X150")
        time.sleep(0.1)
        azimuth, _ = driver.stop()
        time.sleep(0.1)
        assert 1 < azimuth < 100 and emulated.angles[0] == pytest.approx(azimuth, abs=1e-3)


def test_probe_tells_grbl_from_another_device():
    with TcpServer("127.0.0.1", 0, table().handle) as server:
        assert "Idle" in cli("probe", f"grbl:socket://127.0.0.1:{server.port}").out
    with TcpServer(
        "127.0.0.1", 0, lambda reader, send: [send(b"what?\n") for _ in iter(lambda: reader.read(1), b"")]
    ) as server:
        assert (
            "not as GRBL 1.1 does" in cli("probe", f"grbl:socket://127.0.0.1:{server.port}?timeout=0.3").err
        )
