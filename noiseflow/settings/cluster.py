"""The table that says which workers to start."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from noiseflow.settings.base import Positive, Table, refuse

Count = Annotated[int, Field(strict=True, ge=1)]
LEAST_MEMORY = 700e6  # bytes for each core


class Cluster(Table):
    kind: Literal[
        "local", "slurm", "pbs", "sge", "lsf", "oar", "moab", "htcondor", "kubernetes"
    ] = "local"
    """Any but `local` needs the extra `jobqueue` or `kubernetes`."""
    workers: Count | None = None
    """The most at a time, and needed for a queue. Locally one a core."""
    cores: Count = 1
    """Of each worker."""
    memory: int | None = None
    """Of each worker, as in `"4 GiB"`. By default 2 GiB a core, or a share of this machine's."""
    walltime: int = 3600
    """Given as `"01:00:00"`. A worker retires at 80 to 90 % of it, and is replaced."""
    host: str | None = None
    """Where the scheduler listens. By default on loopback."""
    interface: str | None = None
    """The same, by name. Workers on other nodes need one of the two."""
    tls: bool | None = None
    """By default on, beyond loopback."""
    dashboard: Annotated[str, Field(pattern=r"^[\w.-]+:\d{1,5}$")] = "127.0.0.1:8787"
    """Another port is taken if this one is busy."""
    wait: Positive = 1800.0
    """Seconds without any worker before the run gives up."""
    options: dict[str, Any] = {}
    """Passed to dask-jobqueue or dask-kubernetes."""

    @field_validator("memory", mode="before")
    @classmethod
    def _in_bytes(cls, memory: object) -> int:
        if not (match := re.fullmatch(r"(\d+\.?\d*) ?([MGT])(i?)B?", str(memory))):
            raise ValueError(f'is {memory!r}. Give it with its unit, as in "4 GiB"')
        return int(float(match[1]) * (1024 if match[3] else 1000) ** (2 + "MGT".index(match[2])))

    @field_validator("walltime", mode="before")
    @classmethod
    def _in_seconds(cls, walltime: object) -> int:
        match = re.fullmatch(r"(\d+):(\d\d):(\d\d)", str(walltime))
        if not match or (seconds := 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])) < 60:
            raise ValueError(f'is {walltime!r}. Give a minute or more, as in "02:00:00"')
        return seconds

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        used = {"kind", "workers", "memory", "wait"} | {
            "local": {"dashboard"},
            "kubernetes": {"cores", "options"},
        }.get(self.kind, set(Cluster.model_fields))
        for key in sorted(self.model_fields_set - used):
            raise refuse(
                f"cluster.{key}",
                f'does not apply to kind = "{self.kind}". Remove it, or set the kind.',
            )
        if self.kind != "local" and self.workers is None:
            raise refuse(
                "cluster.workers", "is missing. Give the most workers that may run at a time."
            )
        if self.host and self.interface:
            raise refuse(
                "cluster.host", "and cluster.interface both say where to listen. Remove one."
            )
        if self.memory is not None and self.memory < LEAST_MEMORY * self.cores:
            raise refuse(
                "cluster.memory",
                "is too little. Give 700 MB or more for each core, and better 2 GiB.",
            )
        return self

    @property
    def worker_memory(self) -> int:
        return self.memory or self.cores * 2**31
