"""The host's link: its predicted time against the bytes that a run really sends, and what it does to a verdict."""

import json
import threading

import pytest

import beamrig
from beamrig_drivers.simulator import simulated_link
from beamrig_drivers.transports.frames import Parser
from beamrig_drivers.wire.client import WireFrontEnd
from beamrig_drivers.wire.messages import Op
from beamrig_drivers.wire.responder import Responder
from rigs.timings import TIMES, board, broken, rule_file, small_link, statuses, timing
from rigs.trials import planned
from support import cli, sets

STEPPED, SERIAL = {"link.mode": "stepped"}, {"link.baud": 115200}


def hosted(folder, **boards):
    return small_link(folder, **boards) | {"timing.host": True}


class Line:
    """A transport straight to a device, which notes each request's operation and its bytes both ways."""

    uri, timeout_s, advice = "line", 4, ""

    def __init__(self, responder, baud, log):
        self.byte_s, self._responder, self._log, self._replies = 10 / baud, responder, log, b""
        self.open = responder.boot

    def close(self):
        pass

    def send(self, data):
        (request,) = Parser().feed(data)
        self._replies += (reply := self._responder.answer(request))
        if threading.current_thread() is threading.main_thread():  # and so no renewal of the lease
            self._log.append((request.kind, len(data) + len(reply)))

    def receive(self, timeout_s):
        replies, self._replies = self._replies, b""
        return replies


def run_over_lines(link, baud=115200, out=None):
    """The result, and the bytes of each request after the one that reads the clock, up to the report's."""
    (plan, scenario), log = planned(link), []
    boards = plan.bs.profile, plan.ms.profile
    ends = zip(simulated_link(*boards, scenario.truth().scene), boards, ("tx", "rx"), strict=True)
    bs, ms = (
        WireFrontEnd(Line(Responder(*end, clock=lambda: 0, band=plan.band), baud, log), end[2])
        for end in ends
    )
    result, (kinds, sizes) = beamrig.run(plan.experiment, bs=bs, ms=ms, out=out), zip(*log, strict=True)
    return result, sizes[kinds.index(Op.STATUS) + 1 : len(kinds) - kinds[::-1].index(Op.TURN) + 1]


@pytest.mark.parametrize(
    ("keys", "baud"),
    [
        ({}, 115200),
        (STEPPED, 115200),
        ({"band.subcarriers": 200}, 115200),
        (STEPPED | {"training.loading": "direct"}, 921600),
        ({"bs.table_depth": 1, "ms.table_depth": 0}, 115200),
        ({"training.strategy": "exhaustive", "training.resolution": 24, "bs.table_depth": 20}, 9600),
        ({"training.strategy": "compressive", "training.slots": 40, "training.loading": "direct"}, 19200),
    ],
)
def test_the_prediction_is_the_bytes_and_requests_of_a_run(tmp_path, keys, baud):
    link = hosted(tmp_path) | keys
    result, sizes = run_over_lines(link, baud)
    bytes_alone = timing(link | {"link.baud": baud})
    assert bytes_alone["parts_us"]["host"] == pytest.approx(1e7 * sum(sizes) / baud, rel=0.005)
    assert bytes_alone["air_time_us"] == pytest.approx(result.air_time_us + bytes_alone["parts_us"]["host"])
    assert bytes_alone["worst_air_time_us"] >= bytes_alone["air_time_us"]
    delayed = timing(link | {"link.baud": baud, "link.latency_us": 1000})
    assert delayed["air_time_us"] - bytes_alone["air_time_us"] == pytest.approx(1000 * len(sizes), abs=1)


def test_a_capture_must_hold_the_bands_symbol(tmp_path):
    link = small_link(tmp_path) | {"band.subcarriers": 100, "band.width_hz": 10e6}
    assert statuses(timing(link | {"band.subcarriers": 80})) == {"symbol": "pass"}
    study = timing(link)
    assert broken(study) == [("symbol", 0, 10, 8)]
    assert any("ms.timing.capture_ns = 10000" in warning for warning in planned(link)[0].warnings)
    mended = link | {"ms.timing.capture_ns": 10000}
    assert statuses(timing(mended)) == {"symbol": "pass"} and not planned(mended)[0].warnings


