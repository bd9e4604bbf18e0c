"""The one reader of tables, for CSV files as people and spreadsheets save them.

It takes commas, semicolons, tabs or spaces between cells, decimal commas, a typographic minus, any case or
spacing in the header, a title above it, empty rows, # comments and extra columns.
"""

import csv
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, islice
from pathlib import Path

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Ints, Mask, Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.files import read_text, split_lines

_TITLE_LINES = 100

_MINUS = str.maketrans(dict.fromkeys("−–‒‐‑﹣－", "-"))
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234 can each be read two ways
_COMMENT = re.compile(r"#(?![A-Z/0]{3,}[!?]?$)")  # but #N/A is a spreadsheet's error


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that were asked for and found, and each row's line in the file.

    A column is one text with a NUL after each cell, which takes a tenth of the memory of a list of cells.
    """

    path: Path
    columns: dict[str, str]
    lines: Ints
    delimiter: str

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
        return Table(self.path, columns, self.lines[kept], self.delimiter)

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
            text = cell if cell.isascii() else cell.translate(_MINUS)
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

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the table's numbers show to be decimal, or else those that its form suggests."""
        sure, doubtful = set[str](), set[str]()
        for cell in (cell for column in self.columns for cell in self.cells(column)):
            text = cell if cell.isascii() else cell.translate(_MINUS)
            if (mark := "." if "." in text else "," if "," in text else None) and _NUMBER.fullmatch(text):
                (doubtful if _GROUPED.fullmatch(text) else sure).add(mark)
        return sure or doubtful - {self.delimiter}

    def _ambiguous(self, row: int, column: str) -> InputError:
        return self.refusal(
            row,
            f"{column} is {self.cells(column)[row]}, whose mark could set off decimals or thousands; "
            "use one decimal mark throughout, and no thousands separator",
        )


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
    start, delimiter, header = _find_header(path, lines, required)
    names = list(map(_bare, header))
    places = {name: names.index(_bare(name)) for name in (*required, *optional) if _bare(name) in names}
    for name in places:
        if names.count(_bare(name)) > 1:
            raise InputError(f"{path}, line {start}: two columns are called {name}; remove or rename one")
    columns, numbers = {name: bytearray() for name in places}, array("q")
    for number, row in _rows(path, lines, start, delimiter):
        if not any(row) or row == header:
            continue
        if any(row[len(header) :]) or (delimiter == " " and len(row) < len(header)):
            raise InputError(
                f"{path}, line {number}: {len(row)} cells stand under a header of {len(header)}; give each "
                "column a name and a value, and with decimal commas put semicolons between the cells"
            )
        numbers.append(number)
        for name, place in places.items():
            columns[name] += (row[place].encode() if place < len(row) else b"") + b"\0"
    if not numbers:
        raise InputError(f"{path} has no rows under its header on line {start}; add some")
    return Table(
        path, {name: cells.decode() for name, cells in columns.items()}, np.array(numbers), delimiter
    )


def _bare(name: str) -> str:
    """A column's name without case, spaces or signs, so that "AoD (°)" is aod_deg."""
    return re.sub(r"[\W_]+", "", name.casefold().replace("°", "deg"))


def _find_header(path: Path, lines: Iterator[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    """Its line number, its delimiter and its cells. It takes `lines` no further."""
    missing, place = list(required), ""
    for number, line in enumerate(islice(lines, _TITLE_LINES), 1):
        bare = _bare(line)
        if not any(_bare(name) in bare for name in required):
            continue
        for delimiter in ",;\t ":
            row = next(
                csv.reader([line.lstrip("#% ").rstrip(" ")], delimiter=delimiter, skipinitialspace=True)
            )
            names = set(map(_bare, row))
            absent = [name for name in required if _bare(name) not in names]
            if not absent:
                return number, delimiter, [cell.strip() for cell in row]
            if len(absent) < len(missing):
                missing, place = absent, f", line {number}"
    cause = f"the header has no column {' or '.join(missing)}" if place else "there is no header"
    raise InputError(f"{path}{place}: {cause}; name the columns {', '.join(required)} above the rows")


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
