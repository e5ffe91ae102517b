"""Small stand-in outputs, for the tests of publishing. As a script, it kills a publisher at each step in turn."""

import itertools
import json
import os
import signal
import sys
from pathlib import Path

from discrim_core.io.paths import filesystem, join, write_bytes
from discrim_core.io.publish import disk as publish_disk
from discrim_core.io.publish.workspace import check_destination, workspace

THEIRS = {"notes.txt": b"mine", "test.csv": b"a,b", "plots/2024/a.png": b"png", "test.zarr/into/README": b"why"}


def edition(name, *more):
    """The files of an output. Each holds the edition's name, so that a mix would show."""
    results = json.dumps({"format": 1, "run": {"versions": {"discrim": "0"}, "fingerprint": name}})
    files = ["report.html", "test.zarr/zarr.json", "test.zarr/into/c/0", f"test.zarr/id_{name}/c/0", *more]
    return {"results.json": results.encode()} | dict.fromkeys(files, name.encode())


def put(folder, files):
    for name, contents in files.items():
        write_bytes(join(str(folder), name), contents)


def publish(path, name, *more, overwrite=True):
    check_destination(str(path), [], overwrite)
    with workspace(str(path), name, overwrite) as space:
        put(space.output, edition(name, *more))
        space.publish()


def contents(folder):
    """Every file's bytes, but for the manifest and unfinished work."""
    system, inner = filesystem(str(folder))
    files = {name[len(inner) + 1 :]: name for name in system.find(inner)}
    return {name: system.cat_file(files[name]) for name in files if not name.startswith(".discrim")}


def die_at(step):
    """Have this process killed just before its `step`-th change to the file system."""
    steps = itertools.count()

    def hook(event, arguments):
        changes = {"os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link", "os.chmod", "ctypes.dlsym"}
        if event in changes and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def kill_at_each_step(root):
    """Leave a folder `root/N/out` as it is after a kill at step N, for every N."""
    for step in itertools.count():
        out = Path(root, str(step), "out")
        publish(out, "old")
        put(out, THEIRS)
        if (child := os.fork()) == 0:
            with workspace(str(out), "new", False) as space:
                put(space.output, edition("new"))
                put(space.scratch, {"done": b""})
                die_at(step)
                space.publish()
            os._exit(0)
        if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) != -signal.SIGKILL:
            return


def _no_links(*arguments, **options):
    raise PermissionError


if __name__ == "__main__":
    if "no-exchange" in sys.argv:  # as on NFS and macOS
        publish_disk.exchange = lambda first, second: False
    if "no-links" in sys.argv:  # as on exFAT
        os.link = _no_links
    kill_at_each_step(sys.argv[1])
