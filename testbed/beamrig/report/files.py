"""Saves a page and its plots. Each file is signed, so that a later report replaces no one else's."""

import io
from pathlib import Path

from beamrig.report.page import PLOTS, SIGNATURE, Page, Plot, render
from beamrig_profiles import InputError
from beamrig_profiles.io.files import read_bytes, write_whole

REPORT = "report.html"

_DPI = 160


def save(folder: Path, page: Page) -> Path:
    """Draws everything before it writes anything, and writes the page last."""
    files = {
        folder / PLOTS / f"{plot.name}.{kind}": content
        for plot in page.plots
        for kind, content in _drawn(plot).items()
    }
    pictures = {path.stem: content for path, content in files.items() if path.suffix == ".png"}
    files[folder / REPORT] = render(page, pictures).encode()
    for path in files:
        if path.exists() and not _ours(path):
            raise InputError(f"{path} was not made by `beamrig report`, which would replace it; move it away")
    if (folder / PLOTS).exists() and not (folder / PLOTS).is_dir():
        raise InputError(
            f"{folder / PLOTS} is a file, and the plots need a folder of that name; move it away"
        )
    for path, content in files.items():
        write_whole(path, content)
    for path in (folder / PLOTS).glob("*.p[nd][gf]"):
        if path not in files and _ours(path):  # it would pass for a plot of the present data
            path.unlink(missing_ok=True)
    return folder / REPORT


def _mark(name: str) -> str:
    """It holds the plot's name, so a copy under another name is the user's."""
    return f"beamrig report, plot {name}."


def _ours(path: Path) -> bool:
    signature = SIGNATURE if path.name == REPORT else _mark(path.stem)
    try:
        return signature.encode() in read_bytes(path)
    except InputError:
        return False


def _drawn(plot: Plot) -> dict[str, bytes]:
    png, pdf = io.BytesIO(), io.BytesIO()
    plot.figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": _mark(plot.name)})
    plot.figure.set_layout_engine(None)  # laying out takes longer than drawing, and is done
    plot.figure.savefig(
        pdf, format="pdf", dpi=300, metadata={"Creator": _mark(plot.name), "CreationDate": None}
    )
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
