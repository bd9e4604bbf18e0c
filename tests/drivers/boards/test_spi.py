import gc
import signal
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from beamrig_drivers import Schedule
from beamrig_drivers.boards.adar1000 import Adar1000s
from beamrig_drivers.boards.eder import Eder
from beamrig_drivers.boards.steered import Steered
from beamrig_drivers.emulators.chips import Adar1000Board, EderBoard
from beamrig_drivers.emulators.tcp import TcpServer
from beamrig_drivers.registry import front_end
from beamrig_drivers.transports import spi
from beamrig_profiles import DeviceError, InputError, load_profile
from rigs.emulators import ADAR, EDER, beams_of, emulators, experiment, opened, response, run_on, slot
from support import BEAMRIG, SAMPLES, cli, sets

ARRAY, SIVERS = load_profile("adar1000-16"), load_profile("eder")
WIRE = "zmq:tcp://127.0.0.1:0"
BOTH = pytest.mark.parametrize("profile", [ARRAY, SIVERS], ids=["adar1000", "eder"])


class Rig:
    """A driver joined straight to an emulator's chips. `fault` may change what goes out."""

    lines = 2

    def __init__(self, profile, wired_as=None, fault=lambda data: [data]):
        self.profile, self.fault, self.sent = profile, fault, []
        if profile.board.chip == "eder":
            self.chips, self.device = EderBoard(wired_as or profile), Steered(Eder(self, "it"))
        else:
            self.chips, self.device = Adar1000Board(wired_as or profile), Steered(Adar1000s(self, "it"))
            self.chips.bias_transmitters()

    def open(self):
        pass

    def close(self):
        pass

    def transfer(self, line, data):
        self.sent.append(data)
        return [bytes(len(data)), *(self.chips.transfer(line, part) for part in self.fault(data))][-1]

    def start(self, direction="tx"):
        self.direction = direction
        self.device.open(self.profile, direction)
        self.device.set_rf(True)
        return self

    def acting(self, weights, entry=None):
        beams = beams_of(self.profile, [weights])
        if entry is not None:
            self.device.store(np.array([entry]), beams)
        self.device.load(slot(beams) if entry is None else slot(None, entry))
        return self.chips.weights(self.direction)


def rewired(profile, **board):
    return profile.model_copy(update={"board": profile.board.model_copy(update=board)})


@BOTH
@pytest.mark.parametrize("direction", ["tx", "rx"])
def test_written_and_recalled_beams_act_on_the_right_elements(profile, direction):
    rig, random = Rig(profile).start(direction), np.random.default_rng(3)
    for entry in (None, 0, profile.rf.table_depth - 1, None, 5):
        weights = random.uniform(0.3, 1, 16) * np.exp(2j * np.pi * random.random(16))
        assert rig.acting(weights, entry) == pytest.approx(weights, abs=0.1)
        assert not rig.chips.weights("tx" if direction == "rx" else "rx").any()
    rig.device.close()
    assert not rig.chips.weights(direction).any()


def test_no_entry_of_the_phase_table_is_empty_or_out_of_place():
    rig = Rig(ARRAY).start()
    for turns in np.exp(2j * np.pi * np.arange(128) / 128).reshape(8, 16):
        ratio = rig.acting(turns, 0) / turns
        assert abs(np.angle(ratio, deg=True)).max() < 3.2 and abs(abs(ratio) - 1).max() < 0.07


@BOTH
def test_a_beam_points_to_its_own_side(profile):
    weights = Rig(profile).start().acting(response(profile, 30).conj(), 1)
    assert abs(weights @ response(profile, 30)) > 15 and abs(weights @ response(profile, -30)) < 1


@pytest.mark.parametrize("board", [{"upper_field": "q"}, {"element_order": "falling"}])
def test_the_eders_disputed_settings_mirror_the_beam_unless_they_match(board):
    other, aimed = rewired(SIVERS, **board), response(SIVERS, 30).conj()
    assert abs(Rig(SIVERS, other).start().acting(aimed) @ response(SIVERS, -30)) > 15
    assert abs(Rig(other).start().acting(aimed) @ response(SIVERS, 30)) > 15


def test_an_element_of_weight_0_is_off_and_rotated_channels_show():
    rotated = rewired(ARRAY, channel_of_element=(1, 2, 3, 0) * 4)
    for wired_as, element in ((ARRAY, 6), (rotated, 5)):
        assert np.flatnonzero(Rig(ARRAY, wired_as).start().acting(np.eye(16)[6], 0)).tolist() == [element]


def test_chips_past_four_take_a_second_select_line():
    far = rewired(ARRAY, chip_of_element=tuple(np.repeat([0, 3, 4, 6], 4).tolist()))
    assert Rig(far).start("rx").acting(response(far, 20), 7) == pytest.approx(response(far, 20), abs=0.1)


def test_a_ram_entry_split_across_chip_selects_is_lost_and_the_read_back_tells():
    def split(data):
        header = int.from_bytes(data[:2], "big")
        if header & 0x9000 != 0x1000:
            return [data]
        return [(header + place).to_bytes(2, "big") + bytes([value]) for place, value in enumerate(data[2:])]

    with pytest.raises(DeviceError, match="beam RAM of chip 0 reads back 000000"):
        Rig(ARRAY, fault=split).start().acting(np.ones(16), 0)


