"""How a job grows: with worker processes, with rows, and in what it asks of the scheduler and the network."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import psutil
from measure import race, report, scaled
from whole_jobs import TENFOLD, Job, store, warm

BUSY = """
import numpy as np
x = np.ones((65_536, 32))
for _ in range(400):
    np.exp(x @ x[:32] / 100)
"""


def seconds_for_copies(n_copies):
    """Of a process that keeps one core busy, and shares nothing."""
    began = time.perf_counter()
    command = [sys.executable, "-c", f"import os; os.environ['OPENBLAS_NUM_THREADS'] = '1'\n{BUSY}"]
    for copy in [subprocess.Popen(command) for _ in range(n_copies)]:
        copy.wait()
    return time.perf_counter() - began


def on_processes(data, n_workers, **options):
    return Job(data, cluster={"workers": n_workers, "processes": True}, **options, **TENFOLD)


def processes(folder):
    warm(folder)
    data = store(folder, scaled(20_000_000))
    # In turns, so that a slow spell of the machine hits both.
    turns = [(on_processes(data, 1).seconds, on_processes(data, 2).seconds) for _ in range(2)]
    one, two = map(min, zip(*turns, strict=True))
    race("two worker processes, 10-fold: the command", two, one, 1.75, "one")

    few_rows = store(folder, 40_000, chunk=10_000)  # enough for each worker to load the compiled loops
    serial_one, serial_two = (on_processes(few_rows, n_workers, times=2).seconds for n_workers in (1, 2))
    report("  the serial part: a job of 40,000 rows", f"{serial_two:.2f} s; on one {serial_one:.2f} s")
    race("  the rest", two - serial_two, one - serial_one, None, "one")
    cores = 2 * seconds_for_copies(1) / seconds_for_copies(2)
    report("  two unrelated processes on this machine", "their work a second, over that of one", cores)
    best = serial_two + (one - serial_one) / cores
    report("  the most that those two figures allow", "by Amdahl's law", one / best)

    # Watching memory takes time from two workers, but not from one, which leaves a core free.
    on_processes(data, 2, memory=True).check_estimate("two processes")


def hundred_million(folder):
    """The rows take 3.6 GB of disk, and their scores as much again."""
    n_rows = scaled(100_000_000)
    shape = {"p": 4, "g": 3}
    Job(store(folder, 20_000, **shape), **TENFOLD)
    job = Job(store(folder, n_rows, **shape), memory=True, **TENFOLD)
    assert job.results["crossvalidation"]["rows"]["scored"] == n_rows
    name = f"10-fold, {n_rows:,} × 4: memory"
    report(name, f"all processes; {job.seconds:.1f} s", job.mib / 1024, at_most=1.5, unit=" GiB")
    job.check_estimate("10-fold")


@contextmanager
def separate_cluster(folder, n_threads):
    """A client of a scheduler and two workers, each a process of its own, so that each one's costs can be read."""
    from distributed import Client

    file = folder / f"scheduler-{n_threads}.json"
    common = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--no-nanny", "--memory-limit", "0", "--nthreads", str(n_threads // 2)]
    whole_logs = os.environ | {"DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH": "1000000"}
    with ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], worker, worker):
            command = [sys.executable, "-m", "dask", *role, *common]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, env=whole_logs, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
        client = stack.enter_context(Client(scheduler_file=str(file), set_as_default=False))
        client.wait_for_workers(2)
        yield client


class Load(NamedTuple):
    tasks: int
    scheduler_seconds: float  # of the processor
    bytes_between_workers: int
    bytes_read: int  # by the workers, from the store
    bytes_written: int


def load_so_far(client):
    tasks, seconds = client.run_on_scheduler(lambda dask_scheduler: (dask_scheduler.n_tasks, time.process_time()))
    # Dask's own total rests on its guesses at objects' sizes. The log has what went down the wire.
    logs = client.run(lambda dask_worker: [entry["compressed"] for entry in dask_worker.transfer_outgoing_log])
    sent = map(sum, logs.values())
    files = client.run(lambda: psutil.Process().io_counters()._asdict()).values()
    read, written = (sum(counts.get(key, 0) for counts in files) for key in ("read_chars", "write_chars"))
    return Load(tasks, seconds, sum(sent), read, written)


def load_of(client, data, chunk_rows):
    from discrim_core import run

    config = {"train": {"path": str(data), "class": "y"}, "output": {"path": str(data.parent / "out")}}
    before = load_so_far(client)
    run(config | TENFOLD | {"cluster": {"chunk_rows": chunk_rows}}, client)
    return Load(*(after - earlier for after, earlier in zip(load_so_far(client), before, strict=True)))


def show(name, load):
    megabytes = [f"{count / 1e6:,.1f}" for count in (load.bytes_between_workers, load.bytes_read, load.bytes_written)]
    detail = "{} MB between workers, {} read, {} written".format(*megabytes)
    report(name, f"{load.tasks:,} tasks, {load.scheduler_seconds:.2f} s of the scheduler; {detail}")


def scheduler_load(folder):
    """10-fold validation of 32 variables and 8 groups. Only the scheduler's seconds depend on the machine."""
    chunk_rows = 200
    first = store(folder, 20 * chunk_rows, chunk=chunk_rows)  # has the workers import all that they need
    stores = {n: store(folder, scaled(n) * chunk_rows, chunk=chunk_rows) for n in (100, 1000, 10_000)}
    with separate_cluster(folder, 2) as client:
        load_of(client, first, chunk_rows)
        for n_chunks, data in stores.items():
            show(f"{scaled(n_chunks):,} chunks, 2 threads", load_of(client, data, chunk_rows))
    for n_threads in (10, 100):
        with separate_cluster(folder, n_threads) as client:
            load_of(client, first, chunk_rows)
            show(f"{scaled(1000):,} chunks, {n_threads} threads", load_of(client, stores[1000], chunk_rows))


PARTS = {part.__name__: part for part in (processes, hundred_million, scheduler_load)}
