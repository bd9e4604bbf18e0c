"""What a report is made of, and its HTML. Every string here is plain text, and is escaped on the way out."""

import base64
import html
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from beamrig import __version__
from beamrig.experiment import Experiment
from beamrig.report.style import WIDTH_IN
from beamrig.sweep.grid import spelled

PLOTS = "plots"
SIGNATURE = '<meta name="generator" content="beamrig report">'

_MOST_ROWS = 200
_MOST_WARNINGS = 12
_MOST_VALUES = 8
_UNBROKEN = 20  # a cell with more letters may wrap
_CSS = """
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 940px; margin: 2.2em auto; padding: 0 20px; overflow-wrap: anywhere; }
h1 { font-size: 1.7em; line-height: 1.2; margin: 0; }
h2 { font-size: 1.2em; margin: 2em 0 .6em; padding-bottom: .2em; border-bottom: 1px solid #ccc; break-after: avoid; }
header p, figcaption, caption, footer, dt, dd small { color: #505050; }
header p { margin: .3em 0; }
nav a { margin-right: 1.1em; color: #0072b2; text-decoration: none; white-space: nowrap; }
blockquote { margin: 1em 0; padding: .1em 1em; border-left: 3px solid #ccc; white-space: pre-wrap; }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(130px, 1fr)); gap: 8px; margin: 1.2em 0; }
dl div { border: 1px solid #ccc; border-radius: 5px; padding: .5em .7em; }
dt, dd small { display: block; font-size: 12.5px; font-weight: 400; line-height: 1.35; }
dd { margin: 0; font-size: 1.45em; font-weight: 600; }
.warnings { margin: 1em 0; padding: .6em 1em; list-style: none; background: #fff4e0; border-left: 4px solid #d55e00; }
figure { margin: 1.2em 0; break-inside: avoid; }
img { display: block; max-width: 100%; margin: 0 auto .4em; }
figcaption, caption, footer { font-size: 13.5px; }
.table { overflow-x: auto; margin: 1.2em 0; }
table { border-collapse: collapse; width: 100%; font-size: 13.5px; font-variant-numeric: tabular-nums; }
caption { caption-side: bottom; text-align: left; padding-top: .5em; }
th, td { padding: .22em .6em; text-align: right; overflow-wrap: normal; border-bottom: 1px solid #e4e4e4; }
th { vertical-align: bottom; border-bottom: 1.5px solid #555; }
td { white-space: nowrap; }
.text { text-align: left; }
td.long { white-space: normal; overflow-wrap: anywhere; min-width: 17em; text-align: left; }
tr { break-inside: avoid; }
footer { margin-top: 3em; }
@media print { body { margin: 0; max-width: none; } nav { display: none; } table { font-size: 11px; } }
"""


class Headline(NamedTuple):
    """A figure for the top of the page; `detail` gives its unit, and what to compare it with."""

    label: str
    value: str
    detail: str = ""


class Plot(NamedTuple):
    """`name` is that of its files, without the ending."""

    name: str
    figure: Figure
    caption: str


class Table(NamedTuple):
    """The first `left` columns are text, and the rest numbers."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    left: int = 1


Part = Plot | Table | str
"""A string is a paragraph."""


class Section(NamedTuple):
    """One without parts is left out."""

    title: str
    parts: Sequence[Part]


class Page(NamedTuple):
    title: str
    subtitle: str
    notes: str
    headlines: Sequence[Headline]
    warnings: Sequence[str]
    sections: Sequence[Section]

    @property
    def plots(self) -> list[Plot]:
        return [part for section in self.sections for part in section.parts if isinstance(part, Plot)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def number(value: float, form: str) -> str:
    """With a true minus sign, as the plots have."""
    return format(value, form).replace("-", "−")


def filled_table(rows: Sequence[Mapping[str, str]], caption: str, left: int) -> Table:
    """From each row's cells by column, without the columns that are empty throughout."""
    columns = [name for name in rows[0] if any(row[name] for row in rows)]
    return Table(columns, [[row[name] for name in columns] for row in rows], caption, left)


