"""The one reader of tables, for CSV files as people and spreadsheets save them.

It takes commas, semicolons, tabs or spaces between cells, decimal commas, a typographic minus, any case or
spacing in the header, a title above it, units under it or after values, empty rows, # comments and extra columns.
The csv module splits the cells. The rest is written here because numpy's and pandas' readers take "1,234" one way
or the other without a word, and cannot name the line of a bad value.
"""

import csv
import difflib
import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Complex, Ints, Mask, Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.files import read_text, split_lines

_TITLE_LINES = 100  # the header is looked for this far down
_MISSPELT = 0.85  # difflib's ratio for one wrong letter in a name of seven or eight
_UNITS = {  # as a row of units may spell it, without case or signs: as a column's name ends
    **dict.fromkeys(("deg", "degs", "grad"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("db", "dbi", "dbm", "dbw"), "db"),
    **dict.fromkeys(("lin", "linear", "mag", "v", "w", "mw"), "lin"),
    **{unit: unit for unit in ("s", "ms", "us", "μs", "ns", "ps", "hz", "khz", "mhz", "ghz")},
}

_AS_ASCII = str.maketrans("−–‒‐‑﹣－＋．０１２３４５６７８９", "-------+.0123456789")
_TRAILING_UNIT = re.compile(r"(?:°|[a-zA-Z]{1,7})$")
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234 can each be read two ways
_COMMENT = re.compile(r"#(?![A-Z/0]{3,}[!?]?$)")  # but #N/A is a spreadsheet's error


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that were asked for and found, and each row's line in the file.

    A column is one text with a NUL after each cell, which takes a tenth of the memory of a list of cells.
    `unread` has the names of the file's other columns.
    """

    path: Path
    columns: dict[str, str]
    lines: Ints
    delimiter: str
    unread: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def cells(self, column: str) -> list[str]:
        """Trimmed; all are empty if the table lacks the column."""
        return self.columns[column].split("\0")[:-1] if column in self else [""] * len(self)

    def where(self, kept: Mask) -> "Table":
        """Only those rows."""
        columns = {
            name: "".join(f"{cell}\0" for cell in compress(self.cells(name), kept)) for name in self.columns
        }
        return Table(self.path, columns, self.lines[kept], self.delimiter, self.unread)

    def lookalike(self, column: str) -> str | None:
        """The unread column that may be meant for this absent one, as "phase_rad" is for phase_deg."""
        if column in self:
            return None
        stem = _bare(column.rpartition("_")[0] or column)
        for name in self.unread:
            likeness = difflib.SequenceMatcher(None, _bare(name), _bare(column)).ratio()
            if _bare(name).startswith(stem) or likeness >= _MISSPELT:
                return name[:40]
        return None

    def refusal(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(
        self, column: str, low: float = -math.inf, high: float = math.inf, blank: float | None = None
    ) -> Real:
        """A column of finite numbers from `low` to `high`. Empty cells are `blank`, or else refused."""
        values = np.empty(len(self))
        for row, cell in enumerate(self.cells(column)):
            if blank is not None and not cell:
                values[row] = blank
                continue
            text = _plain(cell, column)
            value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
            if not math.isfinite(value):
                shown = f"{cell[:40]!r}, not a finite number" if cell else "empty"
                raise self.refusal(row, f"{column} is {shown}; write a plain number, such as -12.5")
            if _GROUPED.fullmatch(text) and self._decimal_marks != {text[-4]}:
                raise self._ambiguous(row, column)
            if not low <= value <= high:
                raise self.refusal(row, f"{column} is {cell[:40]}; give a number from {low:g} to {high:g}")
            values[row] = value
        return values

    def integers(self, column: str, low: int, high: int, blank: int | None = None) -> Ints:
        """A column of whole numbers from `low` to `high`."""
        values, cells = self.numbers(column, blank=blank), self.cells(column)
        for row in np.flatnonzero((values != np.rint(values)) | (values < low) | (values > high))[:1]:
            cause = f"{column} is {cells[row][:40]}; give a whole number from {low} to {high}"
            raise self.refusal(int(row), cause)
        if any(map(str.isdigit, cells)):  # beside 999, 1.000 is hardly a 1
            for place, cell in enumerate(cells):
                if _GROUPED.fullmatch(cell):
                    raise self._ambiguous(place, column)
        return values.astype(np.int64)

    def gains(self, most_db: float = limits.LEVEL_DB) -> Complex:
        """[row]: complex amplitudes, from the columns gain_db and phase_deg. An absent column counts as 0."""
        for column in ("gain_db", "phase_deg"):
            if other := self.lookalike(column):
                raise InputError(
                    f"{self.path}: the header has {other!r} but no column {column}; give its values in that "
                    "unit and under that name, or remove it"
                )
        gain_db, phase_deg = (
            self.numbers(column, high=most, blank=None if column in self else 0)
            for column, most in (("gain_db", most_db), ("phase_deg", math.inf))
        )
        return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the table's numbers show to be decimal, or else those that its form suggests."""
        sure, doubtful = set[str](), set[str]()
        for text in (_plain(cell, column) for column in self.columns for cell in self.cells(column)):
            if (mark := "." if "." in text else "," if "," in text else None) and _NUMBER.fullmatch(text):
                (doubtful if _GROUPED.fullmatch(text) else sure).add(mark)
        return sure or doubtful - {self.delimiter}

    def _ambiguous(self, row: int, column: str) -> InputError:
        return self.refusal(
            row,
            f"{column} is {self.cells(column)[row]}, whose mark could set off decimals or thousands; "
            "use one decimal mark throughout, and no thousands separator",
        )


def _plain(cell: str, column: str) -> str:
    """The cell in ASCII's digits and minus, without a unit after it that is the column's own."""
    if cell.isascii() and cell[-1:].isdigit():
        return cell
    text = cell.translate(_AS_ASCII)
    unit = _TRAILING_UNIT.search(text)
    is_own = unit and _UNITS.get(_bare(unit[0])) == column.rpartition("_")[2]
    return text[: unit.start()].rstrip() if unit and is_own else text


def read_table_text(path: Path) -> str:
    """The text of a file that is within a table's limits."""
    text = read_text(path, limits.TABLE_BYTES)
    if text.count("\n") > limits.TABLE_LINES:
        raise InputError(f"{path} has more lines than the limit of {limits.TABLE_LINES:,}; split it")
    if re.search(rf"(?m)^.{{{limits.LINE_CHARACTERS + 1}}}", text):
        raise InputError(
            f"{path} has a line past the limit of {limits.LINE_CHARACTERS:,} characters; is it a table?"
        )
    return text


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """The table under the first line that names all `required` columns. It has at least one row."""
    lines = split_lines(read_table_text(path))
    top = list(islice(lines, _TITLE_LINES))
    header = _find_header(path, top, required)
    places = {name: _place(path, header, name) for name in (*required, *optional) if header.places(name)}
    columns, numbers, width = {name: bytearray() for name in places}, array("q"), len(header.names)
    for number, row in _rows(path, chain(top[header.line :], lines), header.line, header.delimiter):
        if not any(row) or row in (header.names, header.units):  # joined files repeat them
            continue
        if any(row[width:]) or (header.delimiter == " " and len(row) < width):
            raise InputError(
                f"{path}, line {number}: {len(row)} cells stand under a header of {width}; give each "
                "column a name and a value, and with decimal commas put semicolons between the cells"
            )
        numbers.append(number)
        for name, place in places.items():
            columns[name] += (row[place].encode() if place < len(row) else b"") + b"\0"
    if not numbers:
        raise InputError(f"{path} has no rows under its header on line {header.line}; add some")
    unread = tuple(name for place, name in enumerate(header.names) if place not in places.values())
    texts = {name: cells.decode() for name, cells in columns.items()}
    return Table(path, texts, np.array(numbers), header.delimiter, unread)


def column_names(path: Path, is_header: Callable[[list[str]], bool]) -> list[str] | None:
    """The cells of the first line that passes for a header, for a table whose columns have no fixed names."""
    top = islice(split_lines(read_table_text(path)), _TITLE_LINES)
    rows = (_cells(line, delimiter) for line in top for delimiter in ",;\t " if delimiter in line)
    return next(filter(is_header, rows), None)


class _Header(NamedTuple):
    """`units` is the row of units under the names, or empty."""

    line: int
    delimiter: str
    names: list[str]
    units: list[str]

    def unit(self, place: int) -> str:
        """As a column's name would end; empty if it is not given or not known."""
        return _UNITS.get(_bare(self.units[place]), "") if place < len(self.units) else ""

    def places(self, column: str) -> list[int]:
        """Where that column stands. "AoD" over "deg" is aod_deg."""
        wanted, names = _bare(column), map(_bare, self.names)
        return [place for place, name in enumerate(names) if wanted in (name, name + self.unit(place))]


def _bare(name: str) -> str:
    """A column's name without case, spaces or signs, so that "AoD (°)" is aod_deg."""
    return re.sub(r"[\W_]+", "", re.sub("°|degrees?", "deg", name.casefold()))


def _place(path: Path, header: _Header, column: str) -> int:
    place, *others = header.places(column)
    if others:
        raise InputError(f"{path}, line {header.line}: two columns are called {column}; remove or rename one")
    wanted = _UNITS.get(column.rpartition("_")[2])
    if wanted and header.unit(place) not in ("", wanted):
        raise InputError(
            f"{path}, line {header.line}: the row of units has {header.units[place]!r} under {column}; "
            "convert the column to the unit in its name"
        )
    return place


def _find_header(path: Path, top: list[str], required: Sequence[str]) -> _Header:
    missing, place = list(required), ""
    for number, line in enumerate(top, 1):
        below = next((later for later in top[number:] if later.strip(",;\t ")), "")
        for delimiter in ",;\t ":
            header = _Header(number, delimiter, _cells(line, delimiter), _units(_cells(below, delimiter)))
            absent = [name for name in required if not header.places(name)]
            if not absent:
                return header
            if len(absent) < len(missing):
                missing, place = absent, f", line {number}"
    cause = f"the header has no column {' or '.join(missing)}" if place else "there is no header"
    raise InputError(f"{path}{place}: {cause}; name the columns {', '.join(required)} above the rows")


def _cells(line: str, delimiter: str) -> list[str]:
    """Of a line of the header, which numpy and MATLAB write as a comment."""
    text = re.sub(r"^(?:[#%]+(?![,;\t])| )*", "", line).rstrip(" ")
    return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]


def _units(row: list[str]) -> list[str]:
    """The row if it has a known unit or only dashes, and no figure, so that no row of values can pass for it."""
    named = any(_bare(cell) in _UNITS for cell in row) or not any(map(_bare, row))
    return row if named and not re.search(r"\d", "".join(row)) else []


def _rows(path: Path, lines: Iterator[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row in `lines`, which follow line `start`, but for comments."""
    body = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = start + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if cells and not _COMMENT.match(cells[0]):
                yield number, cells
            number = start + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {number}: a quotation mark is out of place; close or remove it"
        ) from None
