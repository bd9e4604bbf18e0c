"""The manual's examples run, its links lead somewhere, and its page of keys is whole.

A page's `sh` and `python` blocks run in order in one empty folder. A block whose first line is `# NAME.ext` is
saved under that name instead. `console` and `text` blocks are only for reading. The examples of earlier
releases' manuals are kept in tests/samples, and must go on running unchanged.
"""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from beamrig.cli.app import COMMANDS
from beamrig_profiles.io.settings import dotted_keys
from support import ROOT, SAMPLES, program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
KEYS = runpy.run_path(str(ROOT / "tools" / "keys.py"))
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NAMED = re.compile(r"# ([\w-]+\.(?:toml|py|csv))\n")


def name_of(page):
    return f"{page.parent.name}-{page.stem}" if page.parent != ROOT else page.stem


def examples():
    """The blocks of each page that has some to run. A page that is as it was in a release runs once."""
    pages = {}
    for page in (*PAGES, *sorted(SAMPLES.glob("manual-*/*.txt"))):
        blocks = tuple(
            (kind, text)
            for kind, text in BLOCK.findall(page.read_text(encoding="utf-8"))
            if kind in ("sh", "python") or NAMED.match(text)
        )
        if any(kind in ("sh", "python") for kind, _ in blocks):
            pages.setdefault(blocks, name_of(page))
    return [pytest.param(blocks, id=name) for blocks, name in pages.items()]


@pytest.mark.slow
@pytest.mark.parametrize("blocks", examples())
def test_the_examples_run(blocks, tmp_path):
    runners = {"sh": [program("bash"), "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, text in blocks:
        if named := NAMED.match(text):
            (tmp_path / named[1]).write_text(text[named.end() :], encoding="utf-8")
        else:
            done = subprocess.run(
                [*runners[kind], text],
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                text=True,
                timeout=600,
                check=False,
            )
            assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"


def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page_and_command():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
    assert [name for name in COMMANDS if f"`{name}`" not in readme] == []


@pytest.mark.parametrize("page", KEYS["PAGES"], ids=name_of)
def test_the_tables_of_keys_are_those_of_the_models(page):
    text = page.read_text(encoding="utf-8")
    assert text == KEYS["rewritten"](page), "run python tools/keys.py"
    listed = set(re.findall(r"^\| `([\w.]+)` \|", text, re.MULTILINE))
    repeated = ("ms.", "bs.timing.")  # the keys of [bs], and of a profile's [timing]
    keys = [key for key in dotted_keys(KEYS["PAGES"][page]) if not key.startswith(repeated)]
    assert [key for key in keys if key not in listed] == []
