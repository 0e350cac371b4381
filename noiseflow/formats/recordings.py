"""Any file of recordings, told apart by its content.

A format is a module with ``recognises(head, size)`` and ``read(path, request)``. Without a request
it reads only the headers.
"""

from importlib import import_module
from pathlib import Path

from noiseflow.formats.segments import Contents, Request, Unreadable

FORMATS = {"miniseed": "miniSEED", "sac": "SAC"}  # module and name, in the order of trial
HEAD = 4096  # bytes


def read_recording(path: Path, request: Request | None = None) -> Contents:
    """Raises `Unreadable` for a file that gives nothing, and OSError if it cannot be opened."""
    with path.open("rb") as file:
        head = file.read(HEAD)
    if not head:
        raise Unreadable("it is empty")
    for module, name in FORMATS.items():
        reader = import_module(f"noiseflow.formats.{module}")
        if reader.recognises(head, path.stat().st_size):
            try:
                contents: Contents = reader.read(path, request)
            except Exception as error:  # a library may raise anything at a damaged file
                raise Unreadable(f"it looks like {name}, but {error}") from error
            return contents
    raise Unreadable(f"it is in none of the known formats ({', '.join(FORMATS.values())})")
