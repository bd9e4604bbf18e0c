"""What a notebook shows: tables, DataFrames and a progress bar. Neither pandas nor IPython is needed to import it."""

import html
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from beamrig_profiles import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

Progress = Callable[[int, int], None]

_MOST_ROWS = 40
_REDRAW_S = 0.2  # a kernel drops output that comes much faster


def data_frame(table: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> "DataFrame":
    """From columns by name, or from rows."""
    try:
        import pandas
    except ImportError:
        raise InputError("to_frame() needs pandas; run pip install pandas") from None
    return pandas.DataFrame(table)


def html_table(caption: str, rows: Sequence[Mapping[str, Any]]) -> str:
    """Without the columns that are None in every row."""
    names = list(dict.fromkeys(name for row in rows for name, value in row.items() if value is not None))
    lines = [_html_row("th", names), *(_html_row("td", map(row.get, names)) for row in rows[:_MOST_ROWS])]
    more = f", the first {_MOST_ROWS} of {len(rows):,}" * (len(rows) > _MOST_ROWS)
    return f"<p><b>{html.escape(caption + more)}</b></p><table>{''.join(lines)}</table>" * bool(rows)


def html_warnings(warnings: Iterable[str]) -> str:
    return "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in warnings)


def _html_row(tag: str, values: Iterable[Any]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(cell(value))}</{tag}>' for value in values)}</tr>"


def cell(value: Any) -> str:
    """A value as people read it.

    >>> [cell(value) for value in (None, 0.98765, 12345.678, 28e9, "a")]
    ['', '0.988', '12345.7', '2.8e+10', 'a']
    """
    if isinstance(value, float):
        return f"{value:z.6g}" if abs(value) >= 1000 else f"{value:z.{4 if abs(value) >= 1 else 3}g}"
    return "" if value is None else str(value)


def short_repr(kind: str, fields: Mapping[str, Any]) -> str:
    """Without the fields that are None."""
    return (
        f"{kind}({', '.join(f'{name}={cell(value)}' for name, value in fields.items() if value is not None)})"
    )


def notebook_progress(unit: str) -> Callable[[int, int | None], None]:
    """A bar in Jupyter, which needs no widgets, and nothing anywhere else. It takes `done` and `total`, if any."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        return lambda done, total: None
    from IPython.display import DisplayHandle

    handle: Any = DisplayHandle()
    drawn = None

    def show(done: int, total: int | None) -> None:
        nonlocal drawn
        if drawn is None or done == total or time.monotonic() > drawn + _REDRAW_S:
            text = f"{done:,} of {total:,} {unit}" if total else f"{done:,} {unit}"
            extent = f'value="{done}" max="{total}" ' if total else ""
            bar = f'<progress {extent}style="width:20em"></progress> {text}'
            (handle.display if drawn is None else handle.update)(
                {"text/html": bar, "text/plain": text}, raw=True
            )
            drawn = time.monotonic()

    return show
