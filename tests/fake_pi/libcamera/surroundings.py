"""What else picamera2 needs from a Pi: a DMA heap, and modules that raw capture never calls."""

import ctypes
import errno
import importlib.util
import os
import sys
import termios
from contextlib import suppress
from pathlib import Path
from types import ModuleType, SimpleNamespace
from unittest.mock import MagicMock

from . import board

UNUSED = "av kms pidng pidng.camdefs pidng.core piexif prctl pykms simplejpeg v4l2 videodev2"
stubbed = []


class DmaBufSync(ctypes.Structure):
    _fields_ = (("flags", ctypes.c_uint64),)


class DmaHeap:
    """Hands out memory files until the board's CMA is used up."""

    def alloc(self, name, size):
        if cma_in_use() + size > board.current.cma_bytes:
            raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))
        board.current.allocations += 1
        descriptor = os.memfd_create("fake-cma")
        os.ftruncate(descriptor, size)
        return SimpleNamespace(get=lambda: descriptor, isValid=lambda: True)

    def close(self):
        pass


def cma_in_use():
    """A mapping keeps its own descriptor, so a buffer counts until its last view is gone."""
    sizes = {}
    for link in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):
            if "fake-cma" in str(link.readlink()):
                sizes[link.stat().st_ino] = link.stat().st_size
    return sum(sizes.values()) + board.current.internal_bytes


def install():
    heap = ModuleType("picamera2.dma_heap")
    heap.DmaHeap = DmaHeap
    heap.dma_buf_sync = DmaBufSync
    heap.DMA_BUF_IOCTL_SYNC = termios.FIOCLEX  # Any file accepts it.
    for flag in "START", "END", "READ", "RW":
        setattr(heap, f"DMA_BUF_SYNC_{flag}", 0)
    sys.modules[heap.__name__] = heap

    for name in *UNUSED.split(), "PIL":
        top = name.partition(".")[0]
        if top in stubbed or (top not in sys.modules and importlib.util.find_spec(top) is None):
            sys.modules[name] = MagicMock(__all__=[])
            stubbed.append(name)


def remove_stubs():
    """Once picamera2 is imported, so that nothing else in the process finds them."""
    while stubbed:
        del sys.modules[stubbed.pop()]