@pytest.mark.parametrize(("lost", "entry"), [(b"\x08\x28\x02", None), (b"\x08\x28\x02", 1), (b"\xff", 1)])
def test_nothing_acts_without_the_strobe_or_the_fetchs_clocks(lost, entry):
    rig = Rig(ARRAY).start()
    before = rig.acting(np.ones(16), 0)
    rig.fault = lambda data: [data] * (data != lost)
    assert (rig.acting(-np.ones(16), entry) == before).all()


def test_a_direct_beam_does_not_spoil_the_eders_last_row():
    rig = Rig(SIVERS).start()
    stored = rig.acting(np.ones(16), 63)
    rig.acting(-np.ones(16))
    rig.device.load(slot(None, 63))
    assert (rig.chips.weights("tx") == stored).all()


def test_the_eder_loses_a_write_without_its_closing_byte_and_the_read_back_tells():
    rig = Rig(SIVERS).start()
    rig.fault = lambda data: [data if data[1] & 7 == 4 else data[:-1]]
    with pytest.raises(DeviceError, match="does not read back"):
        rig.acting(1j * np.ones(16), 2)


@pytest.mark.parametrize(
    ("chip_id", "why"),
    [("ffffffff", "no chip answers"), ("12345678", "chip id is 0x12345678"), ("02711702", "revision A")],
)
def test_an_absent_eder_and_a_wrong_id_are_told_apart(chip_id, why):
    rig = Rig(SIVERS)
    rig.chips.memory[:4] = bytes.fromhex(chip_id)
    with pytest.raises(DeviceError, match=why):
        rig.start()
    assert len(rig.sent) == 1 or why == "revision A"  # an unknown chip is never written to


def test_a_missing_adar1000_is_named_and_the_others_are_turned_off():
    rig = Rig(ARRAY).start()
    rig.acting(np.ones(16))
    del rig.chips.chips[2]
    with pytest.raises(DeviceError, match="no ADAR1000 answers as chip 2,"):
        Steered(Adar1000s(rig, "it")).open(ARRAY, "tx")
    assert not rig.chips.weights("tx").any()


def test_transmit_bias_is_required_and_never_written():
    rig = Rig(ARRAY).start()
    rig.acting(np.ones(16))
    rig.device.close()
    rig.start("rx").device.close()
    assert {bytes(chip.memory[0x36:0x38]) for chip in rig.chips.chips.values()} == {b"\x2d\x06"}
    rig.chips.chips[1].reset()
    with pytest.raises(DeviceError, match="chip 1 has no transmit bias"):
        rig.start()


@BOTH
def test_a_power_cut_is_noticed(profile):
    rig = Rig(profile).start()
    assert rig.device.status().rf_on
    rig.chips = Rig(profile).chips
    with pytest.raises(DeviceError, match="lost its settings"):
        rig.device.status()


@BOTH
def test_a_forgotten_board_is_turned_off(profile):
    rig = Rig(profile).start()
    assert rig.acting(np.ones(16)).any()
    del rig.device
    gc.collect()
    assert not rig.chips.weights("tx").any()


def test_what_a_board_cannot_do_is_refused():
    device, beams = Rig(ARRAY).start().device, beams_of(ARRAY, [np.ones(16)])
    for action, why in (
        (lambda: device.load(slot(None, 3)), "holds no beam"),
        (lambda: device.load(slot(beams, 1)), "outside"),
        (lambda: device.store(np.array([121]), beams), "table of 121"),
        (lambda: device.arm(slot(beams)), "no trigger"),
        (lambda: device.load(Schedule(np.array([0]), np.array([0]), beams, np.ones((1, 1)))), "no data path"),
    ):
        with pytest.raises(DeviceError, match=why):
            action()


def test_spidev_is_opened_in_mode_0_and_for_one_controller(monkeypatch, tmp_path):
    pytest.importorskip("fcntl")
    chips, ports = EderBoard(SIVERS), []

    class SpiDev:
        def open(self, bus, device):
            file = (tmp_path / f"{bus}.{device}").open()
            self.fileno, self.close = file.fileno, file.close
            ports.append(self)

        def xfer2(self, values):
            return list(chips.transfer(0, bytes(values)))

    (tmp_path / "1.2").touch()
    monkeypatch.setitem(sys.modules, "spidev", SimpleNamespace(SpiDev=SpiDev))
    with opened("eder:/dev/spidev1.2?hz=2e6", SIVERS, "tx"):
        assert (ports[0].mode, ports[0].max_speed_hz) == (0, 2_000_000)
        assert "in use" in cli("probe", "eder:/dev/spidev1.2").err
        assert chips.memory[0x1C0] == 2
    assert cli("probe", "eder:/dev/spidev1.2", "--json").json["state"] == "RF off"
    assert "cannot open /dev/spidev1.3" in cli("probe", "eder:/dev/spidev1.3").err
    monkeypatch.setitem(sys.modules, "spidev", None)
    with pytest.raises(InputError, match=r'pip install "\.\[spi\]"'):
        front_end("eder:/dev/spidev1.2", "bs").open(SIVERS, "tx")


