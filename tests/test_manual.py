"""The manual's examples run and print what they show, its links lead somewhere, and its tables of keys are whole.

tools/examples.py says how a page's blocks are run. The examples of earlier releases' manuals are kept in
tests/samples, and must go on running unchanged.
"""

import re
import runpy

import pytest

from beamrig.cli.app import COMMANDS
from beamrig_profiles.io.settings import dotted_keys
from support import ROOT, SAMPLES, program

INDEX = ROOT / "docs" / "index.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
KEYS = runpy.run_path(str(ROOT / "tools" / "keys.py"))
EXAMPLES = runpy.run_path(str(ROOT / "tools" / "examples.py"))
BLOCK = EXAMPLES["BLOCK"]


def name_of(page):
    return f"{page.parent.name}-{page.stem}" if page.parent != ROOT else page.stem


def has_examples(page):
    return any(kind in ("sh", "python") for kind, _ in BLOCK.findall(page.read_text(encoding="utf-8")))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [*filter(has_examples, (*PAGES, *sorted(SAMPLES.glob("manual-*/*.txt"))))], ids=name_of
)
def test_the_examples_run_and_print_what_they_show(page, tmp_path):
    program("bash")
    for shown, printed in EXAMPLES["outputs"](page.read_text(encoding="utf-8"), tmp_path):
        assert shown, f"run python tools/examples.py {page}"
        assert EXAMPLES["missing"](shown, printed) == [], printed


@pytest.mark.parametrize(
    ("shown", "holds"),
    [
        ("arrival +20.1°\n...\nslots 24\n", True),
        ("arrival -20.0°\n", False),
        ("departure +20.0°\n", False),
        ("slots 25\n", False),
        ("slots 24\narrival +20.0°\n", False),
    ],
)
def test_output_may_differ_only_by_rounding(shown, holds):
    assert (EXAMPLES["missing"](shown, "arrival   +20.0°\nrate 3.5\nslots 24\n") == []) == holds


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


def test_the_index_lists_every_page_and_command():
    index = INDEX.read_text(encoding="utf-8")
    pages = [page.relative_to(INDEX.parent).as_posix() for page in PAGES[1:] if page != INDEX]
    assert [page for page in pages if f"({page})" not in index] == []
    assert [name for name in COMMANDS if f"`{name}`" not in index] == []


@pytest.mark.parametrize("page", KEYS["PAGES"], ids=name_of)
def test_the_tables_of_keys_are_those_of_the_models(page):
    text = page.read_text(encoding="utf-8")
    assert text == KEYS["rewritten"](page), "run python tools/keys.py"
    listed = set(re.findall(r"^\| `([\w.]+)` \|", text, re.MULTILINE))
    repeated = ("ms.", "bs.timing.")  # the keys of [bs], and of a profile's [timing]
    keys = [key for key in dotted_keys(KEYS["PAGES"][page]) if not key.startswith(repeated)]
    assert [key for key in keys if key not in listed] == []