def settings_table(experiment: Experiment, varied: Mapping[str, Sequence[str]] | None = None) -> Table:
    """Each table of the experiment on one row, with what differs from the defaults set apart."""
    defaults, rows = Experiment().model_dump(mode="json"), []
    for name, table in experiment.model_dump(mode="json", exclude={"format", "notes"}).items():
        keys: dict[str, Any] = table if isinstance(table, dict) else {name: table}
        usual = defaults[name] if isinstance(table, dict) else defaults
        changed, same = [], []
        for key, value in keys.items():
            if values := (varied or {}).get(f"{name}.{key}" if isinstance(table, dict) else key):
                some = values if len(values) <= _MOST_VALUES else [*values[:3], "…", values[-1]]
                changed.append(f"{key} = {' | '.join(some)}")
            elif value != usual.get(key):
                changed.append(f"{key} = {spelled(value)}")
            elif value is not None:
                same.append(f"{key} = {spelled(value)}")
        if changed or same:
            rows.append({"table": name, "set": ", ".join(changed), "left at the default": ", ".join(same)})
    return filled_table(rows, "The experiment's keys that have a value.", 3)


def render(page: Page, pictures: Mapping[str, bytes]) -> str:
    """One file that needs no other. `pictures` has each plot's PNG, by name."""
    return "\n".join(_lines(page, pictures)) + "\n"


def _text(text: str) -> str:
    return html.escape(re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text))


def _lines(page: Page, pictures: Mapping[str, bytes]) -> Iterator[str]:
    sections = [section for section in page.sections if section.parts]
    yield f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n{SIGNATURE}'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    yield f"<title>{_text(page.title)}</title>\n<style>{_CSS}</style>\n</head>\n<body>"
    yield f"<header><h1>{_text(page.title)}</h1><p>{_text(page.subtitle)}</p></header>"
    if page.notes:
        yield f"<blockquote>{_text(page.notes)}</blockquote>"
    yield "<dl>"
    for name, value, detail in page.headlines:
        yield f"<div><dt>{_text(name)}</dt><dd>{_text(value)}<small>{_text(detail)}</small></dd></div>"
    yield "</dl>"
    if page.warnings:
        shown = list(page.warnings[:_MOST_WARNINGS])
        if more := len(page.warnings) - len(shown):
            shown.append(f"there are {more:,} more")
        items = "".join(f"<li><b>Warning:</b> {_text(text.rstrip('.'))}.</li>" for text in shown)
        yield f'<ul class="warnings">{items}</ul>'
    links = (f'<a href="#s{n}">{_text(section.title)}</a>' for n, section in enumerate(sections, 1))
    if len(sections) > 1:
        yield f"<nav>{' '.join(links)}</nav>"
    numbers = {plot.name: count for count, plot in enumerate(page.plots, 1)}
    for count, section in enumerate(sections, 1):
        yield f'<h2 id="s{count}">{_text(section.title)}</h2>'
        for part in section.parts:
            if isinstance(part, Plot):
                yield _figure(part, numbers[part.name], pictures[part.name])
            else:
                yield _table(part) if isinstance(part, Table) else f"<p>{_text(part)}</p>"
    saved = f" The folder {PLOTS} beside this page has each figure as PNG and PDF." if numbers else ""
    yield f"<footer>Made by beamrig {__version__}.{saved}</footer>\n</body>\n</html>"


def _figure(plot: Plot, count: int, png: bytes) -> str:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    width = round(900 * min(plot.figure.get_figwidth() / WIDTH_IN, 1))
    return (
        f'<figure id="{_text(plot.name)}"><img alt="{_text(plot.caption.split(". ")[0])}" width="{width}" '
        f'src="{source}"><figcaption><b>Figure {count}.</b> {_text(plot.caption)}</figcaption></figure>'
    )


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        kinds = [
            f' class="{"long" if tag == "td" and len(cell) > _UNBROKEN else "text"}"' * (place < table.left)
            for place, cell in enumerate(cells)
        ]
        tagged = (f"<{tag}{kind}>{_text(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(tagged)}</tr>"

    cut = f" These are the first {_MOST_ROWS} rows of {len(table.rows):,}." * (len(table.rows) > _MOST_ROWS)
    body = "\n".join(row("td", cells) for cells in table.rows[:_MOST_ROWS])
    return (
        f'<div class="table"><table><caption>{_text(table.caption + cut)}</caption>'
        f"<thead>{row('th', table.columns)}</thead>\n<tbody>{body}</tbody></table></div>"
    )
