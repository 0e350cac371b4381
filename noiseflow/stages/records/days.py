"""The stored records: one result per UTC day, with an array for each channel code.

An array is (receiver, panel, time), in counts. A receiver is ``NET.STA.LOC``, and a panel is a
minute that holds data. The station table plays no part, so correcting it needs no raw file.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noiseflow.clock import Clock, day_number
from noiseflow.engine.summary import Summary
from noiseflow.physics.basics import Index
from noiseflow.store.chunks import MISSING_COUNT
from noiseflow.store.ledger import Store
from noiseflow.store.result import Result


@lru_cache(maxsize=2**16)
def split_id(channel: str) -> tuple[str, str]:
    """The receiver of a channel id, and the name of the array that holds the channel."""
    receiver, _, code = channel.rpartition(".")
    return receiver, re.sub(r"[^A-Z0-9-]", lambda m: f"_{ord(m[0]):x}", code) or "unnamed"


def missing_value(dtype: np.dtype[Any]) -> float:
    return MISSING_COUNT if dtype.kind == "i" else np.nan


def is_missing(samples: NDArray[Any]) -> NDArray[np.bool_]:
    return samples == MISSING_COUNT if samples.dtype.kind == "i" else ~np.isfinite(samples)


def runs(numbers: Index) -> list[tuple[int, int]]:
    """Sorted whole numbers as (first, stop) ranges."""
    parts = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts if part.size]


@dataclass(frozen=True, kw_only=True)
class DaySummary(Summary):
    """What the ledger keeps of a day of records."""

    empty: bool = False  # no channel has a sample
    files: dict[str, str] = field(default_factory=dict)  # what was wrong with each file's samples
    unopened: Sequence[str] = ()  # files that could not be opened, and must be tried again


@dataclass(frozen=True)
class Day:
    """A day of records. It is cheap to send to a worker, which reads the rest for itself."""

    number: int
    result: Result

    @classmethod
    def expected(
        cls, number: int, channels: dict[str, Any], covered: list[tuple[int, int]], **more: Any
    ) -> "Day":
        """A day that is not stored yet, which can be planned for but not read."""
        day = cls(number, Result(""))
        vars(day)["_attributes"] = {"channels": channels, "covered": covered, **more}
        return day

    def __reduce__(self) -> str | tuple[Any, ...]:
        return Day, (self.number, Result(self.result.url))

    @cached_property
    def _attributes(self) -> dict[str, Any]:
        return self.result.attributes()

    @property
    def channels(self) -> Mapping[str, dict[str, Any]]:
        """For each channel id, its count of ``samples`` and a ``revision`` that follows them.

        It also has its ``rates`` if any was below the survey's, and its ``versions`` if any was
        not the usual one.
        """
        return self._attributes["channels"]

    @property
    def dtypes(self) -> dict[str, str]:
        return dict(self._attributes["dtypes"])

    @cached_property
    def rows(self) -> dict[str, int]:
        return {receiver: row for row, receiver in enumerate(self._attributes["receivers"])}

    @cached_property
    def minutes(self) -> Index:
        """The stored panels, as minutes since 1970."""
        return np.concatenate([np.arange(*run) for run in self._attributes["minutes"]])

    @property
    def covered(self) -> list[list[int]]:
        """The (first, stop) sample ranges in which any channel has data."""
        return list(self._attributes["covered"])

    @property
    def expected_spans(self) -> dict[str, Any]:
        """By channel, the spans of a day that is not stored, as the files' headers give them."""
        return self._attributes.get("spans", {})

    def read(self, code: str, receivers: Sequence[str], panels: slice) -> NDArray[Any]:
        """The (receiver, panel, time) counts of one channel code, as they are stored."""
        rows = np.array([self.rows[receiver] for receiver in receivers])
        span = self.result.read(code, (slice(rows.min(), rows.max() + 1), panels))
        if np.array_equal(rows, rows[0] + np.arange(len(span))):
            return span  # which spares a copy
        return span[rows - rows.min()]

    def slabs(self, code: str, first_minute: int, stop_minute: int) -> Iterator[slice]:
        """The ranges of panels, one chunk long, that hold these minutes."""
        size = self.result.array(code).chunks[1]
        first, stop = np.searchsorted(self.minutes, [first_minute, stop_minute])
        if stop <= first:
            return
        for start in range(first // size * size, stop, size):
            yield slice(start, min(start + size, self.minutes.size))


def stored_clock(store: Store) -> Clock | None:
    per_minute = store.pinned("samples_per_minute")
    return Clock(per_minute) if per_minute else None


def stored_days(store: Store) -> dict[int, Day]:
    numbers = {day_number(slot.removeprefix("records/")): slot for slot in store.slots("records/")}
    return {
        number: Day(number, store[slot])
        for number, slot in numbers.items()
        if not DaySummary.of(store[slot]).empty
    }
