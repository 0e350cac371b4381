"""zarr arrays that never pass off a lost or damaged chunk as data.

zarr reads a missing chunk as the fill value. Here every chunk is written, even an empty one, and
carries a checksum, so a missing one is an error.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from numpy.typing import DTypeLike, NDArray
from zarr.abc.store import ByteRequest, Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.errors import ContainsArrayError
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from noiseflow.errors import StoreError
from noiseflow.store.result import MISSING_COUNT, damaged

if TYPE_CHECKING:
    import xarray as xr

FILL_VALUES = {"f": np.nan, "c": complex(np.nan, np.nan)}


class Strict(WrapperStore[Store]):
    """A store in which the absence of a chunk is an error."""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value = await super().get(key, prototype, byte_range)
        if value is None and key.rpartition("/")[2].split(".")[0] == "c":
            raise damaged(f"{self._store}/{key}".removeprefix("file://"), "no such chunk")
        return value


def _store(url: str, read_only: bool) -> Store:
    if "://" in url:
        return FsspecStore.from_url(url, read_only=read_only)
    return LocalStore(url, read_only=read_only)


def create(
    url: str,
    sizes: Mapping[str, int],
    dtype: DTypeLike,
    chunks: Sequence[int] | None,
    shards: Sequence[int] | None,
    compress: bool,
    attributes: dict[str, Any],
) -> None:
    kind, shape = np.dtype(dtype).kind, tuple(sizes.values())
    text = kind in "UOT"
    blosc = [BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle")] * (compress and not text)
    fill = MISSING_COUNT if "_FillValue" in attributes else FILL_VALUES.get(kind)
    with suppress(ContainsArrayError):  # dask repeats a task whose worker was lost
        zarr.create_array(
            _store(url, read_only=False),
            shape=shape,
            dtype=str if text else np.dtype(dtype),
            chunks=tuple(max(1, int(size)) for size in chunks or shape),
            shards=None if shards is None else tuple(map(int, shards)),
            compressors=[*blosc, Crc32cCodec()],
            fill_value=fill,
            dimension_names=list(sizes),
            chunk_key_encoding={"name": "default", "separator": "."},
            attributes=attributes,
        )


def writable(url: str) -> "zarr.Array[Any]":
    array = zarr.open_array(_store(url, read_only=False), mode="r+", zarr_format=3)
    return array.with_config({"write_empty_chunks": True})


@lru_cache(maxsize=256)  # a result's address is never used again
def readable(url: str) -> "zarr.Array[Any]":
    try:
        return zarr.open_array(Strict(_store(url, read_only=True)), mode="r", zarr_format=3)
    except (FileNotFoundError, ValueError) as error:
        raise damaged(url, error) from error


def read(url: str, where: Any) -> NDArray[Any]:
    try:
        return np.asarray(readable(url).oindex[where])
    except StoreError:
        raise
    except (ValueError, RuntimeError, OSError) as error:
        raise damaged(url, error) from error


def dataset(url: str) -> "xr.Dataset":
    import xarray as xr

    try:
        store = Strict(_store(url, read_only=True))
        data = xr.open_zarr(store, consolidated=False, zarr_format=3, decode_timedelta=False)
    except (FileNotFoundError, ValueError) as error:
        raise damaged(url, error) from error
    coordinates = {}
    for name, variable in data.coords.variables.items():
        values = variable.values
        values = np.array(values.tolist(), str) if values.dtype.kind in "OT" else values
        coordinates[name] = (variable.dims, values, variable.attrs)
    variables = {name: data[name].variable for name in sorted(map(str, data.data_vars))}
    return xr.Dataset(variables, coordinates, data.attrs).drop_encoding()
