"""A chunk's file, by Zarr's codecs `bytes` or `vlen-utf8`, then `zstd` if asked, then `crc32c`.

The codecs are called directly: through a `zarr.Array`, each chunk waits for an event loop.
"""

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd

ZSTD_LEVEL = 1
CHECKSUM_BYTES = 4


def encode(values: np.ndarray, compressed: bool) -> bytes:
    if values.dtype == object:
        data = VLenUTF8().encode(values.ravel())
    else:
        data = values.astype(values.dtype.newbyteorder("<"), copy=False).ravel().view(np.uint8)
    if compressed:
        data = Zstd(ZSTD_LEVEL).encode(data)
    payload = np.frombuffer(data, np.uint8)
    return b"".join([payload.data, _checksum(payload)])


def decode(data: bytes, dtype: np.dtype, compressed: bool) -> np.ndarray:
    """The values, flat and perhaps read-only. Raises `ValueError` if the checksum is wrong."""
    payload = np.frombuffer(data, np.uint8)[:-CHECKSUM_BYTES]
    if _checksum(payload) != data[-CHECKSUM_BYTES:]:
        raise ValueError("wrong checksum")
    if compressed:
        payload = np.frombuffer(Zstd().decode(payload), np.uint8)
    return VLenUTF8().decode(payload) if dtype.hasobject else payload.view(dtype.newbyteorder("<"))


def _checksum(payload: np.ndarray) -> bytes:
    return google_crc32c.value(payload).to_bytes(CHECKSUM_BYTES, "little")
