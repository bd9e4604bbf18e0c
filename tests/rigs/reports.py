"""Small recorded runs and sweeps, and ways into their pages and plots."""

import importlib

import beamrig
from beamrig.report.page import Table
from beamrig.report.style import styled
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


def page_of(folder):
    """Made but not drawn, which is most of the time."""
    with styled():
        return importlib.import_module(f"beamrig.report.{folder.name}").page(folder)


def plots(page):
    return {plot.name: plot for plot in page.plots}


def panel(page, plot, gid):
    (axes,) = [axes for axes in plots(page)[plot].figure.axes if axes.get_gid() == gid]
    return axes


def drawn(axes, gid):
    return [artist for artist in axes.get_children() if artist.get_gid() == gid]


def table(page, title):
    """The section's first table, as a dictionary a row."""
    (section,) = [section for section in page.sections if section.title == title]
    first = next(part for part in section.parts if isinstance(part, Table))
    return [dict(zip(first.columns, row, strict=True)) for row in first.rows]


def prose(page):
    parts = [part for section in page.sections for part in section.parts]
    return " ".join([*page.warnings, *(part if isinstance(part, str) else part.caption for part in parts)])
