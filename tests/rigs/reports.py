"""Small recorded runs and sweeps, and ways into their pages and plots."""

import importlib
from html.parser import HTMLParser

import beamrig
from beamrig.plot.style import styled
from beamrig.report.page import render
from beamrig.sweep import sweep

SMALL = {
    "bs.profile": "adar1000-16",
    "ms.profile": "adar1000-16",
    "training.resolution": 32,
    "training.paths": 1,
}
AOD_DEG, AOA_DEG = 22.0, -38.7  # near grid points, and far from each other and from their mirrors


def channel(folder, *rows):
    path = folder / "paths.csv"
    path.write_text(
        "\n".join(["snapshot,aod_deg,aoa_deg,gain_db,phase_deg", *(rows or [f"0,{AOD_DEG},{AOA_DEG},0,0"])])
    )
    return str(path)


def recorded(folder, keys=None):
    """A run on one known path, and its result."""
    keys = {"channel.file": channel(folder), "training.snr_db": 25, "precoding.pilots": 64, **(keys or {})}
    return folder / "run", beamrig.run(beamrig.load_experiment(None, keys), out=folder / "run")


def swept(folder, vary=None, keys=None, trials=6, **options):
    experiment = beamrig.load_experiment(None, {**SMALL, "training.resolution": 8, **(keys or {})})
    sweep(experiment, trials=trials, out=folder / "sweep", vary=vary, workers=1, **options)
    return folder / "sweep"


class Shown(HTMLParser):
    """A page as its reader has it. Its figures are made but not drawn, which is most of the time."""

    def __init__(self, page):
        super().__init__()
        self.figures, self.headlines, self.warnings, self.tables, self.text = {}, {}, [], {}, ""
        self._starts, self._section = {}, None
        self.feed(render(page, lambda name, figure: self.figures.update({name: figure}) or b""))

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attributes):
        self._starts[tag] = len(self.text)
        if tag == "small":
            self.headlines[self._label] = self._since("dd")
        elif tag == "tr":
            self.tables.setdefault(self._section, []).append([])

    def handle_endtag(self, tag):
        if tag == "h2":
            self._section = self._since(tag)
        elif tag == "dt":
            self._label = self._since(tag)
        elif tag in ("th", "td"):
            self.tables[self._section][-1].append(self._since(tag))
        elif tag == "p" and self._since(tag).startswith("Warning:"):
            self.warnings.append(self._since(tag))

    def _since(self, tag):
        return " ".join(self.text[self._starts[tag] :].split())


def page_of(folder):
    with styled():
        return Shown(importlib.import_module(f"beamrig.report.{folder.name}").page(folder))


def panel(page, plot, gid):
    every = [each for axes in page.figures[plot].axes for each in (axes, *axes.child_axes)]
    (axes,) = [axes for axes in every if axes.get_gid() == gid]
    return axes


def drawn(axes, gid):
    return [artist for artist in axes.get_children() if artist.get_gid() == gid]


def table(page, title):
    """The section's table, as a dictionary a row."""
    header, *rows = page.tables[title]
    return [dict(zip(header, row, strict=True)) for row in rows]


def prose(page):
    return " ".join(page.text.split())
