"""Sets of whole numbers, such as samples or nanoseconds, as sorted (first, stop) ranges."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence

Range = tuple[int, int]


def union(ranges: Iterable[Range], gap: int = 0) -> list[Range]:
    """The ranges sorted, with those made one that touch, or that at most a ``gap`` parts."""
    merged: list[Range] = []
    for first, stop in sorted(ranges):
        if merged and first <= merged[-1][1] + gap:
            merged[-1] = merged[-1][0], max(merged[-1][1], stop)
        else:
            merged.append((first, stop))
    return merged


def shared(ranges: Iterable[Range], others: Iterable[Range]) -> list[Range]:
    """The parts of ``ranges`` that also lie in ``others``."""
    merged = union(others)
    return [
        (max(first, other_first), min(stop, other_stop))
        for first, stop in union(ranges)
        for other_first, other_stop in _touched(merged, first, stop)
    ]


def without(ranges: Iterable[Range], others: Iterable[Range]) -> list[Range]:
    """The parts of ``ranges`` that lie in none of the ``others``."""
    merged = union(others)
    rest = []
    for first, stop in union(ranges):
        for other_first, other_stop in _touched(merged, first, stop):
            rest.append((first, other_first))
            first = other_stop
        rest.append((first, stop))
    return [(first, stop) for first, stop in rest if first < stop]


def size(ranges: Iterable[Range]) -> int:
    """How many numbers the ranges hold, if they do not overlap."""
    return sum(stop - first for first, stop in ranges)


def _touched(merged: Sequence[Range], first: int, stop: int) -> Sequence[Range]:
    """Those of the sorted, separate ranges that overlap the one from ``first`` to ``stop``."""
    low = bisect_right(merged, first, key=lambda other: other[1])
    return merged[low : bisect_left(merged, stop, key=lambda other: other[0])]
