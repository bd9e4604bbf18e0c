"""Fills a template in, and saves it with its plots. Each file is signed, so that no one else's is replaced."""

import base64
import io
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from beamrig import __version__
from beamrig.experiment import Experiment
from beamrig.experiment.training import Training
from beamrig.plot.style import number
from beamrig.sweep.grid import spelled
from beamrig_profiles import InputError
from beamrig_profiles.io.files import read_bytes, write_whole

Row = dict[str, str]
"""A table's cells by column. A column that is empty throughout is left out."""

REPORT, _PLOTS = "report.html", "plots"
_SIGNATURE = '<meta name="generator" content="beamrig report">'
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_PNG_DPI, _PDF_DPI = 160, 300
_SIMULATORS, _SPECIAL = ("channel", "emulator"), ("band", "timing", "tracking")  # tables of an experiment
_MOST_VALUES = 8  # of a varied key, in the table of settings

_TEMPLATES = Environment(
    loader=PackageLoader("beamrig.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["number"] = number
_TEMPLATES.filters["cell"] = dict.get
_TEMPLATES.filters["counted"] = lambda count, noun: f"{count:,} {noun}{'s' * (count != 1)}"


class Page(NamedTuple):
    """A file in `templates`, and the values that it is filled in with. Their text is escaped."""

    template: str
    values: Mapping[str, Any]


def render(page: Page, png: Callable[[str, Figure], bytes]) -> str:
    """HTML that needs no other file. `png` draws each figure, given its name."""
    text = _TEMPLATES.get_template(page.template).render(
        page.values,
        sections=[],
        figures=[],
        version=__version__,
        encoded=lambda name, figure: base64.b64encode(png(name, figure)).decode(),
    )
    return _UNPRINTABLE.sub("\ufffd", text)


def save(folder: Path, page: Page) -> Path:
    """Draws everything before it writes anything, and writes the page last."""
    files, plots = dict[Path, bytes](), folder / _PLOTS

    def png(name: str, figure: Figure) -> bytes:
        raster, vector, mark = io.BytesIO(), io.BytesIO(), _signature(plots / f"{name}.png")
        figure.savefig(raster, format="png", dpi=_PNG_DPI, metadata={"Software": mark})
        figure.set_layout_engine(None)  # laying out takes longer than drawing, and is done
        figure.savefig(vector, format="pdf", dpi=_PDF_DPI, metadata={"Creator": mark, "CreationDate": None})
        files.update({plots / f"{name}.png": raster.getvalue(), plots / f"{name}.pdf": vector.getvalue()})
        return raster.getvalue()

    files[folder / REPORT] = render(page, png).encode()
    for path in files:
        if path.exists() and not ours(path):
            raise InputError(f"{path} was not made by `beamrig report`, which would replace it; move it away")
    if plots.exists() and not plots.is_dir():
        raise InputError(f"{plots} is a file, and the plots need a folder of that name; move it away")
    for path, content in files.items():
        write_whole(path, content)
    for path in plots.glob("*.p[nd][gf]"):
        if path not in files and ours(path):  # it would pass for a plot of the present data
            path.unlink(missing_ok=True)
    return folder / REPORT


def _signature(path: Path) -> str:
    """A plot's holds its name, so a copy under another name is the user's."""
    return _SIGNATURE if path.name == REPORT else f"beamrig report, plot {path.stem}."


def ours(path: Path) -> bool:
    try:
        return _signature(path).encode() in read_bytes(path)
    except InputError:
        return False


def settings_rows(
    experiment: Experiment,
    varied: Mapping[str, Sequence[str]] | None = None,
    training: Training | None = None,
    simulated: bool = True,
    also: Sequence[str] = (),
) -> list[Row]:
    """Each table of the experiment on one row, with what differs from the defaults set apart.

    The defaults of `[training]` depend on the strategy and the boards, so they come from `training`, if given.
    The simulator's tables are left out unless it was `simulated`, and another job's unless set or named in `also`.
    """
    given, usual = (_dotted(each.model_dump(mode="json")) for each in (experiment, Experiment()))
    used = _dotted({"training": training.model_dump(mode="json") if training else {}})
    tables: dict[str, tuple[list[str], list[str]]] = {}
    for key, value in given.items():
        table, _, name = key.partition(".")
        changed, same = tables.setdefault(table, ([], []))
        if values := (varied or {}).get(key):
            some = values if len(values) <= _MOST_VALUES else [*values[:3], "…", values[-1]]
            changed.append(f"{name or key} = {' | '.join(some)}")
        elif value != usual.get(key):
            changed.append(f"{name or key} = {spelled(value)}")
        elif (default := used.get(key) if table == "training" else value) is not None:
            same.append(f"{name or key} = {spelled(default)}")
    return [
        {"table": table, "set": ", ".join(changed), "left at the default": ", ".join(same)}
        for table, (changed, same) in tables.items()
        if (changed or (same and (table in also or table not in _SPECIAL)))
        and table not in ("format", "notes", *(() if simulated else _SIMULATORS))
    ]


def _dotted(keys: Mapping[str, Any], start: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        flat |= _dotted(value, f"{start}{key}.") if isinstance(value, dict) else {start + key: value}
    return flat
