"""Runs the stages' graphs on a dask cluster, which starts only when the first graph arrives."""

import queue
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from noiseflow.errors import InputError
from noiseflow.progress import Progress
from noiseflow.stages.graph import BARRIER, stage_of
from noiseflow.stages.make import Crashed

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client, Future

TASKS_PER_THREAD = 8  # waiting or running, before no further graph is submitted
POLL = 0.5  # s


@dataclass(frozen=True)
class Where:
    """The user's choice of cluster. With neither given, the active client comes first."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler:
            raise InputError(
                "--workers starts a local cluster and --scheduler joins one. Give only one."
            )
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers is {self.workers}. Give 1 or more.")


class DaskWorkers:
    def __init__(self, where: Where, progress: Progress, cleanup: ExitStack) -> None:
        self.where, self.progress, self.cleanup = where, progress, cleanup
        self._client: Client | None = None
        self._watch: Callable[[], None] = lambda: None
        self._ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._futures: dict[Any, Future[Any]] = {}
        self._labels: dict[Any, object] = {}  # by the key of a graph's last task
        self._submitted = 0

    def submit(self, graph: "Delayed", label: object) -> None:
        client, tasks = self._connected(), dict(graph.__dask_graph__())
        self._labels[graph.key] = label
        self._submitted += 1  # earlier graphs go first, so that results are committed steadily
        futures = client.get(tasks, [*tasks], sync=False, priority=-self._submitted)
        self.progress.add(stage for stage in map(stage_of, tasks) if stage != BARRIER)
        for future in futures:
            self._futures[future.key] = future
            future.add_done_callback(self._ended.put)

    def busy(self) -> bool:
        return len(self._futures) >= TASKS_PER_THREAD * self._threads()

    def next_finished(self) -> tuple[Any, Any] | None:
        """Returns None when a task has ended, but no whole graph."""
        while True:
            try:
                future = self._ended.get(timeout=POLL)
                break
            except queue.Empty:
                self._watch()
                self.progress.tick()
        del self._futures[future.key]
        if (stage := stage_of(future.key)) != BARRIER:
            self.progress.advance(stage)
        if future.key not in self._labels:
            return None
        label = self._labels.pop(future.key)
        return label, self._value(future)

    def _value(self, future: "Future[Any]") -> Any:
        """A result that was lost with its worker is computed again, which may take a while."""
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=10 * POLL)
            except KilledWorker as error:
                return Crashed(
                    f"A task of the stage {stage_of(error.task)} ended every worker that ran it. "
                    "Most likely memory ran out: give each worker more, or use fewer --workers."
                )
            except Exception as error:
                if not isinstance(error, TimeoutError) or future.status == "error":
                    return error
                self._watch()

    def _threads(self) -> int:
        return max(2, self._connected().scheduler_info(n_workers=0).get("total_threads", 0))

    def _connected(self) -> "Client":
        if self._client is None:
            self._client = self._connect()
            self.cleanup.callback(self._cancel, self._client)
            if link := self._client.dashboard_link:
                self.progress.say(f"Dashboard: {link}")
        return self._client

    def _cancel(self, client: "Client") -> None:
        if self._futures and client.status == "running":
            client.cancel([*self._futures.values()])

    def _connect(self) -> "Client":
        client = None if self.where.workers or self.where.scheduler else _active_client()
        if client is None and not self.where.scheduler:
            from noiseflow.cluster.local import start_local

            client, self._watch = start_local(self.where.workers, self.cleanup)
            return client
        from noiseflow.cluster import remote

        client = client or self.cleanup.enter_context(remote.join(self.where.scheduler or ""))
        self.cleanup.enter_context(remote.one_blas_thread(client))
        self._watch = remote.Watch(client, self.progress)
        return client


def _active_client() -> "Client | None":
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client

    try:
        client: Client = default_client()
    except ValueError:
        return None
    return client
