"""Before any work: do the workers run our code, and see our files?"""

import asyncio
import pkgutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from distributed import Client

from discrim_core.errors import InputError, RunError, quoted
from discrim_core.io.paths import filesystem, join, read_bytes, write_bytes
from discrim_core.version import VERSION

from .watch import in_process, watched

_MOST_PATHS = 50  # of a glob's many files, a spread is enough to find a missing mount
_SHARE = "Use a path that every machine mounts, or an object store for which the workers have credentials."


def check_workers(client: Client, readable: Sequence[str], writable: str) -> None:
    """Refuse a cluster that has another discrim, cannot read the inputs, or does not share the folder `writable`."""
    if in_process(client):
        return
    _check_versions(client)
    sizes = {path: _size(path) for path in readable[:: len(readable) // _MOST_PATHS + 1]}
    token = join(writable, f"probe-{uuid.uuid4().hex}")
    write_bytes(token, b"discrim")
    try:
        answers = _ask_workers(client, _look, {path: size for path, size in sizes.items() if size is not None}, token)
    finally:
        _remove(token)
    for answer in answers.values():
        if answer is not None:
            workers = [worker for worker in answers if str(answers[worker]) == str(answer)]
            raise InputError(f"{len(workers)} of {len(answers)} workers ({quoted(workers, 3)}) {answer}. {_SHARE}")


def _check_versions(client: Client) -> None:
    # The question is a function of the standard library, so that it can be put to a machine without discrim.
    question = (pkgutil.resolve_name, "discrim_core.version:VERSION")

    async def ask_scheduler() -> Any:
        try:
            return await client.run_on_scheduler(*question)
        except ImportError as error:
            return error

    versions = {f"worker {worker}": version for worker, version in _ask_workers(client, *question).items()}
    versions["scheduler"] = watched(client, ask_scheduler)  # it unpickles every task
    for who, version in versions.items():
        if version != VERSION:
            has = f"has discrim {version}" if isinstance(version, str) else f"cannot import discrim ({version})"
            raise RunError(
                f"The Dask {who} {has}, and this run has discrim {VERSION}. "
                "Install the same version on the scheduler and on every worker."
            )


def _ask_workers(client: Client, *question: Any) -> dict[str, Any]:
    answers = watched(client, lambda: client.run(*question, on_error="return"))
    # A worker that has just died is no fault of the set-up.
    return {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}


async def _look(sizes: dict[str, int], token: str) -> str | None:
    return await asyncio.to_thread(_complaint, sizes, token)  # off the worker's event loop


def _complaint(sizes: dict[str, int], token: str) -> str | None:
    doing = ""
    try:
        for path, size in sizes.items():
            doing = f"read {path}"
            if (found := _size(path)) != size:
                return f"cannot see {path}" if found is None else f"see another file than the driver does at {path}"
        doing = f"write in {token.rpartition('/')[0]}"
        if read_bytes(token) is None:
            return f"do not share the output's folder, {token.rpartition('/')[0]}, with the driver"
        write_bytes(reply := f"{token}-{uuid.uuid4().hex}", b"discrim")
        _remove(reply)
    except Exception as error:  # each store's library has errors of its own
        return f"cannot {doing} ({getattr(error, 'strerror', None) or error})"
    return None


def _size(path: str) -> int | None:
    """A file's bytes; 0 for a folder, or a pattern that matches; None where there is nothing."""
    system, inner = filesystem(path)
    if system.isfile(inner):
        return system.size(inner) or 0
    return 0 if system.exists(inner) or system.glob(inner) else None


def _remove(path: str) -> None:
    system, inner = filesystem(path)
    with suppress(OSError):
        system.rm_file(inner)
