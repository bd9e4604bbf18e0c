"""The picture of a codebook file, for `inspect` and `export`. matplotlib is imported only to draw it."""

import io
from pathlib import Path

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming import BeamCodebook
from beamrig_profiles import InputError
from beamrig_profiles.exports import CodebookFile
from beamrig_profiles.io.files import write_whole

_PLOT_KINDS = (".png", ".svg", ".pdf")
_MOST_LEVELS = 16
_MAPS_A_ROW = 3


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_KINDS:
        raise InputError(f"--plot {path} names no kind of picture; end it in {' or '.join(_PLOT_KINDS)}")


def plot(book: CodebookFile, array: AntennaArray, path: Path) -> None:
    """Saves the patterns that the file's codes give, with a panel for each level."""
    from beamrig.plot.angles import is_map
    from beamrig.plot.beams import GAIN_LABEL, MOST_CURVES, plot_codebook
    from beamrig.plot.style import label, new_figure, styled

    if not array.view.axes:
        raise InputError(
            f"{array.profile.name} is a single antenna, and has no beams to draw; leave --plot out"
        )
    levels, picture = book.header.levels[:_MOST_LEVELS], io.BytesIO()
    columns = min(len(levels), _MAPS_A_ROW) if is_map(array) else 1
    rows = -(-len(levels) // columns)
    shown = BeamCodebook(array, book.beams, book.level, book.sector)
    with styled():
        figure = new_figure(0.8 + (7 * rows / columns if is_map(array) else max(1.7 * rows, 3.4)))
        for level, beams in enumerate(levels, 1):
            axes = plot_codebook(shown, level, ax=figure.add_subplot(rows, columns, level))
            some = f", {MOST_CURVES} of them shown" * (beams > MOST_CURVES and not is_map(array))
            axes.set_title(
                f"level {level}: " * bool(book.header.tree) + f"{beams} beam{'s' * (beams > 1)}{some}"
            )
            axes.xaxis.label.set_visible(level + columns > len(levels))
        if axes.images:
            figure.colorbar(axes.images[0], ax=figure.axes, label=GAIN_LABEL, aspect=30, pad=0.02)
        figure.suptitle(f"{label(book.profile.name)}, {book.header.direction}: patterns of the file's codes")
        figure.savefig(picture, format=path.suffix.lower()[1:], dpi=110)
    write_whole(path, picture.getvalue())
