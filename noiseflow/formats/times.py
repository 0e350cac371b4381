"""Dates and times in the cells of a table."""

import re
from datetime import datetime

from dateutil import parser

from noiseflow.clock import nanoseconds
from noiseflow.formats.tables import Table

ALIASES = {"time": "time origintime starttime start datetime timestamp utc onset eventtime"}
EXAMPLE = "2026-03-01T12:00:00.5"
ISO = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z?")
NUMERIC_DATE = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-]\d{2,4}(?!\d)")


def read_times(table: Table) -> list[int]:
    """Of each row, from its columns ``time`` and, if there is one, ``date``."""
    columns = [table.texts(column) for column in ("date", "time") if column in table]
    texts = [" ".join(cells).lstrip("'") for cells in zip(*columns, strict=True)]
    day_first = _day_first(table, texts)
    return [_time(table, row, text, day_first) for row, text in enumerate(texts)]


def _day_first(table: Table, texts: list[str]) -> bool:
    """Whether dates such as 03/04/2026 begin with the day, if any of them proves it."""
    dates = {
        row: (int(m[1]), int(m[2]))
        for row, text in enumerate(texts)
        if (m := NUMERIC_DATE.match(text))
    }
    day_first, month_first = (any(date[place] > 12 for date in dates.values()) for place in (0, 1))
    for row, (first, second) in dates.items():
        if day_first == month_first and first != second:
            raise table.error(
                row, f'"{texts[row]}" could begin with the day or the month. Write it as {EXAMPLE}.'
            )
    return day_first


def _time(table: Table, row: int, text: str, day_first: bool) -> int:
    """Parsing with two different defaults shows whether any part of the time is left out."""
    tidy = re.sub(r"(?<=:\d\d),(?=\d)", ".", text)
    try:
        if re.search(r"(?<![A-Z])(?!UTC|GMT)[A-Z]{2,4}T$|(UTC|GMT)[+-]", tidy):
            raise ValueError("a zone that could be read in two ways")
        times = {
            datetime.fromisoformat(tidy)
            if ISO.fullmatch(tidy)
            else parser.parse(
                tidy, default=default, dayfirst=day_first and bool(NUMERIC_DATE.match(tidy))
            )
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3, 1, 1))
        }
        (time,) = times
        if not 1960 <= time.year < 2200:
            raise ValueError("a wild year")
    except (ValueError, OverflowError):
        raise table.error(
            row, f'"{text}" is no whole date and time. Write it as {EXAMPLE}, in UTC.'
        ) from None
    return nanoseconds(time)
