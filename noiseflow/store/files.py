"""Whole small files, on a file system or in object storage. A write is all or nothing."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import fsspec

from noiseflow.errors import InputError


def locate(url: str) -> tuple[Any, str]:
    """The fsspec file system, and the path in it."""
    try:
        return fsspec.url_to_fs(url)
    except ImportError:
        raise InputError(f"{url} needs the extra `s3`: pip install '.[s3]'") from None


def read(url: str) -> bytes:
    system, path = locate(url)
    return bytes(system.cat_file(path))


def write(url: str, data: bytes) -> None:
    if "://" in url:
        system, key = locate(url)
        system.pipe_file(key, data)
        return
    path = Path(url)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def names(url: str) -> list[str]:
    """What a folder holds, or nothing if it does not exist."""
    system, path = locate(url)
    system.invalidate_cache(path)
    try:
        return [entry.rstrip("/").rpartition("/")[2] for entry in system.ls(path, detail=False)]
    except FileNotFoundError:
        return []


def remove(url: str) -> None:
    """A file, or a folder with all that it holds."""
    if "://" in url:
        system, key = locate(url)
        system.invalidate_cache()
        with suppress(FileNotFoundError):
            system.rm(key, recursive=True)
    elif Path(url).is_dir():
        shutil.rmtree(url, ignore_errors=True)
    else:
        Path(url).unlink(missing_ok=True)


def flush(url: str) -> None:
    """Put a folder on the disk itself, where it survives a power cut."""
    for path in (
        [*Path(url).rglob("*"), Path(url)] if "://" not in url and os.name == "posix" else ()
    ):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
