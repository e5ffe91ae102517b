"""`make bench`: every speed and memory target, beside its peer in the same run. Name parts to run only those."""

import os
import platform
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import in_memory
import whole_jobs
from measure import MISSED

IN_MEMORY = {"normal": in_memory.normal, "neighbours": in_memory.neighbours, "kernels": in_memory.kernels}
PARTS = "start_up experiment scikit_learn large processes chunks unit_costs out_of_core cliffs"
WHOLE_JOBS = {name: getattr(whole_jobs, name) for name in PARTS.split()}


def main(parts):
    if unknown := set(parts) - {*IN_MEMORY, *WHOLE_JOBS}:
        sys.exit(f"No part {sorted(unknown)}. Choose from {[*IN_MEMORY, *WHOLE_JOBS]}.")
    packages = ("discrim", "scikit-learn", "faiss-cpu", "numpy", "scipy", "numba", "dask", "zarr", "prefect")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{package} {version(package)}" for package in packages))
    for name in parts or [*IN_MEMORY, *WHOLE_JOBS]:
        print(f"\n{name}", flush=True)
        if name in IN_MEMORY:
            IN_MEMORY[name]()
        else:
            with tempfile.TemporaryDirectory(prefix="discrim-bench-") as folder:
                WHOLE_JOBS[name](Path(folder))
    print("\nTargets missed:", *MISSED or ["none"], sep="\n  ")


if __name__ == "__main__":
    main(sys.argv[1:])
