"""One writer at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from noiseflow.errors import StoreError


@contextmanager
def locked(url: str) -> Iterator[None]:
    """Hold the operating system's lock, which ends with the process however that ends."""
    Path(url).mkdir(parents=True, exist_ok=True)
    lock = FileLock(Path(url) / "lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise StoreError(f"Another run is writing to {url}. Try again when it has ended.") from None
    try:
        yield
    finally:
        lock.release()
