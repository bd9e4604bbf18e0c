"""Rule files, what they pass and fail, and whether the remedies are true."""

import numpy as np
import pytest

from beamrig import InputError
from beamrig.link.timing_rules import load_rules
from beamrig.simulation.scoring import simulate
from beamrig_drivers import Pacing
from rigs.timings import SMALL, board, broken, rule_file, small_link, statuses, timing
from rigs.trials import planned
from support import SAMPLES, cli, sets

STANDARDS = ("802.11ad", "nr-fr2")
ALONE = {"timing.host": False}
DIRECT = {"training.loading": "direct"}


def test_the_shipped_figures_follow_from_the_standards():
    ad, nr = map(load_rules, STANDARDS)
    chips = 26240  # of an SSW frame, at 1760 a microsecond
    assert ad.grid == Pacing(1000, 1000 + round(chips / 1.76)) and ad.rules.turnaround == 3 * 3000
    assert nr.grid == Pacing(round(144 / 2048 / 120e-6), round((2048 + 144) / 2048 / 120e-6))
    for name in STANDARDS:
        rules, out = load_rules(name), cli("timing", *sets(SMALL), "--rules", name).out
        assert rules.sureness and rules.leaves_out
        assert all(
            text in out for text in (rules.sureness, *rules.leaves_out, "no compliance test", "assumed")
        )


def test_the_sample_opens_and_each_rule_is_held():
    study = timing(ALONE, "--rules", SAMPLES / "rules-1.toml")
    assert [(check["rule"], check["needed_us"], check["allowed_us"]) for check in study["checks"]] == [
        ("beam_change", 0.3, 0.5),
        ("slot", 8.5, 10),
        ("turnaround", 3.5, 4),
        ("feedback", 2.4, 2.4),
        ("training", 5485.64, 6000),
    ]
    assert study["verdict"] == "pass"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('beam_chnage = "1 us"', "did you mean rules.beam_change"),
        ('guard = "1 us"', "unknown key rules.guard"),
        ("beam_change = 1", "no unit"),
        ('beam_change = "1.5"', "no unit"),
        ("beam_change = 1 us", "quotes"),
        ('beam_change = "-1 us"', "negative"),
        ('beam_change = "−1 us"', "negative"),
        ("beam_change = -1", "negative"),
        ('beam_change = "1 MHz"', "unknown unit"),
        ('beam_change = "1,5 us"', "point for decimals"),
        ('beam_change = "nan us"', "not a time"),
        ("beam_change = inf", "not a time"),
        ("beam_change = true", "not a time"),
        ('beam_change = "1e99 s"', "past the limit"),
        ('slot = "0 us"', "no time to capture"),
    ],
)
def test_a_bad_rule_is_refused_with_its_line(tmp_path, line, words):
    file = tmp_path / "own.toml"
    file.write_text(f'format = 1\n[rules]\nturnaround = "9 us"\n{line}\n', encoding="utf-8")
    status, _, err = cli("timing", "--rules", file)
    assert status == 2 and "own.toml, line 4" in err and words in err


@pytest.mark.parametrize(
    ("text", "words"), [("format = 2\nnew = 1", "upgrade"), ("[rules]", "empty"), ("", "rules is missing")]
)
def test_a_file_without_usable_rules_is_refused(tmp_path, text, words):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_rules(str(tmp_path / "own.toml"))


def test_an_unknown_name_lists_the_shipped_ones():
    for arguments in (("timing", "--rules", "802.11ay"), ("run", "--set", "timing.rules=802.11ay")):
        status, _, err = cli(*arguments)
        assert status == 2 and "'802.11ay'" in err and "nr-fr2" in err


def test_a_file_from_windows_is_found_beside_its_experiment(tmp_path):
    (tmp_path / "own.toml").write_bytes('[rules]\r\nbeam_change = "0.25 µs"\r\n'.encode("utf-16"))
    (tmp_path / "lab.toml").write_text('[timing]\nrules = "own.toml"\n')
    assert broken(timing(SMALL, tmp_path / "lab.toml")) == [("beam_change", 0, 0.3, 0.25)]


