import base64
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from jinja2 import ChoiceLoader, DictLoader
from matplotlib.image import imread

from beamrig import InputError
from beamrig.plot.style import new_figure, styled
from beamrig.report import page as pages
from beamrig.report import report
from rigs.reports import SMALL, page_of, recorded, swept
from support import cli, program, sets

ODD = '_$\\frac{$ <script>alert("&amp;")</script> 天线'


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


EVERY_PART = """{% extends "page.html" %}
{% from "parts.html" import section, headline, warning, figure, table with context %}
{% set title, notes = text, text %}
{% block headlines %}{% call headline(text, text) %}{{ text }}{% endcall %}{% endblock %}
{% block warnings %}{% call warning() %}{{ text }}{% endcall %}{% endblock %}
{% block sections %}{% call section(text) %}
{% call table([{text: text}]) %}{{ text }}{% endcall %}
{% for name in names %}{% call figure(name, picture()) %}{{ text }}{% endcall %}{% endfor %}
{% endcall %}{% endblock %}"""


@pytest.fixture(autouse=True)
def template(monkeypatch):
    loaders = [pages._TEMPLATES.loader, DictLoader({"every.html": EVERY_PART})]
    monkeypatch.setattr(pages._TEMPLATES, "loader", ChoiceLoader(loaders))


def every_part(text, *names):
    return pages.Page("every.html", {"text": text, "names": names, "picture": lambda: new_figure(0.2, 0.2)})


def save(folder, *names):
    with styled():
        return pages.save(folder, every_part("title", *names))


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.slow
def test_the_command_writes_one_page_that_needs_nothing_else(tmp_path):
    folder = swept(tmp_path, {"notes": [ODD, "$x$"], "precoding.snr_db": [0, 10]}, trials=2)
    before = contents(folder)
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):  # a user's own settings
        outcome = cli("report", folder)
    assert outcome == (0, f"{folder / 'report.html'}\n", "")
    after, names = contents(folder), ["rate", "distributions", "training"]
    assert {name: after.pop(name) for name in before} == before
    page = Parsed(after.pop("report.html").decode())
    assert set(after) == {f"plots/{name}.{kind}" for name in names for kind in ("png", "pdf")}
    pictures = [f"data:image/png;base64,{base64.b64encode(after[f'plots/{n}.png']).decode()}" for n in names]
    assert [link for link in page.links if not link.startswith("#")] == pictures
    assert ODD in page.texts and not page.tags & {"script", "link", "iframe"}
    assert after["plots/rate.pdf"].startswith(b"%PDF") and b"/Type3" not in after["plots/rate.pdf"]


def test_names_stay_text_in_a_legend(tmp_path):
    page = page_of(swept(tmp_path, {"notes": ["_a", "$x$"], "precoding.snr_db": [0, 10]}, trials=1))
    texts = page.figures["rate"].legends[0].get_texts()[:2]
    assert [(text.get_text(), text.get_parse_math()) for text in texts] == [(" _a", False), ("$x$", False)]


def test_every_string_of_a_page_stays_text():
    text = pages.render(every_part(ODD, "plot"), lambda *_: b"")
    assert sum(ODD in piece for piece in Parsed(text).texts) == 12 and "<script" not in text
    assert "a\ufffd\ufffdb" in pages.render(every_part("a\udcff\x1bb"), None)


def test_a_second_report_replaces_only_its_own_files(tmp_path):
    save(tmp_path, "kept", "stale")
    first = contents(tmp_path)
    shutil.copy(tmp_path / "plots/stale.png", tmp_path / "plots/copy.png")
    (tmp_path / "plots/mine.pdf").write_text("mine")
    save(tmp_path, "kept")
    second = contents(tmp_path)
    assert set(second) == {
        "report.html",
        "plots/kept.png",
        "plots/kept.pdf",
        "plots/copy.png",
        "plots/mine.pdf",
    }
    assert (
        second["plots/kept.pdf"] == first["plots/kept.pdf"] and second["report.html"] != first["report.html"]
    )


@pytest.mark.parametrize("name", ["report.html", "plots/a.pdf", "plots"])
def test_a_users_file_in_the_way_stops_it_before_anything_is_written(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{re.escape(str(tmp_path / name))}.*move it away"):
        save(tmp_path, "a")
    assert contents(tmp_path) == {name: b"mine"}


def test_a_full_disk_leaves_the_earlier_report(tmp_path, monkeypatch):
    save(tmp_path, "a")
    before = contents(tmp_path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save(tmp_path, "b")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("name", "message"), [(".", "has no sweep.json"), ("missing", "is not a folder")])
def test_a_folder_with_nothing_to_report_is_refused(tmp_path, name, message):
    outcome = cli("report", tmp_path / name)
    assert outcome.status == 2 and message in outcome.err and not contents(tmp_path)


@pytest.mark.slow
def test_a_measured_pattern_is_reported_without_pyplot(tmp_path):
    assert cli("pattern", "--end", "ms", "--out", tmp_path / "cut", *sets(SMALL)).status == 0
    code = "import sys; from beamrig.report import report; report(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "cut"], capture_output=True, text=True, check=True
    )
    assert "matplotlib.figure" in done.stdout.split() and "matplotlib.pyplot" not in done.stdout.split()
    assert (tmp_path / "cut/plots/pattern.png").exists()


def chromium(page, profile, *options):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        *quiet,
        f"--user-data-dir={profile}",
    ]
    root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [program("chromium"), *flags, *root, *options, page.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=180).stdout


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_chromium_shows_the_page_away_from_its_folder(tmp_path, kind):
    program("chromium")
    if kind == "run":
        folder, _ = recorded(tmp_path, {**SMALL, "notes": ODD})
    else:
        folder = swept(tmp_path, {"precoding.snr_db": [0, 10]}, {"notes": ODD})
    page, shot = report(folder).rename(tmp_path / "sent.html"), tmp_path / "shot.png"
    shutil.rmtree(folder)
    document = Parsed(chromium(page, tmp_path / "first", "--dump-dom"))
    assert ODD in document.texts and "script" not in document.tags and "figure" in document.tags
    chromium(
        page, tmp_path / "second", f"--screenshot={shot}", "--window-size=1000,1200", "--hide-scrollbars"
    )
    pixels = imread(shot)[..., :3]
    blue = np.abs(pixels - np.array([0x00, 0x72, 0xB2]) / 255).max(axis=2) < 0.15
    assert blue[450:].sum() > 300  # below the links, only a plot has that colour
    assert (pixels[:, -15:] == 1).all()  # nothing runs over the right edge
