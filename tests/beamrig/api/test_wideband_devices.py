"""A wideband run in process, across links, from its recording and on a network analyser; and who refuses one."""

import contextlib
import csv

import numpy as np
import pytest

from beamrig.link.steps import open_link
from beamrig.protocol.requests import Listen, Transmit
from beamrig_drivers.emulators.serving import serving
from beamrig_drivers.simulator import simulated_link
from beamrig_profiles import encode_beams
from beamrig_profiles.codes import rf_weights
from rigs.links import SOCKET, ZMQ
from rigs.trials import planned
from support import cli, sets

BAND = {"band.subcarriers": 8, "band.width_hz": 1e9}
SMALL = BAND | {
    "bs.elements": 16,
    "ms.elements": 8,
    "channel.max_delay_ns": 5,
    "training.paths": 1,
    "training.resolution": 32,
    "precoding.pilots": 32,
}
TEXT_PATH = "aod_deg,aoa_deg,gain_db,delay_ns\n20,0,0,3.3\n"


@contextlib.contextmanager
def served(keys, bs=SOCKET, ms=ZMQ, receiver=None):
    """The devices' URIs, as options of `run`."""
    plan, scenario = planned(keys)
    with serving((bs, ms), (plan.bs.profile, plan.ms.profile), scenario.truth().scene, 30, receiver) as link:
        yield link, [word for name, uri in link.uris.items() for word in (f"--{name}", uri)]
        link.check()


def test_listen_gives_each_subcarrier_its_own_channel_and_noise():
    (plan, scenario), draw, rows = planned(SMALL), np.random.default_rng(0), np.arange(200)
    truth, ends = scenario.truth(), (plan.bs, plan.ms)
    bs, ms = (
        encode_beams(end.profile, np.exp(7j * draw.random((200, end.elements, end.chains)))) for end in ends
    )
    with open_link(plan, *simulated_link(plan.bs.profile, plan.ms.profile, truth.scene)) as link:
        samples = link.sequencer.measure("training", Transmit(bs, rows, 20.0), Listen(ms, rows))
    heard, sent = rf_weights(plan.ms.profile, ms.phase, ms.gain), plan.bs.shapes(bs).weights
    noise = (
        (samples - 10 * np.einsum("smc,kmb,sb->skc", heard, truth.channel, sent))
        .swapaxes(0, 1)
        .reshape(8, -1)
    )
    assert noise @ noise.conj().T / noise.shape[1] / 8 == pytest.approx(np.eye(8), abs=0.2)


@pytest.mark.parametrize("mode", ["burst", pytest.param("stepped", marks=pytest.mark.slow)])
def test_links_and_a_replay_give_the_run_in_process(tmp_path, mode):
    keys = SMALL | {"emulator.linewidth_hz": 10, "link.mode": mode}
    own = cli("run", *sets(keys), "--json").json
    with served(keys) as (_, options):
        assert cli("run", *sets(keys), *options, "--out", tmp_path / "r", "--json").json == own
    assert cli("replay", tmp_path / "r", "--json").json == own and own["rate_true"] > 0.5 * own["rate_ideal"]


def test_a_narrowband_run_on_a_wideband_emulator_is_that_of_its_carrier():
    narrow = SMALL | {"band.subcarriers": 1}
    with served(SMALL) as (_, options):
        assert cli("run", *sets(narrow), *options, "--json").json == cli("run", *sets(narrow), "--json").json


def on_instrument(folder, model):
    (folder / "paths.csv").write_text(TEXT_PATH)
    keys = {"bs.profile": "adar1000-16", "ms.profile": "horn", "channel.file": folder / "paths.csv"}
    receiver = f"visa:TCPIP::127.0.0.1::0::SOCKET?model={model}"
    keys |= BAND | {"training.strategy": "beam_sweep", "training.snr_db": 30}
    return keys, served(keys, "adar1000:socket://127.0.0.1:0", None, receiver)


@pytest.fixture
def pure_python_visa(monkeypatch):
    pytest.importorskip("pyvisa_py")
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")


@pytest.mark.parametrize(
    "model",
    ["keysight-pna", *(pytest.param(name, marks=pytest.mark.slow) for name in ("rs-zna", "copper-mountain"))],
)
def test_a_network_analysers_points_are_the_subcarriers(tmp_path, model, pure_python_visa):
    keys, bench = on_instrument(tmp_path, model)
    with bench as (link, options):
        before = dict(link.receiver.board.state)
        result = cli("run", *sets(keys), *options, "--out", tmp_path / "r", "--json").json
        assert link.receiver.board.state == before
    path = result["paths"][0]
    assert result["detected"] and path["aod_deg"] == pytest.approx(20, abs=3)
    assert path["delay_ns"] == pytest.approx(3.3, abs=0.2)
    assert cli("replay", tmp_path / "r", "--json").json == result
    with (tmp_path / "r/readings.csv").open() as file:
        offsets_hz = [float(row["offset_hz"]) for row in csv.DictReader(file) if row["slot"] == "0"]
    assert offsets_hz == [125e6 * k for k in range(-4, 4)]


def test_a_power_meter_refuses_a_band(tmp_path, pure_python_visa):
    keys, bench = on_instrument(tmp_path, "rs-fsw")
    with bench as (_, options):
        outcome = cli("run", *sets(keys), *options)
    assert (
        outcome.status == 3 and "rs-fsw, is narrowband" in outcome.err and "network analyser" in outcome.err
    )


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (["calibrate", "--end", "ms"], "calibrate"),
        (["pattern", "--end", "ms"], "pattern"),
        (["track"], "track"),
        (["run", "--set", "training.strategy=posterior"], "the strategy posterior"),
    ],
)
def test_what_stays_narrowband_says_so(tmp_path, arguments, name):
    outcome = cli(*arguments, *sets(BAND), "--out", tmp_path / "out")
    assert outcome.status == 2 and f"{name} is narrowband" in " ".join(outcome.err.split())
    assert not (tmp_path / "out").exists()
