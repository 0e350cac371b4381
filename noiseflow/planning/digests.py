"""The digests of the files that settings name, by which a changed file is noticed."""

from pathlib import Path

from noiseflow.settings import refuse
from noiseflow.store import files


def file_digest(path: Path, key: str) -> str:
    """Of the file that the setting ``key`` names."""
    try:
        return files.digest(path)
    except OSError as error:
        raise refuse(
            key, f"names {path}, which cannot be read: {error.strerror}. Correct the path."
        ) from None
