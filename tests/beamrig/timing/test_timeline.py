"""The prediction against sums worked by hand, and against the simulator's own clock."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamrig.timing
from beamrig.experiment.emulator import Emulator
from beamrig.protocol.requests import Listen
from beamrig.protocol.strategy import Outline, Round
from beamrig.sequencer.beam_table import BeamTable
from beamrig.sequencer.events import Clock, Slots
from beamrig.simulation.scoring import simulate
from beamrig.strategies import hierarchical
from beamrig.strategies.registry import SHIPPED
from beamrig.timing.analysis import analyse_experiment
from beamrig.timing.schedule import ScheduleBuilder
from beamrig.timing.timeline import Timeline
from beamrig.timing.worst_case import WorstCase
from beamrig_profiles import Beams
from rigs.timings import small_link, statuses, timing
from rigs.trials import planned, trial
from support import cli, sets

ODD_BS = {"bus_hz": 30_000_000, "bus_lanes": 4, "beam_bits": 50, "recall_bits": 5, "turnaround_ns": 1700}
ODD_MS = {"bus_hz": 7_000_000, "beam_bits": 3, "settle_ns": 310, "capture_ns": 1001, "feedback_bit_ns": 33}
# The BS writes in 13 cycles, 434 ns, and recalls in 2 cycles and 100 ns, 167 ns; it settles in 200 ns.
# The MS writes in 3 cycles, 429 ns, and recalls in 100 ns; it settles in 310 ns.
TURNS = 4 * (2000 + 2 * 1700) + (3 + 16) * 33


@pytest.mark.parametrize(
    ("keys", "ticks"),
    [
        ({}, 12 * (410 + 1001) + TURNS),
        ({"training.loading": "direct"}, 12 * (739 + 1001) + TURNS),
        ({"bs.table_depth": 0}, 12 * (634 + 1001) + TURNS),
        ({"bs.table_depth": 2}, 12 * (410 + 1001) + TURNS + 2 * 2 * 434),
        ({"bs.table_depth": 1}, 12 * (410 + 1001) + TURNS + 5 * 434),
        ({"ms.table_depth": 1}, 12 * (410 + 1001) + TURNS + 11 * 429),
        ({"timing.guard_us": 0.1}, 12 * (100 + 1001) + TURNS),
        ({"timing.rules": "nr-fr2"}, 12 * 8919 + TURNS),
        ({"timing.rules": "nr-fr2", "timing.slot_us": 1}, 12 * (586 + 1001) + TURNS),
        ({"emulator.dropped_slots": [5], "emulator.late_slots": [[0, 0.007]]}, 13 * 1411 + 7 + TURNS),
    ],
)
def test_small_cases_agree_with_sums_by_hand(tmp_path, keys, ticks):
    link = small_link(tmp_path, ODD_BS, ODD_MS) | keys
    study = timing(link)
    assert study["air_time_us"] == cli("run", "--json", *sets(link)).json["air_time_us"] == ticks / 1000
    assert round(1000 * sum(study["parts_us"].values())) == ticks


def test_the_worst_paging_by_hand(tmp_path):
    """After the first round, which is known, a table of one beam may take a new one in each of 8 slots."""
    study = timing(small_link(tmp_path, ODD_BS, ODD_MS) | {"bs.table_depth": 1})
    assert study["worst_air_time_us"] == (12 * (410 + 1001) + TURNS + (1 + 8) * 434) / 1000


WAYS = {
    "table": {},
    "direct": {"training.loading": "direct"},
    "paged": {"bs.table_depth": 5, "ms.table_depth": 3},
    "one paged": {"bs.table_depth": 11, "ms.table_depth": 0, "link.mode": "stepped"},
    "parallel": {"training.receive": "parallel"},
    "parallel and paged": {"training.receive": "parallel", "bs.table_depth": 2, "ms.table_depth": 1},
    "paced": {"timing.rules": "802.11ad", "ms.table_depth": 6},
    "paced too fast": {"timing.guard_us": 0.2, "timing.slot_us": 1, "training.loading": "direct"},
    "faulty": {
        "emulator.feedback_ber": 0.3,
        "emulator.late_slots": [[3, 1.5]],
        "emulator.dropped_slots": [3, 8],
        "emulator.slow_turnarounds": [[1, 2.0]],
        "bs.table_depth": 6,
    },
}


def hold_against_the_simulator(link, seeds):
    worsts, longest = [], 0
    for seed in seeds:
        plan, scenario = planned(link | {"seed": seed})
        events = []
        result, _ = simulate(plan, scenario, observe=events.append)
        fields, timeline, *_ = analyse_experiment(plan, None)
        worst = round(1000 * fields["worst_air_time_us"])
        origin = next(event.ticks for event in events if isinstance(event, Clock))
        stamps = np.concatenate(
            [e.capture.ticks for e in events if isinstance(e, Slots) and e.purpose == "training"]
        )
        assert timeline.total / 1000 == result.air_time_us
        assert timeline.captures().tolist() == (stamps - origin).tolist()
        assert worst >= timeline.total
        if not result.retaken_slots:
            worsts.append(worst)
            longest = max(longest, timeline.total)
    assert len(set(worsts)) == 1 and worsts[0] >= longest


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("strategy", SHIPPED)
def test_the_prediction_is_the_simulated_clock(tmp_path, strategy, way):
    keys = {"training.strategy": strategy, "training.resolution": 16, "training.paths": 2}
    slots = {"training.slots": 24} if strategy in ("compressive", "posterior") else {}
    hold_against_the_simulator(small_link(tmp_path, ODD_BS, ODD_MS) | keys | slots | WAYS[way], range(2))


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("strategy", SHIPPED)
def test_the_prediction_is_the_simulated_clock_on_the_reference_link(strategy, way):
    hold_against_the_simulator({"training.strategy": strategy} | WAYS[way], range(2))


@pytest.mark.parametrize("strategy", SHIPPED)
def test_the_prediction_is_the_simulated_clock_on_panels(tmp_path, strategy):
    panels = {"bs.rows": 2, "bs.columns": 4, "ms.rows": 2, "ms.columns": 2, "bs.table_depth": 6}
    link = small_link(tmp_path) | panels | {"training.strategy": strategy}
    link["training.resolution"] = 16
    hold_against_the_simulator(link | ({"training.slots": 12} if strategy == "posterior" else {}), range(2))


@pytest.mark.parametrize("rules", [(), ("--rules", "802.11ad")])
def test_rules_alone_leave_the_air_time_and_add_the_grid(rules):
    study = timing({}, *rules)
    assert study["air_time_us"] == study["worst_air_time_us"] == cli("run", "--json").json["air_time_us"]
    paced = cli("run", "--json", "--set", "timing.rules=802.11ad").json
    assert (study["grid"] or {}).get("air_time_us") == (paced["air_time_us"] if rules else None)


@pytest.mark.parametrize("depth", [64, 1])
def test_retaken_slots_count_in_both_times(tmp_path, depth):
    (tmp_path / "strong.csv").write_text("aod_deg,aoa_deg,gain_db,phase_deg\n10,20,45,0\n")
    link = small_link(tmp_path) | {"channel.file": str(tmp_path / "strong.csv"), "bs.table_depth": depth}
    study, run = timing(link), cli("run", "--json", *sets(link)).json
    clean = timing({key: value for key, value in link.items() if key != "channel.file"})
    assert study["retaken_slots"] == run["retaken_slots"] > 0 == clean["retaken_slots"]
    assert run["air_time_us"] == study["air_time_us"] <= study["worst_air_time_us"]
    more = study["retaken_slots"] * clean["retake_us"]
    assert study["worst_air_time_us"] == pytest.approx(clean["worst_air_time_us"] + more)


@pytest.mark.parametrize("outline", [None, lambda setup: Outline((Round(4, 2, 2, 1),), 16, 14, 14)])
def test_no_outline_or_a_wrong_one_never_passes(tmp_path, monkeypatch, outline):
    monkeypatch.setattr(hierarchical, "STRATEGY", replace(hierarchical.STRATEGY, outline=outline))
    link = small_link(tmp_path)
    study = timing(link, "--rules", "802.11ad")
    assert (study["verdict"], study["worst_air_time_us"], study["slots"]) == ("unknown", None, 12)
    assert set(statuses(study).values()) == {"unknown"}
    assert "no outline" in cli("timing", *sets(link)).out
    assert timing(link | {"training.loading": "direct"}, "--rules", "802.11ad")["verdict"] == "fail"


_ROWS = st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), min_size=1, max_size=20)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(_ROWS, min_size=2, max_size=4), st.integers(1, 9), st.integers(1, 9))
def test_no_order_of_beams_pages_more_than_the_worst_case(rounds, bs_depth, ms_depth):
    bank = Beams(np.zeros((9, 1, 1), np.uint16), np.zeros((9, 1, 1), np.uint16), np.zeros((9, 1), complex))
    rounds, stored = [np.array(rows).T for rows in rounds], np.zeros(2, int)
    tables = [
        BeamTable(depth, lambda entries, beams, end=end: np.add.at(stored, end, len(entries)))
        for end, depth in enumerate((bs_depth, ms_depth))
    ]
    for table in tables:
        table.preload(bank)
    stored[:] = 0
    for rows in rounds:
        while rows.size:
            count = min(map(BeamTable.reach, tables, rows))
            for table, own in zip(tables, rows, strict=True):
                table.entries(bank, own[:count])
            rows = rows[:, count:]
    outline = Outline(tuple(Round(len(bs), len(set(bs)), len(set(ms)), 1) for bs, ms in rounds), 0, 9, 9)
    case = WorstCase(outline, tuple(Listen(bank, rows) for rows in rounds[0]))
    worst = case.schedule((bs_depth, ms_depth), ScheduleBuilder(Emulator())).runs
    assert worst.bs_stored.sum() >= stored[0] and worst.ms_stored.sum() >= stored[1]


def test_the_timeline_reads_no_clock():
    """It is the same with every tick wiped, and no module of it imports the simulator's."""
    plan, _ = planned()
    result, _, events = trial()
    builder = ScheduleBuilder(Emulator())
    for event in events:
        if isinstance(event, Slots):
            event = event._replace(capture=None)
        builder(event._replace(ticks=None) if isinstance(event, Clock) else event)
    timeline = Timeline(builder.schedule(), (plan.bs.profile, plan.ms.profile), plan.pacing)
    assert timeline.total / 1000 == result.air_time_us
    for file in Path(beamrig.timing.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        assert not [n for n in nodes if isinstance(n, ast.ImportFrom) and "drivers.sim" in n.module]
