"""Zarr arrays whose chunks carry a checksum, and are never made up when they are missing."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from uqflow.store.chunk_bytes import ZSTD_LEVEL, decode, encode
from uqflow.store.groups import METADATA, Damaged
from uqflow.store.location import Location

Index = tuple[int, ...]
TEXT = "str"
_FILLS = {"f": np.nan, "O": "", "M": "NaT", "m": "NaT"}  # as the metadata has them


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
        if not (data := self.location.read(self.file(index))):
            raise Damaged(self.location, self.file(index), missing=data is None)
        try:
            whole = decode(data, self._numpy_dtype, self.compressed).reshape(self.chunks)
        except (ValueError, RuntimeError):
            raise Damaged(self.location, self.file(index)) from None
        return np.array(whole[self._used(index)], self._numpy_dtype)

    def write(self, index: Index, values: np.ndarray) -> None:
        if self.dtype == TEXT:
            values = np.asarray(values, np.dtypes.StringDType())
        if np.shape(values) == self.chunks:
            whole = np.asarray(values, self._numpy_dtype)
        else:  # the last chunk along an axis is as large as the others
            whole = np.full(self.chunks, self._fill, self._numpy_dtype)
            whole[self._used(index)] = values
        self.location.write(self.file(index), encode(whole, self.compressed), durable=self.durable)

    def read_all(self, *leading: int) -> np.ndarray:
        """The chunks that start with `leading`, joined."""
        indices = list(self.indices(*leading))
        if len(indices) == 1:
            return self.read(indices[0])
        rows = [self.region(indices[0])[axis] for axis in range(len(leading))]
        shape = (*(part.stop - part.start for part in rows), *self.shape[len(leading) :])
        values = np.empty(shape, self._numpy_dtype)
        for index in indices:
            values[self._within(index, leading)] = self.read(index)
        return values

    def write_all(self, values: np.ndarray, *leading: int) -> None:
        for index in self.indices(*leading):
            self.write(index, np.asarray(values[self._within(index, leading)], values.dtype))

    @property
    def _numpy_dtype(self) -> np.dtype:
        return np.dtype(object if self.dtype == TEXT else self.dtype)

    @property
    def _fill(self) -> object:
        kind = self._numpy_dtype.kind
        return _FILLS.get(kind, 0) if self.fill is None else self.fill

    def _used(self, index: Index) -> tuple[slice, ...]:
        return tuple(slice(part.stop - part.start) for part in self.region(index))

    def _within(self, index: Index, leading: Sequence[int]) -> tuple[slice, ...]:
        return (*[slice(None)] * len(leading), *self.region(index)[len(leading) :])


def dtype_name(dtype: np.dtype) -> str:
    return TEXT if dtype.kind in "OUT" else dtype.name


def _metadata(array: Array) -> dict[str, Any]:
    blank = replace(array, location=Location(""), path="", dims=())
    return _describe(blank) | {"dimension_names": list(array.dims)}


@lru_cache(256)
def _describe(array: Array) -> dict[str, Any]:
    # Imported here, since reading and writing chunks can do without it.
    import zarr
    from zarr.codecs import BytesCodec, Crc32cCodec, VLenUTF8Codec, ZstdCodec
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=array.shape,
        chunks=array.chunks,
        dtype=array.dtype,
        fill_value=np.nan if array.fill is None and "float" in array.dtype else array.fill,
        serializer=VLenUTF8Codec() if array.dtype == TEXT else BytesCodec(endian="little"),
        compressors=[ZstdCodec(level=ZSTD_LEVEL), Crc32cCodec()]
        if array.compressed
        else [Crc32cCodec()],
        # One folder for an array, where "/" would make one for each chunk.
        chunk_key_encoding={"name": "default", "separator": "."},
        zarr_format=3,
    )
    return json.loads(files[METADATA].to_bytes())
