"""Defining zarr arrays, and opening a result as a labelled dataset."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from numpy.typing import DTypeLike, NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.errors import ContainsArrayError

from noiseflow.store import files
from noiseflow.store.result import MISSING_COUNT, Result

if TYPE_CHECKING:
    import xarray as xr

FILL_VALUES = {"f": np.nan, "c": complex(np.nan, np.nan)}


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
    zarr.open_array(url, mode="r+", zarr_format=3).with_config({"write_empty_chunks": True})[
        ...
    ] = values


def read_text(url: str) -> NDArray[Any]:
    files.read(f"{url}/c.0")  # zarr would take a missing chunk for empty names
    return np.array(np.asarray(zarr.open_array(url, mode="r", zarr_format=3)[...]).tolist(), str)


@dataclass(frozen=True)
class _Lazy:
    """Enough of an array for dask."""

    result: Result
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, where: Any) -> NDArray[Any]:
        return self.result.read(self.name, where)


def dataset(result: Result) -> "xr.Dataset":
    """As `xarray.open_zarr` gives it, but with damage reported, and the coordinates in memory."""
    import dask.array as da
    import xarray as xr
    from dask.tokenize import tokenize

    facts = {name: result.child(name).document() for name in sorted(result.members)}
    labels = {
        name
        for array in facts.values()
        for name in array["attributes"].pop("coordinates", "").split()
    }
    variables, coordinates = {}, {}
    for name, array in facts.items():
        form, dimensions, attributes = (
            result.array(name),
            array["dimension_names"],
            array["attributes"],
        )
        if dimensions == [name] or name in labels:
            values = result.read(name)
            if attributes.pop("calendar", None):
                values, attributes = values.view("datetime64[ns]"), {}
            coordinates[name] = dimensions, values, attributes
        else:
            source, meta = (
                _Lazy(Result(result.url), name, form.shape, form.dtype),
                np.empty((0,) * len(dimensions), form.dtype),
            )
            lazy = da.from_array(
                source, form.chunks, f"read-{tokenize(result.url, name)}", fancy=False, meta=meta
            )
            variables[name] = dimensions, lazy, attributes
    return xr.Dataset(variables, coordinates, result.attributes())