def test_a_fault_inside_a_burst_adds_no_request(tmp_path):
    link, faults = (
        hosted(tmp_path) | SERIAL,
        {"emulator.late_slots": [[2, 1.0]], "emulator.dropped_slots": [5]},
    )
    assert timing(link | faults)["parts_us"]["host"] == timing(link)["parts_us"]["host"]


def test_stepping_is_unknown_without_a_baud_rate_and_fails_on_a_serial_line(tmp_path):
    link, rules = hosted(tmp_path) | STEPPED, ("--rules", rule_file(tmp_path, training="10 ms"))
    for keys in ({}, {"timing.host": False}, {"link.latency_us": 1}):
        study = timing(link | keys, *rules)
        assert (study["verdict"], study["checks"][0]["unknown"]) == ("unknown", ["link.baud"])
    assert timing(link | {"link.latency_us": 1000}, *rules)["verdict"] == "fail"
    study = timing(link | SERIAL, *rules)
    assert study["verdict"] == "fail" and study["air_time_us"] / study["slots"] > 14_000
    (faster,) = (remedy["settings"] for remedy in study["violations"][0]["remedies"])
    assert timing(link | faster, *rules)["verdict"] == "pass"
    assert timing(link | {"link.baud": int(0.98 * faster["link.baud"])}, *rules)["verdict"] == "fail"


def test_feedback_through_the_host_is_never_a_bare_pass(tmp_path):
    link, rules = hosted(tmp_path), ("--rules", "802.11ad")
    assert statuses(timing(link, *rules)) == {
        "beam_change": "pass",
        "slot": "pass",
        "turnaround": "conditional",
    }
    status, out, _ = cli("timing", *sets(link), *rules)
    assert status == 0 and "link.baud" in out.splitlines()[-1]
    assert "link.baud" in cli("timing", *sets(link), "--rules", "nr-fr2").out.splitlines()[-1]
    (violation,) = timing(link | SERIAL, *rules)["violations"]
    assert violation["rule"] == "turnaround" and violation["needed_us"] > 5000
    for remedy in violation["remedies"]:
        assert timing(link | SERIAL | remedy["settings"], *rules)["verdict"] == "pass"
    assert timing(link | SERIAL, "--rules", rule_file(tmp_path, feedback="1 ms"))["verdict"] == "fail"


def test_uploads_between_rounds_cross_the_line(tmp_path):
    link, rules = hosted(tmp_path) | {"bs.table_depth": 2}, ("--rules", "802.11ad")
    study = timing(link, *rules)
    assert (study["verdict"], study["host"]["in_loop"]) == ("unknown", ["uploads", "feedback"])
    assert timing(link | {"timing.host": False}, *rules)["verdict"] == "pass"


def test_a_slow_pace_leaves_room_for_stepping(tmp_path):
    link = hosted(tmp_path) | STEPPED | SERIAL
    assert [timing(link | {"timing.slot_us": us})["verdict"] for us in (10_000, 20_000)] == ["fail", "pass"]


def test_a_vendors_board_is_taken_to_be_stepped(tmp_path):
    link = hosted(tmp_path) | {"bs.profile": "adar1000-16"}
    assert "stepped slots" in timing(link)["host"]["in_loop"]
    assert "stepped slots" not in timing(link | {"link.mode": "burst"})["host"]["in_loop"]


