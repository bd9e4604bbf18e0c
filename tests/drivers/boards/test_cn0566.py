"""The driver, and Analog Devices' own client, against the IIOD emulator. Every URI here is a loopback one."""

import csv
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from beamrig_drivers.boards.cn0566 import Phaser
from beamrig_drivers.emulators.adar1000_iio import phase_entry
from beamrig_drivers.emulators.iiod import Device, Iiod
from beamrig_drivers.emulators.tcp import TcpServer
from beamrig_drivers.receivers import pluto, sampled
from beamrig_drivers.registry import front_end
from beamrig_profiles import DeviceError, InputError, load_profile
from rigs.emulators import (
    ONE_PATH,
    PHASER,
    amplitude,
    emulators,
    experiment,
    hear,
    opened,
    pyadi_iio,
    response,
    run_on,
)
from rigs.links import eventually
from support import BEAMRIG, cli, sets, shared

adi = pyadi_iio()
BOARD = load_profile("cn0566")
KEYS = sets({"bs.profile": "hb100", "ms.profile": "cn0566", **ONE_PATH})
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def without_pauses(monkeypatch):
    monkeypatch.setattr(adi.cn0566, "sleep", lambda seconds: None)
    monkeypatch.setattr(pluto, "_GAIN_S", 0)
    monkeypatch.setattr(sampled, "_SEARCH_SLOTS", 2)


def receiving(served):
    return served.ms.board.weights().any()


def lab_script(served, manual=True):
    """The vendor's classes as a user sets them up, with the source 1 MHz from the centre."""
    uri = served.ms.uri.removeprefix("cn0566:")
    assert uri.startswith("ip:127.0.0.1:")
    phaser, sdr = adi.cn0566.CN0566(uri=uri), adi.ad9361(uri=uri)
    phaser.configure("rx")
    phaser.lo, sdr.rx_lo, sdr.rx_buffer_size = 10.525e9 - 17.3e6 + 2.201e9, 2_200_000_000, 4096
    for element in range(8):
        phaser.set_chan_gain(element, 127)
    phaser.set_beam_phase_diff(0)
    if manual:
        sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = 30
    return phaser, sdr


def strength(sdr):
    return amplitude(np.stack(sdr.rx(), axis=1))


def test_the_emulator_is_as_stale_and_as_strict_as_the_board():
    with emulators(experiment(), power_db=60) as served:
        phaser, sdr = lab_script(served)
        full = strength(sdr)[0]
        assert full == pytest.approx(4 * 4 * 1000 / 64, rel=0.05)
        phaser.set_all_gain(32)  # which strobes the transmit side
        assert [round(strength(sdr)[0] / full, 1) for _ in range(6)] == [1] * 6
        phaser.latch_rx_settings()
        assert [round(4 * strength(sdr)[0] / full) for _ in range(6)] == [4, 4, 4, 4, 1, 1]
        sdr.rx_buffer_size = 1024
        assert len(sdr.rx()[0]) == 4096
        with pytest.raises(OSError, match="busy"):
            sdr._rxadc.set_kernel_buffers_count(1)
        sdr.rx_destroy_buffer()
        assert len(sdr.rx()[0]) == 1024
        sdr.rx_destroy_buffer()
        with pytest.raises(OSError, match="Invalid"):
            phaser.elements[1].save_rx_beam(500, False, 127, 0)


def test_the_emulator_has_the_kernels_phase_lookup():
    grid = [divmod(2_812_500 * step, 10**6) for step in range(128)]
    assert [phase_entry(*angle) for angle in grid] == [(step, step) for step in range(128)]
    assert phase_entry(359, 0) == (127, 0)
    wrong = [phase_entry(-whole, part)[0] != -step % 128 for step, (whole, part) in enumerate(grid)]
    assert 25 < sum(wrong) < 40
    with emulators(experiment()) as served:
        element = lab_script(served)[0].elements[7]
        for text, q in (("2.812500", 0x21), ("1.500000", 0x21), ("1.5", 0x20)):
            element.save_rx_beam(3, False, 127, text)
            assert served.ms.board.chips[0].memory[0x1030:0x1033] == bytes([0xFF, 0x3F, q])