def test_the_emulators_socket_gives_its_sample_and_a_newer_one_is_refused():
    greeting, request, reply = map(bytes.fromhex, (SAMPLES / "spi-1.txt").read_text().splitlines())
    with emulators(experiment("eder", "horn"), EDER, WIRE) as served:
        place = "127.0.0.1", int(served.bs.uri.rpartition(":")[2])
        with socket.create_connection(place) as line, line.makefile("rb") as reader:
            line.sendall(request)
            assert reader.read(len(greeting + reply)) == greeting + reply
    with TcpServer("127.0.0.1", 0, lambda reader, send: send(spi.GREETING + b"\2\0")) as newer:
        assert "upgrade beamrig" in cli("probe", f"eder:socket://127.0.0.1:{newer.port}").err


@pytest.mark.parametrize(("name", "uri"), [("adar1000-16", ADAR), ("eder", EDER)])
def test_a_transmitter_that_only_steers_trains_records_and_replays(name, uri, tmp_path):
    trial = experiment(name, "horn", training__snr_db=30, training__coherent=True, bs__table_depth=20)
    with emulators(trial, uri, WIRE, aod=-37) as served:
        result = run_on(served, trial, out=tmp_path)
        facts = cli("probe", served.bs.uri, "--json").json
    assert result.paths[0].aod_deg == pytest.approx(-37, abs=1)
    assert result.paths[0].gain_db == pytest.approx(0, abs=0.5)
    assert result.rate_measured is None and "no data path" in result.warnings[0]
    assert cli("replay", tmp_path, "--json").json == result.to_json()
    assert (facts["profile"], facts["state"]) == (name, "RF off")


def test_ctrl_c_that_loses_a_reply_still_ends_with_rf_off(monkeypatch):
    receive = socket.socket.recv

    def interrupted(line, count):
        monkeypatch.undo()
        receive(line, count)
        raise KeyboardInterrupt

    with emulators(experiment("adar1000-16", "horn"), ADAR, WIRE) as served:
        with pytest.raises(KeyboardInterrupt), opened(served.bs.uri, ARRAY, "tx") as device:
            device.load(slot(beams_of(ARRAY, [np.ones(16)])))
            assert served.bs.board.weights("tx").all()
            monkeypatch.setattr(socket.socket, "recv", interrupted)
            device.status()
        assert not served.bs.board.weights("tx").any()


@pytest.mark.slow
def test_a_second_controller_is_refused_and_a_dead_board_gives_status_3_in_time():
    with emulators(experiment("eder", "horn"), EDER, WIRE) as served:
        with opened(served.bs.uri, SIVERS, "tx") as device:
            assert "in use" in cli("probe", served.bs.uri).err
            assert device.status().rf_on
        with served.lock:
            began = time.monotonic()
            outcome = cli("run", *sets({"bs.profile": "eder"}), "--bs", served.bs.uri, "--ms", served.ms.uri)
            assert outcome.status == 3 and "stopped answering" in outcome.err
            assert time.monotonic() - began < 10


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_rf_is_off_after_a_signal_or_else_at_the_next_open(name):
    keys = {
        "bs.profile": "adar1000-16",
        "ms.profile": "horn",
        "training.strategy": "compressive",
        "training.slots": 100_000,
    }
    with emulators(experiment("adar1000-16", "horn"), ADAR, WIRE) as served:

        def radiating():
            with served.lock:
                return served.bs.board.weights("tx").any()

        command = [*BEAMRIG, "run", *sets(keys), "--bs", served.bs.uri, "--ms", served.ms.uri]
        with subprocess.Popen(
            command,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while not radiating():
                assert process.poll() is None
                time.sleep(0.01)
            process.send_signal(getattr(signal, name))
        assert process.returncode == (-9 if name == "SIGKILL" else 130)
        assert radiating() == (name == "SIGKILL")
        device = front_end(served.bs.uri, "bs")
        device.open(ARRAY, "tx")
        assert not radiating()
        device.close()


def test_the_phasers_chips_are_driven_on_two_select_lines_at_address_0():
    phaser = load_profile("cn0566")
    rig = Rig(phaser).start("rx")
    assert rig.acting(response(phaser, 20), 7) == pytest.approx(response(phaser, 20), abs=0.1)
    assert not any(data[0] & 0x60 for data in rig.sent if data[0] & 0x10 and len(data) > 1)


def test_an_eder_b_mmf_opens_and_an_unknown_one_is_not_blamed_on_the_wiring():
    rig = Rig(SIVERS)
    rig.chips.memory[:4] = bytes.fromhex("02741812")
    assert rig.start().acting(np.ones(16), 3) == pytest.approx(np.ones(16), abs=0.05)
    rig.device.close()
    rig.chips.memory[:4] = bytes.fromhex("02751901")
    with pytest.raises(DeviceError, match="does not know"):
        rig.start()
