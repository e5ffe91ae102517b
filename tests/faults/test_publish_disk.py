"""On a disk, an output is replaced whole or not at all, and nothing is deleted that we did not write."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from faults import outputs
from faults.outputs import THEIRS, contents, edition, publish, put

from discrim_core import InputError, RunError
from discrim_core.io.publish.manifest import our_files
from discrim_core.io.publish.workspace import check_destination, workspace


@pytest.fixture
def out(tmp_path):
    publish(tmp_path / "out", "old")
    return tmp_path / "out"


def interrupted(out, fingerprint, error):
    def run():
        with workspace(str(out), fingerprint, False) as space:
            put(space.output, {"chunk": b"1"})
            put(space.scratch, {"done": b""})
            spaces.append(space)
            raise error

    spaces = []
    with pytest.raises(type(error)):
        run()
    return spaces[0]


@pytest.mark.parametrize("lacks", [[], ["no-exchange"], ["no-exchange", "no-links"]], ids=str)
def test_a_kill_at_any_step_of_the_swap_loses_nothing(tmp_path, lacks):
    subprocess.run([sys.executable, outputs.__file__, tmp_path, *lacks], check=True)
    wholes = [edition("old") | THEIRS, edition("new") | THEIRS]
    seen = set()
    for step in tmp_path.iterdir():
        if not lacks and sys.platform == "linux":
            assert contents(step / "out") in wholes, step
        with workspace(str(step / "out"), "new", False) as space:
            seen.add(wholes.index(contents(step / "out")))
            resumed = (contents(space.output), contents(space.scratch))
            assert resumed in [({}, {}), (edition("new"), {"done": b""})], step
        publish(step / "out", "next")
        assert contents(step / "out") == edition("next") | THEIRS
        assert os.listdir(step) == ["out"]
    assert seen == {0, 1}


def test_peoples_files_are_carried_over_at_any_depth(out, tmp_path):
    put(out, THEIRS)
    put(tmp_path / "elsewhere", {"kept": b"1"})
    (out / "link").symlink_to(tmp_path / "elsewhere")
    (out / "broken").symlink_to("nowhere")
    (out / "empty" / "inner").mkdir(parents=True)
    (out / "plots").chmod(0o700)
    publish(out, "new")
    assert {name: (out / name).read_bytes() for name in THEIRS} == THEIRS
    assert (out / "link").readlink() == tmp_path / "elsewhere"
    assert contents(tmp_path / "elsewhere") == {"kept": b"1"}
    assert (out / "broken").is_symlink()
    assert (out / "empty" / "inner").is_dir()
    assert (out / "plots").stat().st_mode & 0o777 == 0o700
    assert not (out / "test.zarr" / "id_old").exists()


def test_our_own_table_goes_when_it_is_no_longer_asked_for(tmp_path):
    publish(tmp_path / "out", "old", "test.csv")
    publish(tmp_path / "out", "new")
    assert contents(tmp_path / "out") == edition("new")


@pytest.mark.parametrize(("theirs", "ours"), [("test.csv", "test.csv"), ("a", "a/b"), ("a/b", "a")])
def test_a_file_in_the_way_refuses_the_run_and_keeps_its_work(out, theirs, ours):
    put(out, {theirs: b"mine"})
    with pytest.raises(InputError, match="which discrim did not write"):
        publish(out, "new", ours)
    assert contents(out) == edition("old") | {theirs: b"mine"}
    with workspace(str(out), "new", False) as space:
        assert contents(space.output) == edition("new", ours)


def test_a_copy_without_its_manifest_is_still_ours(out):
    (out / ".discrim.json").unlink()
    put(out, THEIRS)
    publish(out, "new")
    assert contents(out) == edition("new") | THEIRS


@pytest.mark.parametrize("asked_for", [True, False])
def test_such_a_copys_figures_are_ours_if_its_run_drew_any(tmp_path, asked_for):
    run = {"versions": {"discrim": "0.2.0"}, "config": {"output": {"figures": asked_for}}}
    (tmp_path / "results.json").write_text(json.dumps({"run": run}))
    drawn = {"figures/canonical.svg", "figures/2-roc.svg"}
    assert our_files(str(tmp_path), drawn | {"figures/my plot.svg"}) == (drawn if asked_for else set())


def test_a_damaged_output_is_replaced(out):
    (out / "results.json").write_text('{"format"')
    publish(out, "new")
    assert contents(out) == edition("new")


@pytest.mark.parametrize(
    "files", [{"thesis.tex": b"x"}, {"results.json": b'{"format": 1}'}, {"results.json": b"[", "report.html": b""}]
)
def test_someone_elses_folder_is_refused(tmp_path, files):
    put(tmp_path / "out", files)
    with pytest.raises(InputError, match="not an output of discrim"):
        publish(tmp_path / "out", "new")
    assert contents(tmp_path) == {f"out/{name}": files[name] for name in files}


def test_files_that_arrive_during_the_run_are_safe(tmp_path):
    with workspace(str(tmp_path / "out"), "new", False) as space:
        put(space.output, edition("new"))
        put(tmp_path / "out", {"report.html": b"mine"})
        with pytest.raises(InputError, match="not an output of discrim"):
            space.publish()
    assert contents(tmp_path / "out") == {"report.html": b"mine"}


@pytest.mark.parametrize(
    ("output", "source", "message"),
    [
        ("data/a.csv", "b.csv", "is a file"),
        ("data/a.csv/out", "b.csv", "is a file"),
        ("out", "out/test.zarr", "holds the input"),
        ("out", "out/*.csv", "holds the input"),
        ("out", "*/report.html", "holds the input"),
        ("out", "data/link.html", "holds the input"),
        ("out", "data/*.html", "holds the input"),
        ("alias", "out/report.html", "holds the input"),
        ("data/../out/", "alias/test.zarr", "holds the input"),
        ("data/x.zarr/out", "data/x.zarr", "part of the input"),
        ("data/out", "data/*", "part of the input"),
    ],
)
def test_an_output_that_would_harm_an_input_is_refused(out, tmp_path, output, source, message):
    put(tmp_path / "data", {"a.csv": b"", "x.zarr/zarr.json": b""})
    (tmp_path / "data" / "link.html").symlink_to(out / "report.html")
    (tmp_path / "alias").symlink_to(out)
    with pytest.raises(InputError, match=message):
        check_destination(f"{tmp_path}/{output}", [f"{tmp_path}/{source}"], True)


def test_an_output_beside_its_inputs_is_accepted_and_checking_writes_nothing(tmp_path):
    inputs = [f"{tmp_path}/{name}" for name in ("*.csv", "**/*.csv", "new/out.csv", "new/out2/a")]
    check_destination(f"{tmp_path}/new/out", inputs, False)
    assert os.listdir(tmp_path) == []


def test_a_linked_output_stays_a_link_and_a_private_one_private(out, tmp_path):
    (tmp_path / "latest").symlink_to(out)
    out.chmod(0o700)
    publish(tmp_path / "latest", "new")
    assert (tmp_path / "latest").is_symlink()
    assert contents(out) == edition("new")
    assert out.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("name", ["a [1] *", "é" * 125], ids=["brackets", "long"])
def test_odd_names_and_file_urls(tmp_path, name):
    publish(tmp_path / name, "old")
    publish(f"file://{tmp_path}/{name}", "new")
    assert (tmp_path / name / "report.html").read_text() == "new"
    assert os.listdir(tmp_path) == [name]


def test_the_working_directory_is_refused(out, monkeypatch):
    monkeypatch.chdir(out)
    with pytest.raises(InputError, match="working directory"):
        publish(".", "new")


def test_a_mount_point_is_refused_and_a_folder_in_it_is_not(small_disk):
    with pytest.raises(InputError, match="mount point"):
        publish(small_disk, "new")
    publish(small_disk / "run", "new")
    assert contents(small_disk / "run") == edition("new")


@pytest.mark.parametrize(("error", "kept"), [(KeyboardInterrupt(), 1), (RunError("lost"), 1), (InputError("bad"), 0)])
def test_work_is_kept_for_a_rerun_unless_the_input_was_bad(out, error, kept):
    interrupted(out, "same", error)
    assert len(os.listdir(out.parent)) == 1 + kept
    with workspace(str(out), "same", False) as space:
        assert len(contents(space.output)) == len(contents(space.scratch)) == kept
    assert contents(out) == edition("old")


def test_marks_do_not_outlive_their_chunks(out):
    shutil.rmtree(interrupted(out, "same", KeyboardInterrupt()).output)
    with workspace(str(out), "same", False) as space:
        assert contents(space.scratch) == {}


def test_a_dead_drivers_workers_cannot_spoil_a_later_run(out):
    dead = interrupted(out, "old", KeyboardInterrupt())
    for fingerprint in ("new", "old"):
        with workspace(str(out), fingerprint, False) as space:
            put(dead.output, {"report.html": b"late"})
            put(dead.scratch, {"done": b""})
            assert contents(space.output) == contents(space.scratch) == {}
            put(space.output, edition(fingerprint) | {f"test.zarr/into/c/1.{'0' * 32}.partial": b"half"})
            space.publish()
        assert contents(out) == edition(fingerprint)
    assert os.listdir(out.parent) == ["out"]


def test_of_many_racing_runs_only_one_is_ever_inside(out):
    def attempt(number):
        try:
            with workspace(str(out), str(number), False) as space:
                Path(out.parent, "inside").mkdir()  # fails if another is
                put(space.output, edition(str(number)))
                space.publish()
                assert contents(out) == edition(str(number))
                Path(out.parent, "inside").rmdir()
        except RunError as error:
            return str(error).split()[0]
        return "won"

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(attempt, range(400))) == {"won", "Another"}
