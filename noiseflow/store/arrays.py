"""Defining zarr arrays, and the arrays of text that only zarr itself reads and writes."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import zarr
from numpy.typing import DTypeLike, NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.errors import ContainsArrayError

from noiseflow.store import files
from noiseflow.store.chunks import MISSING_COUNT

FILL_VALUES = {"f": np.nan, "c": complex(np.nan, np.nan)}


def create(
    url: str,
    sizes: Mapping[str, int],
    dtype: DTypeLike,
    *,
    chunks: Sequence[int] | None,
    shards: Sequence[int] | None,
    compress: bool,
    attributes: dict[str, Any],
) -> None:
    kind = np.dtype(dtype).kind
    shape = tuple(sizes.values())
    text = kind in "UOT"
    blosc = (
        [BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle")] if compress and not text else []
    )
    with suppress(ContainsArrayError):  # dask repeats a task whose worker was lost
        zarr.create_array(
            url,
            shape=shape,
            dtype=str if text else np.dtype(dtype),
            chunks=tuple(max(1, int(size)) for size in chunks or shape),
            shards=None if shards is None else tuple(map(int, shards)),
            compressors=[*blosc, Crc32cCodec()],
            fill_value=MISSING_COUNT if "_FillValue" in attributes else FILL_VALUES.get(kind),
            dimension_names=list(sizes),
            chunk_key_encoding={"name": "default", "separator": "."},
            attributes=attributes,
        )


def write_text(url: str, values: NDArray[Any]) -> None:
    array = zarr.open_array(url, mode="r+", zarr_format=3)
    array.with_config({"write_empty_chunks": True})[...] = values


def read_text(url: str) -> NDArray[Any]:
    files.read(f"{url}/c.0")  # zarr would take a missing chunk for empty names
    return np.array(np.asarray(zarr.open_array(url, mode="r", zarr_format=3)[...]).tolist(), str)