@pytest.mark.parametrize(("name", "allowed"), [("802.11ad", 1), ("nr-fr2", 0.586)])
def test_the_reference_link_passes_from_the_table_and_fails_direct(name, allowed):
    assert (
        timing(ALONE, "--rules", name)["verdict"]
        == timing(ALONE | {"timing.rules": name})["verdict"]
        == "pass"
    )
    study = timing(DIRECT, "--rules", name)
    assert broken(study) == [("beam_change", 0, 6.2, allowed)]
    assert study["violations"][0]["count"] == 540
    out = cli("timing", *sets(DIRECT), "--rules", name).out
    assert "at slot 0" in out and "recall from the table" in out and "MHz" in out


def test_an_adar1000_written_by_register_fails_the_prefix_though_its_settling_is_unknown():
    study = timing(SMALL | DIRECT | {"bs.profile": "adar1000-16"}, "--rules", "nr-fr2")
    assert broken(study)[0] == ("beam_change", 0, 49 * 24 / 25, 0.586)
    assert "bs.timing.settle_ns" in study["unknown_timings"] and study["assumed_timings"] == ["ms"]


@pytest.mark.parametrize(
    ("end", "key", "rules"),
    [
        ("bs", "settle_ns", {"beam_change", "slot"}),
        ("ms", "recall_ns", {"beam_change", "slot"}),
        ("ms", "capture_ns", {"slot"}),
        ("ms", "processing_ns", {"turnaround"}),
        ("bs", "turnaround_ns", {"turnaround"}),
        ("ms", "feedback_bit_ns", set()),
        ("bs", "capture_ns", set()),
        ("bs", "bus_hz", set()),
    ],
)
def test_a_missing_timing_makes_unknown_the_rules_that_it_could_break(tmp_path, end, key, rules):
    study = timing(small_link(tmp_path, **{end: {key: None}}), "--rules", "802.11ad")
    assert {rule for rule, status in statuses(study).items() if status != "pass"} == rules
    assert study["verdict"] == ("unknown" if rules else "pass") and not study["violations"]
    assert study["unknown_timings"] == [f"{end}.timing.{key}"] * (bool(rules) or key == "feedback_bit_ns")


def test_an_unknown_bus_matters_once_beams_cross_it(tmp_path):
    link = small_link(tmp_path, {"bus_hz": None})
    for keys in (DIRECT | board(tmp_path, "ms", beam_bits=1), {"bs.table_depth": 1}):
        assert statuses(timing(link | keys, "--rules", "nr-fr2"))["beam_change"] == "unknown"


def test_paging_breaks_the_rules_where_it_happens(tmp_path):
    link = small_link(tmp_path, {"beam_bits": 400})
    assert broken(timing(link | {"bs.table_depth": 2}, "--rules", "802.11ad")) == [("turnaround", 3, 9.5, 9)]
    assert broken(timing(link | {"bs.table_depth": 1}, "--rules", "nr-fr2")) == [
        ("beam_change", 2, 4.3, 0.586),
        ("slot", 2, 12.919, 8.919),
    ]


def test_the_channels_limits(tmp_path):
    link = small_link(tmp_path) | {"timing.distance_m": 0.01}
    study = timing(link | {"timing.speed_mps": 30})
    coherence, dwell = study["checks"]
    assert coherence["allowed_us"] == pytest.approx(0.423e6 / (30 * 28e9 / 299_792_458), abs=1e-3)
    assert dwell["allowed_us"] == pytest.approx(1e6 * (2 / 8) * 0.01 / 30, abs=1e-3)
    assert broken(study) == [("beam_dwell", 8, 120.36, 83.333)]  # slot 8 runs from 76.5 to 84.8 µs
    assert timing(link | {"emulator.speed_mps": -30})["checks"] == study["checks"]
    fastest = timing(link)["most_speed_mps"]
    verdicts = [timing(link | {"timing.speed_mps": fastest * k})["verdict"] for k in (0, 0.999, 1.001)]
    assert verdicts == ["unchecked", "pass", "fail"]


def test_the_rate_left_after_overhead():
    study, run = timing({"timing.interval_ms": 20}), cli("run", "--json").json
    assert study["rate_after_overhead"] == pytest.approx(run["rate_true"] * (1 - run["air_time_us"] / 20_000))
    assert timing({"timing.interval_ms": 1})["rate_after_overhead"] == 0


