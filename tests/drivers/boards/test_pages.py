"""The rehearsal on each board's page, as a user types it: every command is a process of its own."""

import json
import re
import shlex
import subprocess

import numpy as np
import pytest

from rigs.emulators import pyadi_iio
from support import BEAMRIG, ROOT, cli

PAGES = ROOT / "docs" / "boards"
SOURCE_DEG = 20


def blocks(page):
    return re.findall(r"^```\w+\n(.*?)^```$", (PAGES / f"{page}.md").read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["cn0566", "adar1000-16", "eder"])
def test_calibration_turns_the_beam_to_the_source(profile, tmp_path):
    page = profile.removesuffix("-16")
    if page == "cn0566":
        pyadi_iio()
    for block in blocks("overview"):
        if named := re.match(r"# (\S+\.(?:toml|csv))\n", block):
            text = block[named.end() :].replace('"cn0566"', f'"{profile}"')
            (tmp_path / named[1]).write_text(text, encoding="utf-8")
    serving = next(block for block in blocks(page) + blocks("overview") if "beamrig serve lab.toml" in block)
    (desk,) = (block for block in blocks("overview") if "$MS" in block)
    serve, *commands = map(shlex.split, re.findall(r"^\$ beamrig (.*)", serving + desk, re.M))
    assert serve[-1].startswith(page)
    arrivals = []
    with subprocess.Popen([*BEAMRIG, *serve], stdout=subprocess.PIPE, cwd=tmp_path) as server:
        try:
            uri = json.loads(server.stdout.readline())["ms"]
            for words in commands:
                command = [*BEAMRIG, *(word.replace("$MS", uri) for word in words), "--json"]
                done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
                assert done.returncode == 0, done.stderr
                if words[0] == "run":
                    arrivals.append(json.loads(done.stdout)["paths"][0]["aoa_deg"])
        finally:
            server.kill()
    before, after = arrivals
    assert abs(before - SOURCE_DEG) > 2 and after == pytest.approx(SOURCE_DEG, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["instruments", "turntable"])
def test_the_rehearsal_with_an_instrument_runs(page, tmp_path, monkeypatch):
    pytest.importorskip("pyvisa_py")
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    monkeypatch.chdir(tmp_path)
    (source,) = (block for block in blocks("overview") if block.startswith("# source.csv"))
    (tmp_path / "source.csv").write_text(source.partition("\n")[2])
    (desk,) = (block for block in blocks(page) if "beamrig serve" in block)
    serve, command = map(shlex.split, re.findall(r"^\$ beamrig (.*)", desk, re.M))
    with subprocess.Popen([*BEAMRIG, *serve], stdout=subprocess.PIPE) as server:
        try:
            uris = {f"${name.upper()}": uri for name, uri in json.loads(server.stdout.readline()).items()}
            result = cli(*(uris.get(word, word) for word in command), "--json").json
        finally:
            server.kill()
    if page == "instruments":
        assert result["detected"] and result["power_dbm"] > -70
    else:
        table = np.genfromtxt(result["file"], delimiter=",", names=True).reshape(3, 4, 4)
        steps = np.diff(np.unwrap(table["phase_deg"], period=360)).mean(axis=(1, 2))
        assert steps == pytest.approx(360 * 0.467 * np.sin(np.radians([-40, 0, 40])), abs=1)
