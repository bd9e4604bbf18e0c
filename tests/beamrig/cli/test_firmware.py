"""`beamrig firmware`: what it writes, what it keeps, and what it refuses."""

import json

import pytest

from beamrig_drivers.wire.messages import DeviceLimits, Geometry
from beamrig_profiles import load_profile
from rigs.firmware import SMALL, make, on_host, small, written
from rigs.links import hello
from support import cli


def test_the_board_says_what_its_profile_does_and_its_name_stays_text(tmp_path):
    name = '*/ "; #error ??/ \\1é%s ' + "é" * 30
    text = SMALL.replace('"small"', json.dumps(name)).replace("[rf]", '[rf]\nconnection = "subarrays"')
    with on_host(make(small(tmp_path, "--end", "ms", text=text), "host", "CFLAGS=-O0")) as uri:
        said = hello(uri)
    profile = load_profile(tmp_path / "small.toml")
    assert said.name == name.encode()[:64].decode(errors="ignore")
    assert (said.geometry, said.digest) == (Geometry.of(profile), profile.digest)
    assert (said.directions, said.limits, said.scene) == (("rx",), DeviceLimits(256, 300, 600, 20), b"")
    assert "CHAIN_OF_ELEMENT {0, 0, 0, 1, 1, 1}" in (tmp_path / "beamrig_config.h").read_text()


def test_the_template_compiles(tmp_path):
    assert make(written(tmp_path, "--end", "bs", "--set", "bs.table_depth=0"), "board").exists()


def test_edited_files_are_kept_and_the_rest_follow_the_profile(tmp_path):
    board, config = tmp_path / "board.c", tmp_path / "beamrig_config.h"
    written(tmp_path, "--profile", "horn")
    mine = board.read_bytes().replace(b"return false;", b"return true; /* \xe9 */")
    board.write_bytes(mine)
    config.write_bytes(config.read_bytes().replace(b"\n", b"\r\n"))  # no edit
    outcome = cli("firmware", "--profile", "eder", "--out", tmp_path)
    assert (outcome.status, outcome.err, board.read_bytes()) == (0, "", mine)
    assert "Kept your board.c" in outcome.out
    assert '"eder"' in config.read_text()
    assert not list(tmp_path.rglob("*.new"))

    config.write_text(edited := config.read_text().replace("3000u", "2000u"))
    outcome = cli("firmware", "--profile", "horn", "--out", tmp_path)
    assert "beamrig_config.h was kept, but is out of date" in outcome.err
    assert config.read_text() == edited
    assert '"horn"' in (tmp_path / "beamrig_config.h.new").read_text()


def test_a_file_that_it_did_not_write_is_kept(tmp_path):
    for name in ("Makefile", "Makefile.new"):
        (tmp_path / name).write_text("all:\n")
    written(tmp_path, "--profile", "horn")
    assert [(tmp_path / name).read_text() for name in ("Makefile", "Makefile.new")] == ["all:\n"] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --profile"),
        (["--profile", "hron"], "did you mean horn"),
        (["--profile", "horn", "--set", "seed=1"], "only one of them"),
        (["--profile", "cn0566", "--end", "bs"], "cn0566 cannot transmit"),
        (["--profile", "paper-bs", "--stage-bytes", 700], "give at least 724"),
        (["--profile", "horn", "--lease-ms", 5], "200"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, arguments, message):
    outcome = cli("firmware", "--out", tmp_path / "out", *arguments)
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "out").exists()


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "out").touch()
    assert "is a file" in cli("firmware", "--profile", "horn", "--out", tmp_path / "out").err