@pytest.mark.parametrize(
    ("bs", "ms", "keys", "rules", "least"),
    [
        ({}, {"beam_bits": 61}, DIRECT, {"beam_change": "586 ns"}, 2),
        ({"settle_ns": 950}, {}, {}, {"beam_change": "1 us"}, 2),
        ({"recall_bits": 56}, {}, DIRECT, {"beam_change": "586 ns"}, 2),
        ({"depth": 1}, {"depth": 0}, {}, {"beam_change": "1 us", "slot": "9.5 us"}, 3),
        ({"depth": 2}, {}, {}, {"turnaround": "3.4 us"}, 1),
        ({}, {}, {}, {"slot": "5 us", "feedback": "500 ns", "training": "100 us"}, 3),
        ({}, {}, {"timing.guard_us": 0.25, "timing.slot_us": 8.1}, {"training": "1 s"}, 5),
        ({"depth": 1}, {}, {"timing.slot_us": 20}, {"training": "1 s"}, 1),
        ({}, {}, {"timing.speed_mps": 77.0}, {"slot": "9 us"}, 1),
    ],
)
def test_every_remedy_mends_its_rule_and_asks_no_more_than_it_must(tmp_path, bs, ms, keys, rules, least):
    file = rule_file(tmp_path, **rules)

    def status(rule, settings, timings):
        link = small_link(tmp_path, bs | timings.get("bs", {}), ms | timings.get("ms", {}))
        return statuses(timing(link | keys | settings, "--rules", file))[rule]

    violations = timing(small_link(tmp_path, bs, ms) | keys, "--rules", file)["violations"]
    remedies = [(violation["rule"], remedy) for violation in violations for remedy in violation["remedies"]]
    assert len(remedies) >= least
    for rule, remedy in remedies:
        assert status(rule, remedy["settings"], remedy["timings"]) == "pass", remedy["text"]
        for end, change in remedy["timings"].items():
            less = {key: int(value * 0.99) if key == "bus_hz" else value + 1 for key, value in change.items()}
            assert status(rule, remedy["settings"], remedy["timings"] | {end: less}) == "fail", remedy["text"]


@pytest.mark.slow
def test_a_schedule_that_fails_the_check_loses_rate():
    def rate(keys):
        plan, scenario = planned(keys)
        results = [simulate(plan, scenario, number)[0] for number in range(12)]
        unsettled = any("before the beam had settled" in warning for warning in results[0].warnings)
        return np.mean([result.rate_true for result in results]), unsettled

    link = {"training.receive": "parallel"}
    free, paced = rate(link), rate(link | {"timing.rules": "nr-fr2"})
    assert rate(link | DIRECT) == free == paced and not paced[1]
    failing = link | DIRECT | {"timing.rules": "nr-fr2"}
    assert timing(failing)["verdict"] == "fail"
    lower, unsettled = rate(failing)
    assert unsettled and lower < 0.9 * free[0]


def test_a_sweep_is_paced_by_the_rules(tmp_path):
    link = small_link(tmp_path)
    vary = ("--vary", "timing.rules=802.11ad,nr-fr2", "--workers", 1)
    assert cli("sweep", *sets(link), *vary, "--trials", 1, "--out", tmp_path / "out").status == 0
    times = np.genfromtxt(tmp_path / "out" / "trials.csv", delimiter=",", names=True)["air_time_us"]
    assert times.tolist() == pytest.approx([12 * slot + 20.76 for slot in (15.909, 8.919)])


def test_timings_that_would_overflow_are_refused(tmp_path):
    link = small_link(tmp_path, {"bus_hz": 1, "beam_bits": 1 << 24}) | DIRECT | {"training.resolution": 256}
    status, _, err = cli("timing", *sets(link | {"training.branching": 16}))
    assert status == 2 and "years" in err


def test_direct_loading_is_offered_where_only_paging_breaks_a_rule():
    link = {"training.strategy": "posterior", "bs.profile": "horn", "ms.profile": "horn"}
    (violation,) = timing(link, "--rules", "802.11ad")["violations"]
    assert DIRECT in [remedy["settings"] for remedy in violation["remedies"]]
    assert timing(link | DIRECT | ALONE, "--rules", "802.11ad")["verdict"] == "pass"
