"""The section `cluster`."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from discrim_core.values import Count, Name, Number, Positive, Section


class Tls(Section):
    ca_file: Name
    """The certificate authority's file."""
    cert: Name
    """Our certificate's file."""
    key: Name | None = None
    """Our private key's file, unless `cert` holds it."""


class Cluster(Section):
    address: Name | None = None
    """An existing scheduler. Default: this machine."""
    tls: Tls | None = None
    """The files for a tls:// address."""
    class_: Name | None = Field(None, alias="class")
    """The class of a cluster to launch, such as dask_jobqueue.SLURMCluster or dask_gateway.GatewayCluster."""
    arguments: dict[str, Any] = Field({})
    """The arguments of that class."""
    workers: Annotated[int, Field(ge=1, le=10_000), Number] | None = None
    """The number of workers to start or, with `address`, to wait for. Default: one local thread for each core."""
    processes: bool = False
    """Make the local workers processes, not threads."""
    memory_limit: Name | None = None
    """For each local worker process, such as 2GB."""
    timeout: Positive | None = None
    """Seconds to wait while no worker can work. Default: 30, or 600 for a cluster that we launch by `class`."""
    chunk_rows: Count | None = None
    """Default: from the store's chunks and the memory at hand."""
    dashboard: bool = False
    """Serve Dask's dashboard on loopback, and print its address. For another's scheduler, only print it."""

    @property
    def asks_for_workers(self) -> bool:
        return bool(self.address or self.class_ or self.workers or self.processes or self.dashboard)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.address and self.class_:
            raise ValueError("give address (a running scheduler) or class (a cluster to launch), not both")
        if self.arguments and not self.class_:
            raise ValueError("arguments needs class, the cluster that takes them")
        if self.tls and not (self.address or "").startswith("tls://"):
            raise ValueError("tls needs an address that starts with tls://")
        if (self.processes or self.memory_limit) and (self.address or self.class_):
            raise ValueError("processes and memory_limit are for the local cluster: remove them, or address or class")
        if self.memory_limit and not self.processes:
            raise ValueError("memory_limit is for worker processes: set processes: true")
        return self
