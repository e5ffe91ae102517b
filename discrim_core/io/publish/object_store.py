"""Publishing on an object store, which has no rename: results.json goes first and comes back last.

The work lies under the output's own prefix, in `.discrim/`, since a job's rights often end there.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from discrim_core.errors import DiscrimError, InputError, RunError
from discrim_core.io.azure import await_copy, is_azure
from discrim_core.io.paths import filesystem, join
from discrim_core.io.retry import cause_of, retry

from .lease import Lease
from .manifest import JOB, MANIFEST, RESULTS, check_ours, check_room, job_name, our_files, write_manifest

_WORK = ".discrim"
_REFUSALS = (FileNotFoundError, PermissionError, NotImplementedError)
_BATCH = 256  # objects changed between two looks at the lease


class StoreWorkspace:
    def __init__(self, url: str, overwrite: bool) -> None:
        self.url = url.rstrip("/")
        self.overwrite = overwrite
        self.system, inner = filesystem(url)
        self.home = inner.rstrip("/")
        self.work = join(self.home, _WORK)
        self.lease = Lease(self.system, join(self.work, "leases"), url)
        self.job = ""
        self.output = ""
        self.scratch = ""
        self.replacing = False  # from then on, a results.json in the output may be this run's own
        self.published = False

    def check(self) -> None:
        if self.url.startswith(("http://", "https://")):
            raise InputError(f"output.path: {self.url} can only be read. Name a folder, or a URL such as s3://...")
        with self._worded():
            retry(self._check_contents, f"list {self.url}", lasting=_REFUSALS)

    def _check_contents(self) -> None:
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
        def enter_job() -> None:
            self._check_contents()
            self.job = job_name(join(self.url, _WORK), fingerprint)
            self._remove_jobs(but=self.job)

        with self._worded():
            try:
                retry(self.lease.acquire, f"write {self.url}", lasting=_REFUSALS)
                retry(enter_job, f"write {self.url}", lasting=_REFUSALS)
            except BaseException:
                with suppress(Exception):
                    self.lease.release()
                raise
        self.output = join(self.url, _WORK, self.job, "output")
        self.scratch = join(self.url, _WORK, self.job, "scratch")

    def publish(self) -> None:
        """Each step may be taken again, so a store that fails for a moment is asked for the whole once more."""
        with self._worded():
            retry(self._publish, f"publish {self.url}")
        self.published = True

    def _publish(self) -> None:
        built = join(self.work, self.job, "output")

        def copy(name: str) -> None:
            self.system.cp_file(join(built, name), join(self.home, name))
            if is_azure(self.system):
                await_copy(self.system, join(self.home, name))

        self.lease.confirm()
        if not self.replacing:
            self._check_contents()
        new = self._files(built)
        present = {name for name in self._files(self.home) if not name.startswith(_WORK + "/")}
        ours = our_files(self.url, present)
        check_room(self.url, present - ours, new)
        # Whenever this stops, the manifest covers all of ours that may be there.
        write_manifest(self.url, ours | new)
        self.replacing = True
        self._each(self._remove, ours & {RESULTS})
        self._each(self._remove, ours - new - {RESULTS, MANIFEST})
        self._each(copy, new - {RESULTS})
        write_manifest(self.url, new)
        self._each(copy, new & {RESULTS})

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
        spent = []
        for name in self._files(self.work):
            job = name.partition("/")[0]
            if JOB.fullmatch(job) and job != but:
                spent.append(join(_WORK, name))
        self._each(self._remove, spent)

    def _each(self, action: Callable[[str], None], files: Iterable[str]) -> None:
        def retried(name: str) -> None:
            retry(lambda: action(name), f"change {join(self.url, name)}", lasting=_REFUSALS)

        # One object to a call: fsspec's bulk calls would read a name with brackets in it as a pattern.
        names = sorted(files)
        with ThreadPoolExecutor(16) as pool:
            for start in range(0, len(names), _BATCH):
                self.lease.confirm()
                list(pool.map(retried, names[start : start + _BATCH]))

    @contextmanager
    def _worded(self) -> Iterator[None]:
        try:
            yield
        except DiscrimError:
            raise
        except _REFUSALS as error:
            if self.output:
                raise RunError(f"Cannot publish {self.url}: {error!r}. Run again.") from error
            raise InputError(
                f"output.path: cannot write {self.url} ({cause_of(error)}). "
                "Check that the bucket exists, and your rights to it."
            ) from error
        except Exception as error:  # each store's library has errors of its own
            raise RunError(
                f"Cannot write {self.url}: {cause_of(error)}. Check the store and your credentials."
            ) from error
