"""`beamrig conform` passes devices that obey the protocol, and minds RF and other controllers."""

import json
import re
import socket
import time

import pytest

from beamrig_drivers.conformance.checker import Checker
from beamrig_drivers.conformance.verdicts import RULES
from beamrig_drivers.registry import front_end
from beamrig_drivers.wire.messages import DeviceLimits
from rigs.firmware import SANITIZED, SMALL, make, on_host, small
from rigs.links import BAND, MS, ROUTES, SOCKET, ZMQ, hello, ready, serve_command, served
from support import ROOT, cli

slow = pytest.mark.slow
LIMITS = DeviceLimits(lease_ms=300, stage_bytes=20_000)


def outcomes(uri, *arguments):
    outcome = cli("conform", uri, "--json", *arguments)
    report = json.loads(outcome.out)
    assert [rule for rule in report["rules"] if rule["outcome"] == "fail"] == []
    assert (outcome.status, report["left_rf_off"]) == (0, True)
    assert (hello(uri).leased, hello(uri).rf_on) == (False, False)
    return {rule["rule"] for rule in report["rules"] if rule["outcome"] == "skipped"}, report


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    return make(small(tmp_path_factory.mktemp("host")), "host")


def test_it_knows_every_rule_of_the_manual():
    page = (ROOT / "docs/reference/wire.md").read_text(encoding="utf-8")
    assert re.findall(r"^- \*\*([A-Z]\d+)\.\*\*", page, re.MULTILINE) == list(RULES)


def test_the_emulator_keeps_the_rules_that_take_no_waiting():
    with served(ZMQ, limits=DeviceLimits(stage_bytes=20_000)) as (_, ms):
        assert outcomes(ms.uri, "--allow-rf", "--rule", "F,G,O,T,L,C")[0] == {"C1"}


@slow
@pytest.mark.parametrize("route", ROUTES)
def test_the_emulator_conforms(route):
    with served(route, limits=LIMITS, clocks=lambda: time.monotonic) as (bs, ms):
        assert outcomes(bs.uri, "--allow-rf")[0] == {"C2", "C3", "C4", "C5", "C6", "C7"}
        assert outcomes(ms.uri, "--allow-rf")[0] == {"C1"}


def test_the_wideband_emulator_keeps_the_rules_of_the_band():
    with served(ZMQ, limits=DeviceLimits(stage_bytes=20_000), band=BAND) as (bs, ms):
        assert outcomes(bs.uri, "--rule", "B,G1,O1")[0] == {"B4"}
        assert outcomes(ms.uri, "--allow-rf", "--rule", "B,G1,O1")[0] == {"B3"}


@slow
def test_wideband_firmware_conforms(tmp_path):
    with on_host(make(small(tmp_path, "--set", "band.subcarriers=33"), "host", SANITIZED)) as uri:
        assert outcomes(uri, "--allow-rf")[0] == set()


@slow
def test_the_served_reference_link_conforms():
    with serve_command(SOCKET, ZMQ) as (_, (_, bs, _, ms)):
        assert outcomes(bs)[1]["name"] == "paper-bs"
        assert outcomes(ms, "--allow-rf")[0] == {"C1"}


@slow
def test_the_firmware_conforms_and_radiates_only_when_it_may(binary, tmp_path):
    log = tmp_path / "log"
    with on_host(binary, "--log", log) as uri:
        skipped, report = outcomes(uri)
        assert skipped == {"S8", "O5", "C3", "C4", "C5"} <= set(report["skipped_for_rf"])
        assert set(re.findall("^rf .*", log.read_text(), re.MULTILINE)) == {"rf off"}
        assert "--allow-rf checks them" in cli("conform", uri, "--rule", "s8").out
        assert outcomes(uri, "--allow-rf")[0] == set()
    radiating, applied, radiated = False, None, set()
    for line in log.read_text().splitlines():
        radiating = line == "rf tx" if line.startswith("rf") else radiating
        applied = line if line.startswith("apply") else applied
        radiated |= {applied} if radiating else set()
    assert radiated == {"apply tx -1 -30000" + " 0" * 28}
    assert not radiating


@slow
@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({"table_depth = 12": "table_depth = 0"}, ["--burst-slots", 0, "--stage-bytes", 32]),
        ({"table_depth = 12": "table_depth = 1"}, ["--burst-slots", 1, "--stage-bytes", 32]),
        ({"gain_bits = 2": 'gain_bits = 8\nconnection = "subarrays"'}, ["--frame-bytes", 16384]),
        ({"elements = 6": "elements = 300", "slot = 2": "slot = 256"}, ["--stage-bytes", 2000]),
    ],
    ids=["bare", "least", "wide states", "large"],
)
def test_firmware_of_other_shapes_conforms(tmp_path, changes, arguments):
    text = SMALL
    for old, new in changes.items():
        text = text.replace(old, new)
    with on_host(make(small(tmp_path, *arguments, text=text), "host", SANITIZED)) as uri:
        assert outcomes(uri, "--allow-rf")[1]["passed"] >= 34


@slow
def test_an_interrupt_leaves_rf_off(binary, monkeypatch):
    def interrupted(checker):
        rf_on(checker)
        raise KeyboardInterrupt

    rf_on = Checker.rf_on
    monkeypatch.setattr(Checker, "rf_on", interrupted)
    with on_host(binary) as uri:
        assert cli("conform", uri, "--allow-rf", "--rule", "O5").status == 130
        assert (hello(uri).leased, hello(uri).rf_on) == (False, False)


def test_it_leaves_another_controller_alone():
    with served(ZMQ) as (_, ms), ready(front_end(ms.uri, "ms"), MS) as owner:
        outcome = cli("conform", ms.uri)
        assert (outcome.status, "in use by another controller" in outcome.err) == (3, True)
        assert owner.status().rf_on


def test_silence_is_a_device_fault_and_a_wrong_rule_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        uri = f"serial:socket://127.0.0.1:{mute.getsockname()[1]}?timeout=0.1"
        outcome = cli("conform", uri, "--json")
        assert (outcome.status, outcome.out, "nothing came" in outcome.err) == (3, "", True)
        assert cli("conform", uri, "--rule", "Z9").status == 2
