"""A cluster that someone else started."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from distributed import Client, WorkerPlugin
from threadpoolctl import threadpool_limits

from noiseflow.errors import InputError
from noiseflow.progress import Progress

CONNECT_TIMEOUT = 10  # s
PATIENCE = 30.0  # s without any worker before the user is told


def join(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave out --scheduler to run on this machine."
        ) from None


class OneBlasThread(WorkerPlugin):
    """Dask already runs a task on every core. More threads inside each would only compete."""

    name = "noiseflow-one-blas-thread"
    idempotent = True

    def setup(self, worker: Any) -> None:
        import_module("scipy.linalg")  # only a library that is loaded can be limited
        self.limits = threadpool_limits(1)

    def teardown(self, worker: Any) -> None:
        self.limits.restore_original_limits()


@contextmanager
def one_blas_thread(client: Client) -> Iterator[None]:
    client.register_plugin(OneBlasThread())
    try:
        yield
    finally:
        with suppress(ValueError, OSError, RuntimeError):  # another run or the cluster ended first
            client.unregister_worker_plugin(OneBlasThread.name)


class Watch:
    """Tells the user when there is no worker to run the tasks."""

    def __init__(self, client: Client, progress: Progress) -> None:
        self.client, self.progress = client, progress
        self.seen, self.told = time.monotonic(), False

    def __call__(self) -> None:
        if self.client.scheduler_info(n_workers=0).get("n_workers"):
            self.seen, self.told = time.monotonic(), False
        elif time.monotonic() - self.seen > PATIENCE and not self.told:
            self.progress.warn("The scheduler has no workers. Waiting for one to join.")
            self.told = True
