"""Tables as people save them: any delimiter, decimal mark, title or spelling of the header.

Where a table can be read in two ways, that is an error which names the cell.
"""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.text import read_text
from noiseflow.physics.arrays import Real

HEADER_WITHIN = 30  # lines
UNITS = {"km": 1e3, "kms": 1e3, "ft": 0.3048, "feet": 0.3048, "fts": 0.3048, "cm": 0.01}
PLAIN_UNITS = {"m", "ms", "metres", "meters", "deg", "degrees", "dd", "utc", "s"}
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
COMMENT = re.compile(r"```|#(?!N/A$|[A-Z/0]+[!?]$)")  # not a spreadsheet's #DIV/0!
SPACES = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")

Row = tuple[int, list[str]]  # the line number, and the cells


@dataclass(frozen=True)
class Table:
    name: str
    columns: dict[str, tuple[int, float]]  # place in the row, and the factor to SI
    rows: list[Row]
    delimiter: str
    headed: bool

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def texts(self, column: str) -> list[str]:
        place = self.columns[column][0]
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: str, blank: float | None = None) -> Real:
        """The column in SI units. An empty cell is ``blank``, or an error without one."""
        values = np.empty(len(self.rows))
        for row, text in enumerate(self.texts(column)):
            if blank is not None and text.lower() in ("", "na", "n/a", "nan", "null", "-"):
                values[row] = blank
            else:
                values[row] = self._number(row, column, text) * self.columns[column][1]
        return values

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.rows[row][0]}: {problem}")

    def _number(self, row: int, column: str, text: str) -> float:
        digits = _tidy(text)
        if GROUPED.fullmatch(digits) and self._decimal_mark is None:
            raise self.error(
                row,
                f'{column} is "{text}", which could hold a decimal mark or a thousands separator. '
                "Save the table with decimal points, commas between columns and no separators.",
            )
        mark = self._decimal_mark or "."
        whole, found, fraction = digits.partition(mark)
        if GROUPED.fullmatch(whole):
            whole = re.sub("[.,]", "", whole)
        try:
            value = float(whole + "." * bool(found) + fraction)
        except ValueError:
            value = np.nan
        if not np.isfinite(value):
            found = f'"{text}"' if text else "empty"
            raise self.error(row, f"{column} is {found}. Give a number, or remove the line.")
        return value

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the numbers prove, else the one that the delimiter implies, if any."""
        unsure = set()
        for column in self.columns.keys() - {"station", "network", "location", "time", "date"}:
            for digits in map(_tidy, self.texts(column)):
                if not re.fullmatch(r"[+-]?[\d.,]*[.,]\d*([eE][+-]?\d+)?", digits):
                    continue
                last = "," if digits.rfind(",") > digits.rfind(".") else "."
                if not GROUPED.fullmatch(digits):
                    return last
                if digits.count(last) > 1:
                    return "." if last == "," else ","
                unsure.add(last)
        return None if "," in unsure or self.delimiter == ";" else "."


def read_table(
    path: Path,
    aliases: Mapping[str, str],
    headless: Mapping[int, str],
    example: str,
    fewest: int = 2,
) -> Table:
    """Find the columns that ``aliases`` names, each with its spellings, space-separated.

    ``headless`` gives the columns of a table without a header, by their count. A header names
    at least ``fewest`` known columns.
    """
    text = read_text(path)
    spellings = {word: column for column, words in aliases.items() for word in words.split()}
    delimiter = _delimiter(text, "\a" if 1 in headless else " ")
    rows = _rows(text, delimiter, path.name)
    headers = [_header(cells, spellings, path.name) for _, cells in rows[:HEADER_WITHIN]]
    best = max(headers, key=len, default={})
    if headed := len(best) >= fewest:
        rows = rows[headers.index(best) + 1 :]
    rows = [row for row in rows if not COMMENT.match(row[1][0])]
    if (
        headed
        and rows
        and all(cell.strip("-()[]").replace("/", "") in PLAIN_UNITS | {""} for cell in rows[0][1])
    ):
        del rows[0]  # a row of units that change nothing
    if headed and rows and rows[-1][1][0].lower() in ("total", "sum", "average"):
        raise InputError(f"{path.name}, line {rows[-1][0]} is a spreadsheet's summary. Remove it.")
    if not headed:
        while rows and len(rows[0][1]) == 1 and 1 not in headless:  # a title
            del rows[0]
        widths = {len(cells) for _, cells in rows}
        if len(widths) != 1 or not widths <= headless.keys():
            raise InputError(
                f"{path.name} has no header that names its columns. Begin it with `{example}`."
            )
        best = {column: (place, 1.0) for place, column in enumerate(headless[widths.pop()].split())}
    if not rows:
        raise InputError(f"{path.name} has a header but no rows. Add them below it.")
    table = Table(path.name, best, rows, delimiter, headed)
    if headed:
        _check_widths(table, text)
    return table


def _check_widths(table: Table, text: str) -> None:
    """A row longer than the header has a delimiter inside a cell, and its columns have slipped."""
    above = "\n".join(text.split("\n")[: table.rows[0][0] - 1])
    width = max(len(cells) for _, cells in _rows(above, table.delimiter, table.name))
    for row, (_, cells) in enumerate(table.rows):
        if len(cells) > width and not cells[width].startswith("#"):
            raise table.error(
                row,
                f"there are {len(cells)} cells, but the header has {width}. Use decimal points, "
                "and put quotes around text that holds the delimiter.",
            )


def _tidy(text: str) -> str:
    return SPACES.sub("", text.replace("−", "-").rstrip("°").lstrip("'"))


def _delimiter(text: str, otherwise: str) -> str:
    """The first of these that most lines hold. Commas come last, as they may be decimal marks."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:65536].split("\n")]
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    for delimiter in ";\t|,":
        if sum(delimiter in line for line in lines) >= len(lines) / 2:
            return delimiter
    return otherwise


def _rows(text: str, delimiter: str, name: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"[\t\xa0]", " ", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].lower().startswith("sep="):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: {error}. Check its quotes.") from None
    return rows


def _header(
    cells: list[str], spellings: Mapping[str, str], name: str
) -> dict[str, tuple[int, float]]:
    """Each known column's place and unit. A column's own name wins over its other spellings."""
    found: dict[str, list[tuple[bool, int, float]]] = {}
    for place, cell in enumerate(cells[1:] if cells[0] == "#" else cells):
        words = re.findall(r"[a-z0-9]+", re.sub(r"[/_]s\b", "s", cell.lower()))
        factor = 1.0
        if len(words) > 1 and (words[-1] in UNITS or words[-1] in PLAIN_UNITS):
            factor = UNITS.get(words.pop(), 1.0)
        if column := spellings.get("".join(words)):
            found.setdefault(column, []).append(("".join(words) != column, place, factor))
    for column, matches in found.items():
        matches.sort()
        if len(found) > 1 and len(matches) > 1 and matches[0][0] == matches[1][0]:
            first, second = (cells[place] for _, place, _ in matches[:2])
            raise InputError(
                f'{name}: both "{first}" and "{second}" could be {column}. Rename one of them.'
            )
    return {column: matches[0][1:] for column, matches in found.items()}
