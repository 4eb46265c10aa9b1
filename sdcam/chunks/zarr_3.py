"""The codec as a serializer in Zarr's format 3."""

import asyncio
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec

from sdcam.chunks.chunk import Settings, decode_chunk, encode_chunk


@dataclass(frozen=True)
class SdcamCodec(ArrayBytesCodec, Settings):
    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        return {"name": "sdcam", "configuration": self.config()}

    async def _encode_single(self, chunk: Any, spec: Any) -> Any:
        array = np.ascontiguousarray(chunk.as_numpy_array())
        return spec.prototype.buffer.from_bytes(await asyncio.to_thread(encode_chunk, array, self))

    async def _decode_single(self, data: Any, spec: Any) -> Any:
        chunk = await asyncio.to_thread(decode_chunk, data.to_bytes())
        return spec.prototype.nd_buffer.from_numpy_array(chunk.reshape(spec.shape))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError  # As Zarr's own compressors do.
