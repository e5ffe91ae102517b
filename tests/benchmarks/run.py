"""`make bench`: every speed and memory target, beside its peer in the same run. Name parts to run only those."""

import compileall
import os
import platform
import sys
import tempfile
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from measure import MISSED


def all_parts():
    """Each file here lists its own in PARTS: a name, and a function that takes a scratch folder."""
    parts = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        if "\nPARTS = " in path.read_text("utf-8"):
            parts |= import_module(path.stem).PARTS
    return parts


def installed(package):
    try:
        return version(package)
    except PackageNotFoundError:
        return "absent"


def main(names):
    parts = all_parts()
    if unknown := set(names) - set(parts):
        sys.exit(f"No part {sorted(unknown)}. Choose from {list(parts)}.")
    packages = ("discrim", "scikit-learn", "faiss-cpu", "numpy", "scipy", "numba", "dask", "zarr", "prefect")
    packages += ("pyarrow", "pandas", "polars")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{package} {installed(package)}" for package in packages))
    # As pip does for an installed copy. Where PYTHONDONTWRITEBYTECODE is set, each command would compile us anew.
    for package in "discrim_core", "discrim_flows":
        compileall.compile_dir(import_module(package).__path__[0], quiet=1)
    for name in names or parts:
        print(f"\n{name}", flush=True)
        with tempfile.TemporaryDirectory(prefix="discrim-bench-") as folder:
            parts[name](Path(folder))
    print("\nTargets missed:", *MISSED or ["none"], sep="\n  ")


if __name__ == "__main__":
    main(sys.argv[1:])
