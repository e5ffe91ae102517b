"""Machine code on disk is never stale and never fatal."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

from discrim_core.native.compiler import machine_code
from discrim_core.native.source_digest import source_digest

LOOP = """
import cached_helper
from cached_helper import scaled

def loop(x):
    return scaled(x) + cached_helper.SHIFT
"""
HELPER = """
from discrim_core.native.inlining import inlined

FACTOR = 2
SHIFT = 1

@inlined
def scaled(x, sign=1):
    return sign * x * FACTOR

def unused():
    return 5
"""
RACER = """
import sys
import numpy as np
from discrim_core.native.compiler import machine_code

def halves(x):
    out = np.empty(1)
    out[0] = x / 2
    return out

loop = machine_code(halves, ())
for kind in sys.argv[1:]:
    x = {"int": 7, "float": 0.5}[kind]
    assert loop(x)[0] == x / 2
print(len(loop.stats.cache_misses))
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "discrim"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Import the loop anew, from a folder of its own each time, as after an upgrade."""

    def installed(helper=HELPER):
        folder = tmp_path / f"release-{len(list(tmp_path.iterdir()))}"
        folder.mkdir()
        (folder / "cached_loop.py").write_text(LOOP)
        (folder / "cached_helper.py").write_text(helper)
        monkeypatch.syspath_prepend(folder)
        for name in ("cached_loop", "cached_helper"):
            sys.modules.pop(name, None)
        return importlib.import_module("cached_loop").loop

    return installed


def run(loop):
    """The loop's answer for 10, and whether its code came from the cache."""
    dispatcher = machine_code(loop, ())
    return dispatcher(10), bool(dispatcher.stats.cache_hits)


@pytest.mark.parametrize(
    ("old", "new", "answer"),
    [("FACTOR = 2", "FACTOR = 3", 31), ("SHIFT = 1", "SHIFT = 7", 27), ("x * F", "x + F", 13), ("n=1", "n=-1", -19)],
)
def test_a_change_in_another_file_is_compiled(cache, install, old, new, answer):
    assert run(install()) == (21, False)
    assert run(install(HELPER.replace(old, new))) == (answer, False)


def test_a_new_path_comment_or_unused_function_is_not_compiled(cache, install):
    assert run(install()) == (21, False)
    assert run(install("# a comment\n\n" + HELPER.replace("return 5", "return 6"))) == (21, True)


def test_code_compiled_after_a_constant_is_changed_is_kept_apart(cache, install):
    dispatcher = machine_code(install(), ())
    sys.modules["cached_helper"].SHIFT = 7
    assert dispatcher(10) == 27
    assert run(install()) == (21, False)


@pytest.mark.parametrize(
    "private",
    [
        "numba.core.caching.NullCache",
        "numba.misc.appdirs.AppDirs",
        "numba.core.compiler.CompileResult",
        "numba.core.config.LOOP_VECTORIZE",
    ],
)
def test_numbas_own_cache_serves_where_a_private_name_has_gone(cache, install, monkeypatch, private):
    """Numba itself still needs the old name, so it is gone only while we look."""

    def run_without(loop):
        with monkeypatch.context() as later_numba:
            later_numba.delitem(sys.modules, "discrim_core.native.code_cache", raising=False)
            later_numba.delattr(private)
            dispatcher = machine_code(loop, ())
        return dispatcher(10), bool(dispatcher.stats.cache_hits)

    loop = install()
    assert run_without(loop) == (21, False)
    assert run_without(loop) == (21, True)
    sys.modules["cached_helper"].SHIFT = 7  # in another file, which Numba does not watch
    assert run_without(loop) == (27, False)
    assert not cache.exists()
    assert len(list(cache.parent.rglob("*.nbi"))) == 2


def test_a_constant_array_is_part_of_the_source():
    def reader(table):
        return lambda i: table[i]

    changed = np.zeros(5000)
    changed[2500] = 1  # where an array's repr has an ellipsis
    assert source_digest(reader(np.zeros(5000))) == source_digest(reader(np.zeros(5000)))
    assert source_digest(reader(np.zeros(5000))) != source_digest(reader(changed))


@pytest.mark.parametrize(
    "damage", [lambda stored: b"", lambda stored: stored[:999], lambda stored: stored[:900] + b"\1" * 9 + stored[909:]]
)
def test_a_damaged_file_is_replaced(cache, install, damage):
    run(install())
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert run(install()) == (21, False)
    assert run(install()) == (21, True)


def test_a_cache_that_cannot_be_written_is_done_without(cache, install):
    cache.parent.write_text("a file where the folder should be")
    assert run(install()) == (21, False)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_cache_is_left_clean(cache, install):
    import resource

    loop = install()
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        outcome = run(loop)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert outcome == (21, False)
    assert list(cache.iterdir()) == []


def test_processes_that_race_on_one_cache_all_get_the_right_code(tmp_path):
    """Each asks for two kinds of arguments, in its own order. The last comes late, and so compiles nothing."""
    (tmp_path / "racer.py").write_text(RACER)

    def start(*kinds):
        command = [sys.executable, "racer.py", *kinds]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)

    for racer in [start("int", "float"), start("float", "int")]:
        racer.communicate()
        assert racer.returncode == 0
    assert start("int", "float").communicate()[0] == "0\n"
