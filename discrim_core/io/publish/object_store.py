"""Publishing on an object store, which has no rename: results.json goes first and comes back last.

The work lies under the output's own prefix, in `.discrim/`, since a job's rights often end there.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from discrim_core.errors import DiscrimError, InputError, RunError
from discrim_core.io.paths import filesystem, join

from .lease import Lease
from .manifest import JOB, MANIFEST, RESULTS, check_ours, check_room, job_name, our_files, write_manifest

_WORK = ".discrim"
_BATCH = 256  # objects changed between two looks at the lease


class StoreWorkspace:
    def __init__(self, url: str, overwrite: bool) -> None:
        self.url, self.overwrite = url.rstrip("/"), overwrite
        self.system, inner = filesystem(url)
        self.home = inner.rstrip("/")
        self.work = join(self.home, _WORK)
        self.lease = Lease(self.system, join(self.work, "leases"), url)
        self.job = self.output = self.scratch = ""
        self.published = False

    def check(self) -> None:
        if self.url.startswith(("http://", "https://")):
            raise InputError(f"output.path: {self.url} can only be read. Name a folder, or a URL such as s3://...")
        with self._worded():
            try:
                listing = self.system.ls(self.home, detail=True)
            except FileNotFoundError:
                return
            if any(entry["name"] == self.home and entry["type"] == "file" and entry["size"] for entry in listing):
                raise InputError(f"output.path: {self.url} is a file, and an output is a folder. Name another path.")
            entries = {entry["name"][len(self.home) :].strip("/") for entry in listing} - {"", _WORK}
            check_ours(self.url, self.url, entries)
        if RESULTS in entries and not self.overwrite:
            raise InputError(
                f"output.path: {self.url} holds an earlier output, and an object store cannot replace it in one step. "
                "Set output.overwrite: true, or name another path."
            )

    def open(self, fingerprint: str) -> None:
        with self._worded():
            try:
                self.lease.acquire()
                self.check()
                self.job = job_name(join(self.url, _WORK), fingerprint)
                self._remove_jobs(but=self.job)
            except BaseException:
                with suppress(Exception):
                    self.lease.release()
                raise
        self.output, self.scratch = (join(self.url, _WORK, self.job, part) for part in ("output", "scratch"))

    def publish(self) -> None:
        built = join(self.work, self.job, "output")

        def copy(name: str) -> None:
            self.system.cp_file(join(built, name), join(self.home, name))

        with self._worded():
            self.lease.confirm()
            self.check()
            new = self._files(built)
            present = {name for name in self._files(self.home) if not name.startswith(_WORK + "/")}
            ours = our_files(self.url, present)
            check_room(self.url, present - ours, new)
            # Whenever this stops, the manifest covers all of ours that may be there.
            write_manifest(self.url, ours | new)
            self._each(self._remove, ours & {RESULTS})
            self._each(self._remove, ours - new - {RESULTS, MANIFEST})
            self._each(copy, new - {RESULTS})
            write_manifest(self.url, new)
            self._each(copy, new & {RESULTS})
        self.published = True

    def close(self, discard: bool) -> None:
        # Tidying must not hide the error that ended the run. The next run removes what is left.
        with suppress(Exception):
            if discard and self.lease.held():
                self._remove(join(_WORK, "current"))
                self._remove_jobs()
        with suppress(Exception):
            self.lease.release()

    def _files(self, folder: str) -> set[str]:
        return {name[len(folder) + 1 :] for name in self.system.find(folder) if not name.endswith("/")} - {""}

    def _remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.system.rm_file(join(self.home, name))

    def _remove_jobs(self, but: str = "") -> None:
        jobs = {name: name.partition("/")[0] for name in self._files(self.work)}
        self._each(self._remove, (join(_WORK, name) for name, job in jobs.items() if JOB.fullmatch(job) and job != but))

    def _each(self, action: Callable[[str], None], files: Iterable[str]) -> None:
        # One object to a call: fsspec's bulk calls would read a name with brackets in it as a pattern.
        names = sorted(files)
        with ThreadPoolExecutor(16) as pool:
            for start in range(0, len(names), _BATCH):
                self.lease.confirm()
                list(pool.map(action, names[start : start + _BATCH]))

    @contextmanager
    def _worded(self) -> Iterator[None]:
        try:
            yield
        except DiscrimError:
            raise
        except (FileNotFoundError, PermissionError, NotImplementedError) as error:
            if self.output:
                raise RunError(f"Cannot publish {self.url}: {error!r}. Run again.") from error
            raise InputError(
                f"output.path: cannot write {self.url} ({error}). Check that the bucket exists, and your rights to it."
            ) from error
        except Exception as error:  # each store's library has errors of its own
            raise RunError(f"Cannot write {self.url}: {error}. Check the store and your credentials.") from error
