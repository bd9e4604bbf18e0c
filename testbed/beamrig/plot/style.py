"""How every plot looks. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamrig_profiles import InputError
from beamrig_profiles.arrays import Ints

BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#1a1a1a", "#8c8c8c", "#e4e4e4"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK, GREY)
WIDTH_IN = 9.0

_LETTERS_AN_INCH = 14  # of a legend
_MARKERS = "osD^vPX"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "text.parse_math": False,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.labelsize": 10,
    "grid.color": PALE,
    "grid.linewidth": 0.6,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Make and save figures inside this. The user's matplotlibrc does not count, and no text is mathematics."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    return Figure(figsize=(width_in, height_in), layout="constrained")


def axes_or_current(axes: Axes | None) -> Axes:
    if axes is None:
        from matplotlib import pyplot  # which picks a backend, so reports do without it

        return pyplot.gca()
    if not isinstance(axes, Axes):
        raise InputError(
            f"ax is a {type(axes).__name__}; give one matplotlib Axes, as pyplot.subplots() makes"
        )
    return axes


def series(number: int) -> dict[str, Any]:
    """A curve's colour, with a marker and dashes that tell it apart in grey print too."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
    }


def label(text: str, most: int = 40) -> str:
    """A user's text, fit for a plot: printable, and cut in the middle if it is long."""
    text = "".join(sign if sign.isprintable() else " " for sign in text)
    text = " " * text.startswith("_") + text  # a legend would drop it otherwise
    return text if len(text) <= most else f"{text[: most // 3]}…{text[most // 3 + 1 - most :]}"


def number(value: float | None, form: str) -> str:
    """With a true minus sign, and empty for None."""
    return "" if value is None else format(value, form).replace("-", "−")


def spread(count: int, most: int) -> Ints:
    """The places of at most so many of `count` things, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def add_legend(figure: Figure, title: str = "") -> Figure:
    """One legend under all the panels, with each label once."""
    entries = {
        text: artist
        for axes in figure.findobj(Axes)
        for artist, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        room, widths = int(_LETTERS_AN_INCH * figure.get_figwidth()), [len(text) + 7 for text in entries]
        columns = len(entries) if sum(widths) <= room else max(room // max(widths), 1)
        title = label(title, room)
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, title=title or None
        )
    return figure
