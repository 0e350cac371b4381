"""Which files the store has seen, and what their headers say."""

import glob
import hashlib
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from noiseflow.clock import DAY, iso
from noiseflow.formats.recordings import read_recording
from noiseflow.formats.segments import Segment, Unreadable
from noiseflow.stages.make import fingerprint
from noiseflow.store.ledger import Store

SLOT = "files/manifest"
EARLIEST = -3653 * DAY  # 1960
LONGEST = 400 * DAY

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


def load_manifest(store: Store) -> dict[str, Entry]:
    result = store.get(SLOT)
    return dict(result.attributes()["files"]) if result else {}


def save_manifest(store: Store, entries: dict[str, Entry]) -> None:
    draft = store.draft(SLOT)
    draft.describe({"files": entries})
    store.commit(SLOT, fingerprint(draft.url), draft, {"files": len(entries)})


def changed_files(found: dict[str, Stamp], manifest: dict[str, Entry]) -> list[str]:
    """Any change counts, also to an earlier time: copying tools keep old modification times."""
    return [
        name for name, stamp in found.items() if manifest.get(name, {}).get("stamp") != [*stamp]
    ]


@dataclass
class Scan:
    """A file's headers. ``digest`` is None if it could not be opened, and must be tried again."""

    name: str
    digest: str | None = None
    segments: list[Segment] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def scan_files(folder: Path, known: Sequence[tuple[str, str | None]]) -> list[Scan]:
    """Read the headers of each (name, digest), unless its content still has that digest."""
    return [_scan(folder, name, digest) for name, digest in known]


def _scan(folder: Path, name: str, known_digest: str | None) -> Scan:
    scan = Scan(name)
    try:
        with (folder / name).open("rb") as file:
            scan.digest = hashlib.file_digest(file, "sha256").hexdigest()[:20]
        if scan.digest != known_digest:
            contents = read_recording(folder / name)
            scan.segments = _plausible(contents.segments, contents.notes)
            scan.notes = contents.notes
    except Unreadable as error:
        scan.notes = [str(error)]
    except OSError as error:
        scan.digest, scan.notes = None, [f"it cannot be opened: {error.strerror}"]
    return scan


def _plausible(segments: list[Segment], notes: list[str]) -> list[Segment]:
    """Leave out what a damaged header puts at a wild date, before any room is made for it."""
    latest = time.time_ns() + 366 * DAY
    kept = []
    for segment in segments:
        if EARLIEST <= segment.start <= latest and segment.count / segment.rate * 1e9 <= LONGEST:
            kept += [segment] * (segment.count > 0)
        elif not any("header claims" in note for note in notes):
            start = iso(segment.start) if abs(segment.start) < 2**63 else "a wild date"
            notes.append(
                f"a header claims {segment.count / segment.rate:.3g} s from {start}, which was "
                f"left out. Data must begin between 1960 and next year, and last at most "
                f"{LONGEST // DAY} days a file"
            )
    if not kept and not notes:
        notes.append("it holds no samples")
    return kept
