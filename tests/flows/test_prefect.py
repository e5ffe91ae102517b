"""The flow and `serve`, against real Prefect servers. The tests share one home database and one `serve`."""

import json
import re
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import httpx
import psutil
import pytest
from commands import (
    DISCRIM,
    assigned,
    discrim,
    eventually,
    expected,
    results,
    rows,
    settings,
    training_config,
    write_config,
    write_rows,
)
from faults.rig import Processes, alive, free_port, listening

pytestmark = pytest.mark.xdist_group("prefect")

SECRET = "swordfish-1234"


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    started = Processes(tmp_path_factory.mktemp("processes"))
    yield started
    started.end()


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A user's first run: there is no server, and no database yet."""
    folder = tmp_path_factory.mktemp("prefect")
    done = discrim("run", training_config(folder, "first"), env=settings(folder / "home"))
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(folder=folder, done=done)


def start_serving(processes, folder, *configs, **more):
    log = folder / f"serve-{len(processes.started)}.log"
    with log.open("w") as stream:
        env = settings(folder / "home", PREFECT_RUNNER_POLL_FREQUENCY="1", **more)
        process = processes.start(*DISCRIM, "serve", *configs, "--port", free_port(), env=env, stderr=stream)
    eventually(lambda: "UI is at" in log.read_text() or process.poll() is not None)
    assert process.poll() is None, log.read_text()
    return SimpleNamespace(process=process, log=log, url=re.search(r"UI is at (\S+)\. ", log.read_text())[1])


@pytest.fixture(scope="module")
def served(first, processes):
    """`serve` with a server of its own. Its schedule has fired twice, and is then paused."""
    test = {"path": "in/*.csv", "each": True, "settle": 0.1}
    config = write_config(
        first.folder / "nightly.yaml",
        model="fitted/model.zarr",
        test=test,
        output={"path": "scored"},
        schedule={"interval": 2},
    )
    write_rows(first.folder / "in/mon.csv", 1)
    serving = start_serving(processes, first.folder, config)
    with httpx.Client(base_url=f"{serving.url}/api", trust_env=False, timeout=60) as serving.api:
        serving.env = settings(first.folder / "home", PREFECT_API_URL=f"{serving.url}/api")
        # Two runs are enough, and more would slow the other tests.
        eventually(lambda: len(nightly_runs(serving, "COMPLETED", "RUNNING")) >= 2)
        (deployment,) = find(serving, "deployments")
        serving.api.post(f"/deployments/{deployment['id']}/pause_deployment").raise_for_status()
        eventually(lambda: not nightly_runs(serving, "PENDING", "RUNNING"))
        yield serving


def find(served, kind, **filters):
    return served.api.post(f"/{kind}/filter", json=filters).raise_for_status().json()


def nightly_runs(served, *states):
    runs = find(served, "flow_runs", flow_runs={"state": {"type": {"any_": states}}}, sort="START_TIME_ASC")
    return [run for run in runs if run["deployment_id"]]


def record(served, name):
    """All that the server knows of the run whose name starts so."""
    (run,) = [
        run for run in find(served, "flow_runs", flow_runs={"name": {"like_": name}}) if run["name"].startswith(name)
    ]
    its = {"id": {"any_": [run["id"]]}}
    return {
        "run": run,
        "tasks": {task["name"]: task["state_type"] for task in find(served, "task_runs", flow_runs=its)},
        "artifacts": {artifact["key"]: artifact["data"] for artifact in find(served, "artifacts", flow_runs=its)},
        "logs": [log["message"] for log in find(served, "logs", logs={"flow_run_id": its["id"]})],
    }


def test_the_embedded_server_is_announced_and_stops_quietly(first):
    assert assigned(first.folder / "fitted", "resubstitution") == expected(0)
    assert "[red]" in first.done.stdout
    assert first.done.stderr.startswith("Starting a local Prefect server")
    assert not re.search(r"Traceback|WARNING|ERROR", first.done.stderr)


def test_an_embedded_run_shows_in_the_ui_later(first, served):
    kept = record(served, "first-")
    stages = re.findall(r"^(.+): done in", first.done.stderr, re.MULTILINE)
    assert {"summarize", "fit", "publish"} <= set(stages)
    assert kept["tasks"] == dict.fromkeys(stages, "COMPLETED")
    assert kept["run"]["state_type"] == "COMPLETED"
    error = sum(into != row % 3 for row, into in enumerate(expected(0))) / 60
    assert f"| Resubstitution | {error:.4f} |" in kept["artifacts"]["first-error-rates"]
    assert "` <b> `" in kept["artifacts"]["first-confusion"]
    assert "<html" in httpx.get(served.url, trust_env=False, follow_redirects=True).text.lower()


