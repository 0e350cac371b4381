"""Which files the store has seen, and what their headers say."""

import glob
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from noiseflow.engine.targets import fingerprint
from noiseflow.formats.pieces import Hints
from noiseflow.formats.readers.handed import write_handed
from noiseflow.formats.stated import Stated
from noiseflow.ranges import Range, without
from noiseflow.settings import Input
from noiseflow.store.files import digest
from noiseflow.store.ledger import Store

SLOT = "files/manifest"

Stamp = tuple[int, int, int]  # size, and the times at which content and inode last changed
Entry = dict[str, Any]


def find_files(folder: Path, patterns: Sequence[str], ignored: Sequence[Path]) -> dict[str, Stamp]:
    """The files that the patterns match, by their path from the survey folder."""
    skipped = tuple(os.path.abspath(path) + os.sep for path in ignored)
    found = {}
    for pattern in patterns:
        pattern = os.path.expanduser(pattern)
        if (folder / pattern).is_dir():
            pattern = f"{glob.escape(pattern)}/**/*"
        elif (folder / pattern).is_file():
            pattern = glob.escape(pattern)
        for name in glob.iglob(pattern, root_dir=folder, recursive=True):
            path = os.path.abspath(os.path.join(folder, name))
            if os.path.isfile(path) and not (path + os.sep).startswith(skipped):
                status = os.stat(path)
                stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
                found[Path(os.path.normpath(name)).as_posix()] = stamp
    return dict(sorted(found.items()))


@contextmanager
def handed_in(folder: Path, data: Any) -> Iterator[dict[str, Stamp] | None]:
    """Data from Python, as a file that lies where the workers can see it and is named by its
    content.
    """
    if data is None:
        yield None
        return
    place = folder / ".from-python"
    place.mkdir(exist_ok=True)
    try:
        write_handed(place / "partial", data)
        name = digest(place / "partial")
        (place / "partial").replace(place / name)
        yield find_files(folder, [f"{place.name}/{name}"], [])
    finally:
        shutil.rmtree(place)


def load_manifest(store: Store) -> dict[str, Entry]:
    result = store.get(SLOT)
    return dict(result.attributes()["files"]) if result else {}


def stated_headers(store: Store) -> list[Stated]:
    """What the headers of all stored files said, also of those that have since been deleted."""
    entries = load_manifest(store).values()
    return [Stated.from_json(facts) for entry in entries for facts in entry.get("stated", ())]


def stated_outside(entry: Entry, spans: Mapping[str, Sequence[Range]]) -> list[dict[str, Any]]:
    """What a file's headers said of the times that these spans, by channel, do not cover."""
    kept = []
    for facts in entry.get("stated", ()):
        rest = without([(facts["start"], facts["end"])], spans.get(facts["channel"], ()))
        kept += [facts | {"start": start, "end": end} for start, end in rest]
    return kept


def lacks_facts(entry: Entry) -> bool:
    """Whether the file was stored before rates, versions and SAC's headers were kept."""
    return "start" in entry and "version" not in entry


def save_manifest(store: Store, entries: dict[str, Entry]) -> None:
    draft = store.draft(SLOT)
    draft.describe({"files": entries})
    store.commit(SLOT, fingerprint(draft.url), draft, {"files": len(entries)})


def hints_key(settings: Input, name: str) -> str | None:
    hints = settings.hints(name)
    return None if hints == Hints(name) else fingerprint(hints)


def changed_files(
    found: dict[str, Stamp], manifest: dict[str, Entry], settings: Input
) -> list[str]:
    """Any change counts, also to an earlier time: copying tools keep old modification times."""
    entries = ((name, manifest.get(name, {})) for name in found)
    return [
        name
        for name, entry in entries
        if entry.get("stamp") != [*found[name]]
        or (
            (settings.headers or entry.get("hints"))
            and entry.get("hints") != hints_key(settings, name)
        )
    ]
