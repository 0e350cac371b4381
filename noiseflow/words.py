"""Small phrases for messages."""

from collections import defaultdict
from collections.abc import Mapping, Sequence


def some(names: Sequence[str], most: int = 8) -> str:
    """A list that stays readable however long it is."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def alike(notes: Mapping[str, str]) -> list[str]:
    """A line for each different note, after the names that have it."""
    names = defaultdict(list)
    for name, note in notes.items():
        names[note].append(name)
    return [f"{some(several, 3)}: {note}" for note, several in names.items()]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Text in which a file's or a station's name cannot act on the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
