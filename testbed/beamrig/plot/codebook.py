"""Draws the patterns that a codebook's codes give."""

import io
import math
from pathlib import Path

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.patterns import enough_directions, patterns, unit_weights
from beamrig.numerics.units import decibels
from beamrig_profiles import InputError
from beamrig_profiles.exports import CodebookFile
from beamrig_profiles.io.files import write_whole

_PLOT_KINDS = (".png", ".svg", ".pdf")
_MOST_CURVES = 128
_RANGE_DB = 30


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_KINDS:
        raise InputError(f"--plot {path} names no kind of picture; end it in {' or '.join(_PLOT_KINDS)}")


def plot(book: CodebookFile, array: AntennaArray, path: Path) -> None:
    """A panel for each level, and a curve for each beam, or for evenly chosen ones where there are very many."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    levels = book.by_level(unit_weights(array, book.beams))[:16]
    angles = np.linspace(-90, 90, min(max(2 * enough_directions(array), 721), 4001))
    figure = Figure(figsize=(9, 1.2 + (1.7 * len(levels) if len(levels) > 1 else 3)), layout="constrained")
    panels = figure.subplots(len(levels), sharex=True, squeeze=False)[:, 0]
    for number, (panel, weights) in enumerate(zip(panels, levels, strict=True), 1):
        stride = math.ceil(len(weights) / _MOST_CURVES)
        curves = decibels(patterns(array, weights[::stride], np.sin(np.radians(angles))))
        for beam, curve in enumerate(curves):
            colour, crowded = colormaps["tab10"](beam % 10), len(curves) > 4
            panel.plot(
                angles, curve, color=colour, linewidth=0.6 if crowded else 1.3, alpha=0.25 if crowded else 1
            )
            if crowded:  # the main lobe stands out from the thicket of sidelobes
                panel.plot(
                    angles, np.where(curve > curve.max() - 8, curve, np.nan), color=colour, linewidth=1.3
                )
        name = f"level {number}: " if book.header.tree else ""
        shown = f", one in {stride} shown" if stride > 1 else ""
        panel.set_title(f"{name}{len(weights)} beam{'s' * (len(weights) > 1)}{shown}", loc="left", fontsize=9)
        panel.set(xlim=(-90, 90), ylim=(curves.max() + 2 - _RANGE_DB, curves.max() + 2), ylabel="gain (dB)")
        panel.grid(alpha=0.3)
    panels[-1].set(
        xticks=range(-90, 91, 15), xlabel="degrees from broadside, towards the high-numbered elements"
    )
    name = book.profile.name.encode("ascii", "replace").decode()  # the font has few other letters
    title = f"{name if name.isprintable() else ascii(name)}, {book.header.direction}: patterns of the file's codes"
    figure.suptitle(title, parse_math=False)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.lower()[1:], dpi=110)
    write_whole(path, picture.getvalue())
