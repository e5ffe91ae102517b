"""The command as a shell sees it: streams, exit statuses and signals."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
import yaml
import zarr
from commands import DISCRIM, assigned, discrim, expected, results, rows, training_config
from discrim_flows import cli
from discrim_flows.cli import commands
from faults.rig import alive, until

from discrim_core import __version__

HEAVY = {"dask", "distributed", "numba", "numpy", "pandas", "prefect", "rich", "sklearn", "zarr"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run in a log, with a label that would clear a terminal and one that is not ASCII."""
    folder = tmp_path_factory.mktemp("command")
    config = training_config(folder)
    rows(0).replace({"<b>": "<b>\x1b[2J", "a|b": "a|é"}).to_csv(folder / "train.csv", index=False)
    return folder, discrim("run", config, "--no-prefect", "--set", "rule.priors=proportional")


def test_the_listing_goes_to_stdout_and_progress_to_stderr(finished):
    folder, done = finished
    assert done.returncode == 0, done.stderr
    assert assigned(folder / "fitted", "resubstitution") == expected(0)
    assert results(folder / "fitted")["rule"]["priors"] == "proportional"
    assert "[red]" in done.stdout
    assert "publish: done" in done.stderr
    assert not set("\x1b\r") & set(done.stdout + done.stderr)
    assert discrim("show", folder / "fitted").stdout == done.stdout


def test_a_terminal_gets_bars(finished):
    ours, theirs = pty.openpty()
    command = [*DISCRIM, "run", finished[0] / "job.yaml", "--no-prefect", "--set", f"output.path={finished[0]}/[red]"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        screen = b""
        with suppress(OSError):  # how Linux says that the terminal has closed
            while text := os.read(ours, 4096):
                screen += text
    os.close(ours)
    assert run.returncode == 0
    assert "━".encode() in screen
    assert b"/[red]" in screen
    assert screen.rfind(b"\x1b[?25h") > screen.rfind(b"\x1b[?25l")  # the cursor is back


def test_an_ascii_terminal_and_a_closed_pipe_are_quiet(finished):
    output = finished[0] / "fitted"
    plain = discrim("show", output, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (plain.returncode, plain.stderr) == (0, "")
    assert r"a|\xe9" in plain.stdout
    reading, writing = os.pipe()
    os.close(reading)
    closed = discrim("show", output, stdout=writing)
    os.close(writing)
    assert (closed.returncode, closed.stderr) == (0, "")


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--help"], 0), (["run", "job.yaml"], 2), (["serve", "job.yaml"], 2)]
)
def test_help_and_a_config_error_import_nothing_heavy(tmp_path, arguments, status):
    training_config(tmp_path, rule={"pol": "no"})
    done = discrim(*arguments, cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines() if line.startswith("import time")}
    assert "argparse" in imported
    assert not imported & HEAVY
    assert done.returncode == status
    assert "Traceback" not in done.stderr
    assert status == 0 or "Did you mean 'pool'?" in done.stderr


def test_version():
    assert discrim("--version").stdout == f"discrim {__version__}\n"


def test_bad_input_is_found_before_any_server_starts(tmp_path, capsys):
    assert cli.status_of(["run", str(training_config(tmp_path)), "--set", "train.class=knd"]) == 2
    out, err = capsys.readouterr()
    assert (out, "Did you mean 'kind'?" in err, "Prefect" in err) == ("", True, False)


def test_an_unexpected_failure_shows_its_traceback_without_secrets(monkeypatch, capsys):
    def fail(args):
        raise KeyError(f"s3://me:{os.environ['A_TOKEN'][::-1]}@bucket {os.environ['A_TOKEN']}")

    monkeypatch.setenv("A_TOKEN", "swordfish1")
    monkeypatch.setattr(commands, "show", fail)
    assert cli.status_of(["show", "out"]) == 1
    err = capsys.readouterr().err
    assert "Traceback" in err
    assert "s3://***@bucket ***" in err


def test_check_writes_nothing(tmp_path, capsys):
    assert cli.status_of(["check", str(training_config(tmp_path)), "--set", "validate.folds=3"]) == 0
    assert "60" in capsys.readouterr().out
    assert sorted(os.listdir(tmp_path)) == ["job.yaml", "train.csv"]


def test_convert_takes_the_dialect(tmp_path, capsys):
    (tmp_path / "a.txt").write_text("x;y\n1,5;none\n2,5;4\n3,5;5\n")
    paths = ["convert", str(tmp_path / "a.txt"), str(tmp_path / "a.zarr")]
    assert cli.status_of([*paths, "--decimal", "x"]) == 2
    assert "--decimal" in capsys.readouterr().err
    assert cli.status_of([*paths, "--delimiter", ";", "--decimal", ",", "--missing", "none", "--chunk-rows", "2"]) == 0
    store = zarr.open_group(tmp_path / "a.zarr", mode="r")
    assert (store["x"][:].tolist(), store["x"].chunks) == ([1.5, 2.5, 3.5], (2,))


def test_from_sas_prints_the_chosen_step(tmp_path, capsys):
    (tmp_path / "a.sas").write_text("proc discrim data=a; class g; run;\nproc discrim data=a pool=no; class h; run;")
    assert cli.status_of(["from-sas", str(tmp_path / "a.sas"), "--step", "2"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["train"]["class"] == "h"


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        (None, "has no schedule"),
        ({"cron": "61 2 * * *"}, "schedule.cron"),
        ({"cron": "0 2 30 2 *"}, "schedule.cron"),
        ({"cron": "0 0 2 * * *"}, "five fields"),
        ({"cron": "0 2 * * *", "timezone": "Europe/Pariss"}, "Did you mean 'Europe/Paris'?"),
        ({"interval": 1e30}, "schedule.interval"),
    ],
)
def test_serve_refuses_a_bad_schedule(tmp_path, capsys, schedule, words):
    assert cli.status_of(["serve", str(training_config(tmp_path, schedule=schedule))]) == 2
    err = capsys.readouterr().err
    assert words in err
    assert "Starting" not in err


def test_serve_refuses_configs_that_would_overwrite_each_other(tmp_path, capsys):
    (tmp_path / "other").mkdir()
    places = [(tmp_path, "job"), (tmp_path, "same-output"), (tmp_path / "other", "job")]
    first, *others = (str(training_config(*place, schedule={"interval": 60})) for place in places)
    for other, words in zip(others, ["one output.path", "Rename one"], strict=True):
        assert cli.status_of(["serve", first, other]) == 2
        assert words in capsys.readouterr().err


def test_a_stalled_job_is_ended_with_its_children(tmp_path):
    script = """if True:
        import subprocess, sys, time
        from discrim_flows.cli import signals
        signals.GRACE_SECONDS = 0.1
        signals.stop_on_signals()
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
        try:
            print(child.pid, flush=True)
            time.sleep(100)
        finally:
            time.sleep(100)
    """
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as stalled:
        child = psutil.Process(int(stalled.stdout.readline()))
        stalled.send_signal(signal.SIGTERM)
        assert stalled.wait(60) == 1
    until(lambda: not alive([child]), seconds=30)
