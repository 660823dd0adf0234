"""Zarr arrays whose chunks carry a checksum, and are never made up when they are missing."""

import asyncio
import itertools
import json
import math
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore, StorePath

from uqflow.errors import StoreError
from uqflow.store.groups import METADATA, Damaged
from uqflow.store.location import Location

Index = tuple[int, ...]
TEXT = "str"


@dataclass(frozen=True)
class Array:
    location: Location
    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str = "float64"
    fill: int | None = None  # by default NaN for floats, else zero or empty
    compressed: bool = False
    durable: bool = True  # what can be made again for nothing need not wait for the disk
    attrs: Mapping[str, object] = field(default_factory=dict, compare=False)

    @property
    def grid(self) -> Index:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunks, strict=True))

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * (8 if self.dtype == TEXT else np.dtype(self.dtype).itemsize)

    def indices(self, *leading: int) -> Iterator[Index]:
        """The index of every chunk that starts with `leading`."""
        rest = itertools.product(*map(range, self.grid[len(leading) :]))
        return ((*leading, *each) for each in rest)

    def region(self, index: Index) -> tuple[slice, ...]:
        return tuple(
            slice(i * step, min((i + 1) * step, size))
            for i, step, size in zip(index, self.chunks, self.shape, strict=True)
        )

    def file(self, index: Index) -> str:
        return f"{self.path}/{'.'.join(['c', *map(str, index)])}"

    def declare(self) -> None:
        """Write the metadata, unless it is there already. Chunks are left as they are."""
        document = _metadata(self) | {"attributes": dict(self.attrs)}
        data, name = json.dumps(document, indent=2).encode(), f"{self.path}/{METADATA}"
        if self.location.read(name) != data:
            self.location.write(name, data, durable=False)

    def read(self, index: Index) -> np.ndarray:
        """One chunk; raises `Damaged` if it is missing or fails its checksum."""
        try:
            values = _open(self, True)[self.region(index)]
        except StoreError:
            raise
        except (ValueError, RuntimeError, IndexError):
            raise Damaged(self.location, self.file(index)) from None
        return np.asarray(values, object if self.dtype == TEXT else None)

    def write(self, index: Index, values: np.ndarray) -> None:
        _open(self, False)[self.region(index)] = values

    def read_all(self, *leading: int) -> np.ndarray:
        """The chunks that start with `leading`, joined."""
        indices = list(self.indices(*leading))
        if len(indices) == 1:
            return self.read(indices[0])
        rows = [self.region(indices[0])[axis] for axis in range(len(leading))]
        shape = (*(part.stop - part.start for part in rows), *self.shape[len(leading) :])
        values = np.empty(shape, object if self.dtype == TEXT else self.dtype)
        for index in indices:
            values[self._within(index, leading)] = self.read(index)
        return values

    def write_all(self, values: np.ndarray, *leading: int) -> None:
        for index in self.indices(*leading):
            self.write(index, np.asarray(values[self._within(index, leading)], values.dtype))

    def _within(self, index: Index, leading: Sequence[int]) -> tuple[slice, ...]:
        return (*[slice(None)] * len(leading), *self.region(index)[len(leading) :])


def dtype_name(dtype: np.dtype) -> str:
    return TEXT if dtype.kind in "OUT" else dtype.name


def _metadata(array: Array) -> dict[str, Any]:
    blank = replace(array, location=Location(""), path="", dims=())
    return _describe(blank) | {"dimension_names": list(array.dims)}


@lru_cache(256)
def _describe(array: Array) -> dict[str, Any]:
    files: dict[str, Buffer] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=array.shape,
        chunks=array.chunks,
        dtype=array.dtype,
        fill_value=np.nan if array.fill is None and "float" in array.dtype else array.fill,
        compressors=[ZstdCodec(level=1), Crc32cCodec()] if array.compressed else [Crc32cCodec()],
        # One folder for an array, where "/" would make one for each chunk.
        chunk_key_encoding={"name": "default", "separator": "."},
        zarr_format=3,
    )
    return json.loads(files[METADATA].to_bytes())


@lru_cache(512)
def _open(array: Array, reading: bool) -> zarr.Array:
    opened = zarr.Array.from_dict(StorePath(_Chunks(array, reading)), _metadata(array))
    return opened.with_config({"write_empty_chunks": True})


class _Chunks(Store):
    """One array's chunks, for Zarr. Its own stores neither sync a file nor miss one."""

    supports_writes = True
    supports_deletes = supports_listing = False

    def __init__(self, array: Array, reading: bool) -> None:
        super().__init__(read_only=reading)
        self.array = array

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: object = None
    ) -> Buffer | None:
        if not self.read_only:
            return None  # a chunk is always written whole
        location, name = self.array.location, f"{self.array.path}/{key}"
        data = await asyncio.to_thread(location.read, name)
        if not data:
            raise Damaged(location, name, missing=data is None)
        return prototype.buffer.from_bytes(data)

    async def set(self, key: str, value: Buffer) -> None:
        array, data = self.array, value.as_numpy_array().data
        name = f"{array.path}/{key}"
        await asyncio.to_thread(array.location.write, name, data, durable=array.durable)

    async def _unused(self, *_: object) -> None:
        raise NotImplementedError("chunks are only read and written, whole and by name")

    def _unlisted(self, *_: object) -> AsyncIterator[str]:
        raise NotImplementedError("chunks are only read and written, whole and by name")

    get_partial_values = exists = delete = _unused  # type: ignore[assignment]
    list = list_prefix = list_dir = _unlisted  # type: ignore[assignment]
