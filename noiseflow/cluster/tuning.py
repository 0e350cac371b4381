"""Settings of a worker's process that the stages' speed depends on."""

import ctypes
import platform
from importlib import import_module
from typing import Any

from distributed import WorkerPlugin
from threadpoolctl import threadpool_limits

# The options of glibc's mallopt.
M_TRIM_THRESHOLD = -1
M_MMAP_MAX = -4
M_ARENA_MAX = -8
# Keep up to 512 MiB that was freed, take nothing by mmap, and use one arena.
KEEP_MEMORY = {M_TRIM_THRESHOLD: 2**29, M_MMAP_MAX: 0, M_ARENA_MAX: 1}
DEFAULT_MEMORY = {M_TRIM_THRESHOLD: 2**17, M_MMAP_MAX: 65536}


def set_allocator(options: dict[int, int]) -> None:
    """Set options of the memory allocator, where it is glibc's.

    Each task makes arrays of the sizes that the last one freed, and fresh pages cost more than an
    FFT. So it pays to keep freed memory.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)


class Tuning(WorkerPlugin):
    """One thread for BLAS, as dask already runs a task on every core. It is undone at the end."""

    name = "noiseflow-tuning"
    idempotent = True

    def setup(self, worker: Any) -> None:
        import_module("scipy.linalg")  # only a library that is loaded can be limited
        self.limits = threadpool_limits(1)
        set_allocator(KEEP_MEMORY)

    def teardown(self, worker: Any) -> None:
        self.limits.restore_original_limits()
        set_allocator(DEFAULT_MEMORY)


def dask_setup(worker: Any) -> None:
    """Dask calls this in the local cluster's workers, which preload this module."""
    set_allocator(KEEP_MEMORY)
