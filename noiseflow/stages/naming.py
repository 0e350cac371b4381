"""Which station of the table a stored receiver is."""

import re
from collections import defaultdict
from collections.abc import Iterable


def _plain(name: str) -> str:
    words = re.split(r"[._\s]+", name.upper().strip("._ "))
    return ".".join(word.lstrip("0") or "0" if word.isdigit() else word for word in words)


class Names:
    """Finds a ``NET.STA.LOC`` by the fullest form that is listed, whatever its case or
    separator.
    """

    def __init__(self, names: Iterable[str]) -> None:
        forms = defaultdict(list)
        for name in names:
            forms[_plain(name)].append(name)
        self.exact = {name for same in forms.values() for name in same}
        self.plain = {form: same[0] for form, same in forms.items() if len(same) == 1}

    def named(self, name: str) -> str | None:
        return name if name in self.exact else self.plain.get(_plain(name))

    def find(self, receiver: str) -> str | None:
        network, station, location = receiver.split(".")
        forms = receiver, f"{network}.{station}", f"{station}.{location}", station
        return next(filter(None, map(self.named, forms)), None)
