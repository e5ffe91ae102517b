"""How many bytes of decoded rows a cluster's workers can keep."""

from collections import Counter

from distributed import Client

from discrim_core.engine.rows.layout import room_within
from discrim_core.machine import budget

from .watch import ask_all, watched, worker_reports


def room_to_keep(client: Client, patience: float | None) -> int:
    """Rows are spread by threads, so the worker that has least room for each of its threads decides.

    One with a memory limit has a share of that. Those with none share their machine's budget.
    """
    workers = watched(client, lambda: worker_reports(client), patience=patience)
    unlimited: Counter[str] = Counter()  # threads, by machine
    for_a_thread = []
    for worker in workers:
        if worker.memory_limit:
            for_a_thread.append(room_within(worker.memory_limit) / worker.threads)
        else:
            unlimited[worker.host] += worker.threads
    if unlimited:
        left = min(ask_all(client, _budget_left, patience), default=0)
        for_a_thread.append(left / max(unlimited.values()))
    return int(min(for_a_thread, default=0) * sum(worker.threads for worker in workers))


def _budget_left() -> int:
    return budget.left()
