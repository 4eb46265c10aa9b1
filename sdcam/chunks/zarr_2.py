"""The codec as numcodecs knows it, which is a compressor in Zarr's format 2."""

from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ndarray_copy

from sdcam.chunks.chunk import Settings, decode_chunk, encode_chunk
from sdcam.errors import InputError


class SdcamCodec(Codec):  # type: ignore[misc]
    codec_id = "sdcam"

    def __init__(self, **settings: Any) -> None:
        self._settings = Settings(**settings)

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **self._settings.config()}

    def encode(self, buf: Any) -> bytes:
        if isinstance(buf, bytes | bytearray):
            raise InputError("the sdcam codec loses detail, so it takes an array and not bytes")
        return encode_chunk(np.asarray(buf), self._settings)

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(decode_chunk(ensure_bytes(buf)), out)
