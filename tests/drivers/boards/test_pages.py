"""The rehearsal on each board's page, as a user types it: every command is a process of its own."""

import json
import re
import shlex
import subprocess

import pytest

from rigs.emulators import pyadi_iio
from support import BEAMRIG, ROOT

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
    (desk,) = (block for block in blocks(page) if "beamrig serve" in block and "$MS" in block)
    serve, *commands = map(shlex.split, re.findall(r"^\$ beamrig (.*)", desk, re.M))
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