def with_host_time(folder, milliseconds):
    """Spreads the journal's lines evenly, so that the training takes the host that long."""
    lines = list(map(json.loads, (folder / "events.jsonl").read_text().splitlines()))
    start, end = (number for number, line in enumerate(lines) if line["event"] == "clock")
    for number, line in enumerate(lines):
        line["host_ns"] = number * milliseconds * 10**6 // (end - start)
    (folder / "events.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))


@pytest.mark.parametrize(("keys", "slots"), [(STEPPED, "fail"), ({}, "pass")])
def test_a_recording_is_held_to_the_time_that_its_host_took(tmp_path, keys, slots):
    run_over_lines(hosted(tmp_path) | keys, out=tmp_path / "run")
    check = ("--run", tmp_path / "run", "--rules", rule_file(tmp_path, training="10 ms"))
    with_host_time(tmp_path / "run", 5)
    assert timing({}, *check)["verdict"] == "pass"
    with_host_time(tmp_path / "run", 1250)
    study = timing({}, *check)
    assert study["verdict"] == timing({"timing.host": False}, *check)["verdict"] == "fail"
    assert study["checks"][0]["needed_us"] == pytest.approx(1_250_000 + study["run"]["air_time_us"])
    held = statuses(timing({}, "--run", tmp_path / "run", "--rules", "802.11ad"))
    assert held == {"beam_change": slots, "slot": slots, "turnaround": "fail"}


def test_an_emulators_pace_is_held_to_the_hosts_clock(tmp_path):
    run_over_lines(hosted(tmp_path) | STEPPED | {"timing.slot_us": 20_000}, out=tmp_path / "run")
    for milliseconds, verdict in ((200, "pass"), (1250, "fail")):
        with_host_time(tmp_path / "run", milliseconds)
        assert timing({}, "--run", tmp_path / "run")["verdict"] == verdict


def test_real_boards_that_wait_for_the_host_as_predicted_have_no_fault(tmp_path):
    """Their clocks are made from the bytes of a run, and the host thinks for a second before it verifies."""
    link, folder = hosted(tmp_path) | STEPPED | {"precoding.pilots": 8}, tmp_path / "run"
    _, sizes = run_over_lines(link, out=folder)
    meta = json.loads((folder / "run.sigmf-meta").read_text())
    meta["global"]["beamrig:emulated"] = False
    (folder / "run.sigmf-meta").write_text(json.dumps(meta))
    with_host_time(folder, 1)
    lines = list(map(json.loads, (folder / "events.jsonl").read_text().splitlines()))
    slot, turn, waited = sum(sizes[2:6]), sizes[-2], sum(sizes[:2]) + sizes[-1]
    for line in lines:
        waited += {"slots": slot, "feedback": turn}.get(line["event"], 0)
        ticks = round(waited * 1e10 / 115200)
        if line["event"] == "slots":
            line["ticks"][0] += ticks + 10**9 * (line["purpose"] == "verification")
        elif line.get("moment") == "end":
            line["ticks"] += ticks
    (folder / "events.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert "slot_length" in [fault["rule"] for fault in timing({}, "--run", folder)["violations"]]
    study = timing(SERIAL | {"timing.tolerance_us": 2000}, "--run", folder)
    assert (study["violations"], study["verdict"]) == ([], "pass")
    assert study["run"]["elapsed_us"] == pytest.approx(study["air_time_us"], rel=0.001)


@pytest.mark.parametrize(("keys", "verdict"), [(STEPPED, "unknown"), ({}, "conditional")])
def test_a_simulated_recording_had_no_link_so_its_time_is_predicted(tmp_path, keys, verdict):
    link = hosted(tmp_path) | keys
    assert cli("run", *sets(link), "--out", tmp_path / "run").status == 0
    check = ("--run", tmp_path / "run", "--rules", rule_file(tmp_path, training="10 ms"))
    assert timing({}, *check)["verdict"] == verdict
    study = timing(SERIAL, *check)
    assert study["verdict"] == "fail" and study["run"]["elapsed_us"] == timing(link | SERIAL)["air_time_us"]


def test_a_boards_timings_are_set_without_a_profile_file(tmp_path):
    link, rules = small_link(tmp_path), ("--rules", "802.11ad")
    whole = timing(link, *rules)
    assert cli("run", *sets(link), "--out", tmp_path / "run").status == 0
    slower = timing({"ms.timing.capture_ns": 7000}, "--run", tmp_path / "run")
    assert slower["violations"][0]["rule"] == "slot_length" and slower["run"]["drift_us"] == 1
    for end in ("bs", "ms"):
        board(tmp_path, end, **dict.fromkeys(TIMES))
    given = {f"{end}.timing.{key}": value for end in ("bs", "ms") for key, value in TIMES.items()}
    assert timing(link, *rules)["verdict"] == "unknown" and timing(link | given, *rules) == whole
    assert cli("run", "--json", *sets(link | given)).json["air_time_us"] == whole["air_time_us"]
    status, _, err = cli("timing", "--set", "bs.timing.setle_ns=5")
    assert status == 2 and "bs.timing.settle_ns" in err
