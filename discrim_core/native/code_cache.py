"""Machine code kept on disk between runs, in place of Numba's own cache.

That one watches only the file in which a loop is written, trusts what it reads, and has an index that two processes
may rewrite at once. Here each file is named by all that went into it, is written whole, and carries a checksum.
Whatever goes wrong, the loop is compiled again.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

_SUFFIX = ".loop"
_COMPILER_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = 32
_UNUSED_SECONDS = 90 * 24 * 3600  # after which a file is taken to be of a version that has gone


class CodeCache(NullCache):
    """The machine code of one loop, in a file for each kind of arguments and each processor."""

    def __init__(self, name: str, source: Callable[[], str]) -> None:
        self.name = name
        self.source = source  # asked each time, since Numba reads the constants as they are when it compiles

    def attach(self, dispatcher: Any) -> None:
        """Numba has no public way to choose a cache. Raises AttributeError if a private one has changed."""
        for owner, name in [
            (dispatcher, "_cache"),
            (CompileResult, "_rebuild"),
            (CompileResult, "_reduce"),
            (CompileResult, "codegen"),
            (CPUCodeLibrary, "has_dynamic_globals"),
            (serialize, "dumps"),
        ]:
            getattr(owner, name)
        self._file_name((), dispatcher.targetctx.codegen())
        _folders()
        with global_compiler_lock:
            rtsys.initialize(dispatcher.targetctx)
        dispatcher._cache = self

    def load_overload(self, signature: object, context: Any) -> CompileResult | None:
        file_name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with suppress(Exception):  # missing or damaged
                stored = _read(folder / file_name)
                # The rest of Numba takes a fifth of a second to load, and only code that hashes is linked to it.
                if b"_numba_hashsecret" in stored:
                    context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        file_name = self._file_name(signature, result.codegen)
        for folder in _folders():
            with suppress(Exception):  # read-only or full
                _write(folder / file_name, serialize.dumps(result._reduce()))
                _remove_unused(folder)
                return

    def _file_name(self, signature: object, codegen: Any) -> str:
        versions = (sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__)
        settings = [getattr(config, name) for name in _COMPILER_SETTINGS]
        key = repr((self.source(), _spelt_out(signature), codegen.magic_tuple(), versions, settings))
        return f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}{_SUFFIX}"


def _spelt_out(kind: Any) -> str:
    """Numba's name for a named tuple leaves out the order of its fields, on which the machine code depends."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", None)
    if members is None:
        return str(kind)
    return f"{kind} {getattr(kind, 'fields', '')} {[_spelt_out(member) for member in members]}"


def _folders() -> list[Path]:
    """Never a folder that other users can write in, such as /tmp, since what is read from it is run."""
    chosen = getattr(config, "CACHE_DIR", "")  # from NUMBA_CACHE_DIR
    if chosen:
        return [Path(chosen, "discrim")]
    users_own = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "discrim")
    beside_the_code = Path(__file__).with_name("__pycache__")
    return [users_own, beside_the_code] if users_own.is_absolute() else [beside_the_code]


def _read(path: Path) -> bytes:
    stored = path.read_bytes()
    contents = stored[_CHECKSUM_BYTES:]
    if hashlib.sha256(contents).digest() != stored[:_CHECKSUM_BYTES]:
        raise ValueError(f"{path} is damaged")
    with suppress(OSError):
        path.touch()  # still in use
    return contents


def _write(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}{_SUFFIX}")
    try:
        partial.write_bytes(hashlib.sha256(contents).digest() + contents)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _remove_unused(folder: Path) -> None:
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _UNUSED_SECONDS:
                path.unlink()
