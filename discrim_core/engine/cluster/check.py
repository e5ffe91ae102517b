"""Do the workers run our code, and see our files? Each is asked once: before any work, or as it joins."""

import asyncio
import pkgutil
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from distributed import Client

from discrim_core.errors import InputError, RunError, SpoiltWorkError, quoted
from discrim_core.io.paths import filesystem, join, read_bytes, write_bytes
from discrim_core.io.retry import cause_of, retry
from discrim_core.version import VERSION

from .watch import ClusterError, in_process, watched

_MOST_PATHS = 50  # of a glob's many files, a spread is enough to find a missing mount
_LOOK_SECONDS = 0.5  # between two looks for newcomers
_SHARE = "Use a path that every machine mounts, or an object store for which the workers have credentials."

# A function of the standard library and its argument, so that it can be put to a machine without discrim.
_VERSION_QUESTION = (pkgutil.resolve_name, "discrim_core.version:VERSION")


class Admission:
    """Refuses a cluster that has another discrim, cannot read the inputs, or does not share the folder `writable`."""

    def __init__(self, client: Client, readable: Sequence[str], writable: str) -> None:
        self.client = client
        self.readable = readable[:: len(readable) // _MOST_PATHS + 1]
        self.writable = writable
        self.admitted: set[str] = set()  # the workers' addresses
        self.last_look = time.monotonic()

    def check_cluster(self) -> None:
        if in_process(self.client):
            return
        newcomers = self._newcomers()
        self._check_versions(newcomers)
        _check_version("scheduler", watched(self.client, self._schedulers_version))  # it unpickles every task
        self._check_paths(newcomers)

    @contextmanager
    def of_newcomers(self) -> Iterator[Callable[[], None]]:
        """Gives a function to call often during a pass. The pass ends only once all who took part are checked."""
        try:
            yield self._check_newcomers_if_due
        except ClusterError:
            raise
        except Exception:
            self._check_newcomers()  # one of them may be the cause
            raise
        self._check_newcomers()

    def _check_newcomers_if_due(self) -> None:
        if time.monotonic() - self.last_look > _LOOK_SECONDS:
            self._check_newcomers()

    def _check_newcomers(self) -> None:
        """One that fails may already have written chunks, so neither error lets those be kept for a rerun."""
        if in_process(self.client):
            return
        newcomers = self._newcomers()
        self._check_versions(newcomers, SpoiltWorkError)
        self._check_paths(newcomers)

    def _newcomers(self) -> list[str]:
        present = set(watched(self.client, self.client.nthreads, needs_workers=False))
        self.last_look = time.monotonic()
        self.admitted &= present  # a later worker may be given the same port
        return sorted(present - self.admitted)

    def _check_versions(self, workers: list[str], failure: type[RunError] = RunError) -> None:
        for worker, version in self._ask(workers, *_VERSION_QUESTION).items():
            _check_version(f"worker {worker}", version, failure)

    async def _schedulers_version(self) -> object:
        try:
            return await self.client.run_on_scheduler(*_VERSION_QUESTION)
        except ImportError as error:
            return error

    def _check_paths(self, workers: list[str]) -> None:
        if not workers:
            return
        sizes = retry(lambda: _sizes(self.readable), "look at the inputs")
        token = join(self.writable, f"probe-{uuid.uuid4().hex[:12]}")
        retry(lambda: write_bytes(token, b"discrim"), f"write in {self.writable}")
        try:
            complaints = self._ask(workers, _look, sizes, token)
        finally:
            _remove(token)
        for worker, complaint in complaints.items():
            if isinstance(complaint, ImportError | AttributeError):  # another build, under the same number
                _check_version(f"worker {worker}", complaint, SpoiltWorkError)
        for complaint in filter(None, complaints.values()):
            alike = [worker for worker in complaints if str(complaints[worker]) == str(complaint)]
            n_workers = len(complaints) + len(self.admitted)
            raise InputError(f"{len(alike)} of {n_workers} workers ({quoted(alike, 3)}) {complaint}. {_SHARE}")
        self.admitted.update(complaints)

    def _ask(self, workers: list[str], *question: object) -> dict[str, object]:
        """Each worker's answer, or the error that it raised."""
        if not workers:
            return {}

        async def ask() -> dict[str, object]:
            asking = {worker: asyncio.ensure_future(self._ask_one(worker, question)) for worker in workers}
            try:
                awaited = list(asking.values())
                while awaited:
                    await asyncio.wait(awaited, timeout=_LOOK_SECONDS)
                    # Dask would try for half a minute to reach one that has left.
                    present = await self.client.nthreads()
                    awaited = [answer for worker, answer in asking.items() if worker in present and not answer.done()]
                return {worker: answer.result() for worker, answer in asking.items() if answer.done()}
            finally:
                for answer in asking.values():
                    answer.cancel()

        answers = watched(self.client, ask, needs_workers=False)
        # A worker that has just died is no fault of the set-up.
        return {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}

    async def _ask_one(self, worker: str, question: tuple[object, ...]) -> object:
        answers = await self.client.run(*question, workers=[worker], on_error="return")
        return answers[worker]


def _check_version(who: str, version: object, failure: type[RunError] = RunError) -> None:
    if version != VERSION:
        has = f"has discrim {version}" if isinstance(version, str) else f"cannot import discrim ({version})"
        raise failure(
            f"The Dask {who} {has}, and this run has discrim {VERSION}. "
            "Install the same version on the scheduler and on every worker."
        )


async def _look(sizes: dict[str, int], token: str) -> str | None:
    return await asyncio.to_thread(_complaint, sizes, token)  # off the worker's event loop


def _complaint(sizes: dict[str, int], token: str) -> str | None:
    folder = token.rpartition("/")[0]
    doing = ""
    try:
        for path, size in sizes.items():
            doing = f"read {path}"
            size_here = _size(path)
            if size_here is None:
                return f"cannot see {path}"
            if size_here != size:
                return f"see another file than the driver does at {path}"
        doing = f"write in {folder}"
        if read_bytes(token) is None:
            return f"do not share the output's folder, {folder}, with the driver"
        reply = f"{token}-{uuid.uuid4().hex[:12]}"
        write_bytes(reply, b"discrim")
        _remove(reply)
    except Exception as error:  # each store's library has errors of its own
        return f"cannot {doing} ({getattr(error, 'strerror', None) or cause_of(error)})"
    return None


def _sizes(paths: Sequence[str]) -> dict[str, int]:
    sizes = {path: _size(path) for path in paths}
    return {path: size for path, size in sizes.items() if size is not None}


def _size(path: str) -> int | None:
    """A file's bytes; 0 for a folder, or a pattern that matches; None where there is nothing."""
    system, inner = filesystem(path)
    if system.isfile(inner):
        return system.size(inner) or 0
    return 0 if system.exists(inner) or system.glob(inner) else None


def _remove(path: str) -> None:
    system, inner = filesystem(path)
    with suppress(Exception):  # it goes with the job's folder in any case
        system.rm_file(inner)