def test_a_schedule_fires_a_batch_is_scored_and_the_next_run_skips_it(first, served):
    one, two, *_ = nightly_runs(served, "COMPLETED")
    assert one["auto_scheduled"]
    assert one["end_time"] <= two["start_time"]  # although the second fell due while the first ran
    assert assigned(first.folder / "scored/mon") == expected(1)
    assert "Batches: 1 scored, 0 unchanged, 0 waiting, 0 failed" in record(served, one["name"])["logs"]
    assert "Batches: 0 scored, 1 unchanged, 0 waiting, 0 failed" in record(served, two["name"])["logs"]
    assert "nightly-drift" in record(served, one["name"])["artifacts"]
    assert {run["state_name"] for run in nightly_runs(served, "CANCELLED")} == {"Skipped"}


def test_our_server_is_for_this_machine_alone(served):
    driver = psutil.Process(served.process.pid)
    assert {address.ip for address in listening(alive([driver, *driver.children(recursive=True)]))} == {"127.0.0.1"}
    assert "access-control-allow-origin" not in served.api.get("/health", headers={"Origin": "https://a.test"}).headers
    assert served.api.get("/admin/settings").json()["server"]["analytics_enabled"] is False


def test_bad_input_found_in_mid_run_fails_once_with_no_traceback_or_secret(tmp_path, served):
    config = training_config(tmp_path, "bad")
    rows(0).replace({rows(0).x[40]: float("inf")}).to_csv(tmp_path / f"{SECRET}.csv", index=False)
    path = f"train.path={tmp_path}/{SECRET}.csv"
    done = discrim("run", config, "--set", path, env=served.env | {"A_TOKEN": SECRET})
    assert done.returncode == 2
    assert not re.search("Traceback|Starting a local", done.stderr)
    eventually(lambda: "FAILED" in record(served, "bad-")["tasks"].values())
    kept = record(served, "bad-")
    assert (kept["run"]["state_type"], kept["run"]["run_count"]) == ("FAILED", 1)
    assert "***.csv" in kept["run"]["state"]["message"]
    assert not re.search(f"{SECRET}|Traceback", json.dumps(kept) + done.stderr)


def test_the_flow_runs_inside_a_users_own(tmp_path, served):
    script = """if True:
        from discrim_flows import run_config
        from prefect import flow

        @flow
        def mine():
            config = {"train": {"path": "train.csv", "class": "kind"}, "output": {"path": "a"}}
            return run_config(config, ["rule.pool=no"])

        print(*mine())
    """
    write_rows(tmp_path / "train.csv", 0)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=served.env, capture_output=True, text=True)
    assert done.stdout == f"{tmp_path / 'a'}\n", done.stderr
    assert results(tmp_path / "a")["rule"]["pool"] is False
    assert record(served, "config-")["run"]["parent_task_run_id"]


def test_a_server_out_of_reach_is_named(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}/api"
        env = settings(tmp_path / "home", PREFECT_API_URL=f"http://me:{SECRET}@{place}")
        done = discrim("run", training_config(tmp_path), env=env)
    assert done.returncode == 1
    assert done.stderr.startswith(
        f"error: The Prefect server at http://***@{place} (PREFECT_API_URL) cannot be reached"
    )


def test_sigterm_in_a_flow_leaves_no_process_and_no_running_run(tmp_path, served, processes):
    config = training_config(tmp_path, "stopped", cluster={"processes": True, "workers": 1})
    run = processes.start(*DISCRIM, "run", config, env=served.env, stderr=subprocess.PIPE)
    assert run.stderr.readline().startswith("Prefect flow run stopped-")
    family = eventually(lambda: len(found := psutil.Process(run.pid).children(recursive=True)) > 1 and found)
    run.send_signal(signal.SIGTERM)
    assert (run.wait(60), run.stderr.read().splitlines()[-1]) == (1, "Stopped.")
    eventually(lambda: not alive(family))
    assert record(served, "stopped-")["run"]["state_type"] == "CRASHED"


def test_serve_stops_with_its_server(served):
    """The last test, since it ends what the others share."""
    family = psutil.Process(served.process.pid).children(recursive=True)
    served.process.send_signal(signal.SIGINT)
    assert served.process.wait(60) == 0
    assert family
    assert not alive(family)
    assert "Traceback" not in served.log.read_text()
