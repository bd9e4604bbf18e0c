"""Slips that are easily made on a command line, and would otherwise pass for results."""

import pytest

from support import cli, sets

BOARD = """
array = {elements = 4}
rf = {phase_bits = 5}
commands = {set_element = "PH {element} {phase}", read_power = "PWR?"}
"""
SMALL = {"bs.elements": 8, "ms.elements": 8, "training.strategy": "compressive", "training.slots": 8}


@pytest.fixture(autouse=True)
def _board(tmp_path, monkeypatch):
    (tmp_path / "board.toml").write_text(BOARD)
    monkeypatch.chdir(tmp_path)


def test_a_profile_in_place_of_the_experiment():
    outcome = cli("run", "board.toml")
    assert outcome.status == 2 and "--set ms.profile=board.toml" in outcome.err


@pytest.mark.parametrize("command", ["calibrate", "pattern"])
def test_a_measurement_without_the_boards_port(command):
    outcome = cli(command, "--end", "ms", "--out", "out", "--set", "ms.profile=board.toml")
    assert outcome.status == 0 and "board was only simulated" in outcome.err


@pytest.mark.parametrize(("end", "warned"), [("bs", True), ("ms", False)])
def test_an_export_for_the_other_end(end, warned):
    words = ["--format", "c", "--out", "b.h", "--beams", 4, "--set", "ms.profile=board.toml"]
    outcome = cli("export", "--end", end, *words)
    assert outcome.status == 0 and ("for the default board" in outcome.err) == warned


@pytest.mark.parametrize(("band", "warned"), [({}, True), ({"band.subcarriers": 1}, False)])
def test_a_width_without_subcarriers(band, warned):
    assert ("on one tone" in cli("run", *sets(SMALL | band | {"band.width_hz": 2e9})).err) == warned


def test_a_width_in_megahertz():
    said = cli("run", *sets(SMALL | {"band.width_hz": 400, "band.subcarriers": 2})).err
    assert "give the width in Hz" in said and "capture_ns" not in said