def test_the_emulator_and_the_profile_have_the_boards_wiring():
    with shared("data/tables/cn0566_element_map.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert BOARD.connected.argmax(axis=1).tolist() == [int(row["sdr_rx_index"]) for row in rows]
    with emulators(experiment(), power_db=70, errors=np.arange(1, 9) / 8) as served:
        phaser, sdr = lab_script(served)
        for number, row in enumerate(rows, 1):
            for chip in phaser.devices.values():
                for port, channel in enumerate(chip.channels, 1):
                    channel.rx_enable = (chip.chip_id, str(port)) == (
                        row["chip_label"],
                        row["chip_channel_1based"],
                    )
            assert strength(sdr)[int(row["sdr_rx_index"])] == pytest.approx(number * 24.7, rel=0.05)
            sdr.rx_destroy_buffer()


@slow
@pytest.mark.parametrize("mirrored", "01")
def test_samples_are_fresh_unmirrored_and_in_units_of_the_noise(mirrored):
    gains = np.arange(1, 9) / 8 * response(BOARD, 10)
    with emulators(experiment(), ms=f"{PHASER}?mirrored={mirrored}", power_db=50, errors=gains) as served:
        with opened(f"{served.ms.uri}?length=2048", BOARD) as device:
            alone = [abs(hear(device, BOARD, weights).sum()) for weights in np.eye(8)]
            assert alone == pytest.approx(abs(gains) * 10**2.5 / np.sqrt(2), rel=0.12)
            upper, lower = hear(device, BOARD, np.ones(8))
            assert upper / lower == pytest.approx(gains[4:].sum() / gains[:4].sum(), rel=0.05)
            served.ms.board._source_hz += 1e9
            noise = [hear(device, BOARD, np.ones(8), code=24) for _ in range(60)]
            assert np.mean(np.abs(noise) ** 2) == pytest.approx(4, rel=0.3)
        assert not receiving(served)


def test_the_driver_gets_a_buffer_of_its_own_size_from_after_the_strobe():
    with (
        emulators(experiment(), power_db=50) as served,
        opened(f"{served.ms.uri}?length=1024", BOARD) as device,
    ):
        sizes = [abs(hear(device, BOARD, weight * np.ones(8))[0]) for weight in (1, 0.25, 1)]
    assert sizes == pytest.approx(4 * 10**2.5 / 2 * np.array([1, 0.25, 1]), rel=0.15)


def test_a_run_finds_the_source_and_replays_exactly(tmp_path):
    with emulators(experiment(), aoa=-28, power_db=45) as served:
        result = cli("run", *KEYS, "--ms", served.ms.uri, "--out", tmp_path, "--json").json
        facts = cli("probe", served.ms.uri, "--json").json
    assert result["detected"] and result["paths"][0]["aoa_deg"] == pytest.approx(-28, abs=1)
    assert result["training_snr_db"] + result["paths"][0]["gain_db"] == pytest.approx(45, abs=0.7)
    assert result["rate_measured"] is result["rate_true"] is None
    assert cli("replay", tmp_path, "--json").json == result
    assert facts["state"].startswith("RF off") and "Pluto" in facts["samples"]


def test_a_newcomer_needs_no_training_key_and_is_told_of_one_that_cannot_work(tmp_path):
    with emulators(experiment()) as served:
        ends = ["--bs", "source:", "--ms", served.ms.uri]
        command = ["run", "--set", "bs.profile=horn", *ends, "--out", tmp_path]
        assert 'set ms.profile = "cn0566"' in cli(*command).err
        outcome = cli(*command, "--set", "ms.profile=cn0566", "--set", "training.coherent=true")
        assert outcome.status == 2 and not receiving(served) and not any(tmp_path.iterdir())
        assert "set training.coherent = false" in outcome.err
        assert cli(*command, "--set", "ms.profile=cn0566", "--json").json["detected"]


def test_a_second_controller_is_refused_before_it_changes_anything():
    with emulators(experiment()) as served, opened(served.ms.uri, BOARD) as device:
        before = [bytes(chip.memory) for chip in served.ms.board.chips]
        outcome = cli("run", *KEYS, "--ms", served.ms.uri)
        assert outcome.status == 3 and "in use" in outcome.err
        assert [bytes(chip.memory) for chip in served.ms.board.chips] == before
        served.ms.board.chips[1].reset()
        with pytest.raises(DeviceError, match="no longer receiving"):
            device.status()


def test_an_absent_board_another_board_and_a_missing_extra_are_told_apart(monkeypatch):
    with socket.socket() as unused, emulators(experiment()) as served:
        unused.bind(("127.0.0.1", 0))
        nowhere = f"ip:127.0.0.1:{unused.getsockname()[1]}"
        assert "no board answers" in cli("run", *KEYS, "--ms", f"cn0566:{nowhere}").err
        assert "the Pluto of ms" in cli("run", *KEYS, "--ms", f"{served.ms.uri}?pluto={nowhere}").err
        with TcpServer("127.0.0.1", 0, Iiod([Device("ad7291", [])], served.lock, list).handle) as other:
            outcome = cli("run", *KEYS, "--ms", f"cn0566:ip:127.0.0.1:{other.port}")
        assert outcome.status == 3 and "another board: it lacks BEAM0, BEAM1, adf4159" in outcome.err
        monkeypatch.setitem(sys.modules, "adi", None)
        outcome = cli("run", *KEYS, "--ms", served.ms.uri)
        assert outcome.status == 2 and 'pip install ".[iio]"' in outcome.err


def test_the_server_outlives_malformed_requests():
    with emulators(experiment()) as served:
        place = "127.0.0.1", int(served.ms.uri.rpartition(":")[2])
        with socket.create_connection(place) as line, line.makefile("rb") as reader:
            for request, reply in (
                (b"\xff\xfe", -22),
                (b"READ nothing phase", -19),
                (b"READ BEAM0 INPUT voltage9 phase", -2),
                (b"READ BEAM0 rx_load_spi", -13),
                (b"READBUF cf-ad9361-lpc 16", -9),
                (b"OPEN cf-ad9361-lpc 99999999999 0000000f", -22),
                (b"WRITE BEAM0 INPUT voltage0 hardwaregain 4\r\n128\0", -22),
                (b"WRITE adf4159 OUTPUT altvoltage0 frequency 4\r\nnan\0", -22),
            ):
                line.sendall(request + b"\r\n")
                assert int(reader.readline()) == reply
            line.sendall(b"WRITE BEAM0 reset 99999999999\r\n")
            assert reader.read() == b""
        assert cli("probe", served.ms.uri).status == 0
        served.check()


@slow
@pytest.mark.parametrize("aoa", [-45, -30, -12, 0, 7, 22, 45])
def test_the_source_is_found_within_2_degrees(aoa):
    trial = experiment("horn")
    with emulators(
        trial, ms=f"{PHASER}?offset={aoa}e6&mirrored={aoa % 2}", aoa=aoa, seed=aoa + 100, power_db=40
    ) as served:
        assert run_on(served, trial).paths[0].aoa_deg == pytest.approx(aoa, abs=2)


@slow
@pytest.mark.parametrize("strategy", ["compressive", "posterior", "exhaustive"])
def test_the_other_strategies_find_it_too(strategy):
    trial = experiment(training__strategy=strategy)
    with emulators(trial, aoa=-40) as served:
        assert run_on(served, trial).paths[0].aoa_deg == pytest.approx(-40, abs=2)


@slow
def test_a_strong_source_lowers_the_gain():
    with emulators(experiment(), aoa=15, power_db=86) as served:
        assert run_on(served, experiment()).paths[0].aoa_deg == pytest.approx(15, abs=2)


@slow
@pytest.mark.parametrize(
    ("options", "power_db", "kind", "why"),
    [
        ("", -60, DeviceError, "hears no signal"),
        ("", 125, DeviceError, "the capture clips"),
        ("?offset=-200e6", 30, InputError, r"carrier_hz = 10.325e9 and array.spacing_wavelengths = 0.4822"),
    ],
)
def test_silence_clipping_and_another_carrier_end_with_rf_off(options, power_db, kind, why):
    with emulators(experiment(), ms=PHASER + options, power_db=power_db) as served:
        with pytest.raises(kind, match=why):
            run_on(served, experiment())
        assert not receiving(served)


@slow
def test_a_dead_board_fails_within_10_s():
    with emulators(experiment()) as served, opened(served.ms.uri, BOARD) as device:
        hear(device, BOARD, np.ones(8))
        with served.lock:
            began = time.monotonic()
            with pytest.raises(DeviceError, match="silent for 2 s"):
                hear(device, BOARD, -np.ones(8))
            device.close()
            assert time.monotonic() - began < 10


@slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_the_receivers_are_off_after_a_signal_or_else_at_the_next_open(name, tmp_path):
    with emulators(experiment()) as served:
        command = [*BEAMRIG, "calibrate", *KEYS, "--end", "ms", "--out", "ms.json", "--ms", served.ms.uri]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as process:
            eventually(lambda: receiving(served), seconds=60)
            process.send_signal(getattr(signal, name))
            assert "Traceback" not in process.stderr.read()
        assert (process.returncode, receiving(served)) == ((-9, True) if name == "SIGKILL" else (130, False))
        device = front_end(served.ms.uri, "ms")
        device.open(BOARD, "rx")
        assert not receiving(served)
        device.close()


def test_a_pluto_that_a_radar_script_left_in_tdd_is_taken_out_of_it():
    with emulators(experiment(), power_db=50) as served:
        served.ms.board.leave_in_tdd()
        with pytest.raises(OSError, match="timed out"):
            lab_script(served)[1].rx()
        with opened(served.ms.uri, BOARD) as device:
            assert abs(hear(device, BOARD, np.ones(8))[0]) == pytest.approx(4 * 10**2.5, rel=0.15)


@slow
def test_the_search_keeps_the_oscillator_within_adis_range(monkeypatch):
    tuned, set_lo = [], Phaser.set_lo
    monkeypatch.setattr(Phaser, "set_lo", lambda board, hz: (tuned.append(hz), set_lo(board, hz)))
    with emulators(experiment(), ms=f"{PHASER}?offset=160e6") as served:
        with pytest.raises(InputError, match=r"source is at 10\.685 GHz"):
            run_on(served, experiment())
        assert max(tuned) <= 12.7e9 and min(tuned) > 11.5e9
