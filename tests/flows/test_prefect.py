"""The flow and `serve`, against real Prefect servers. The tests share one home database and one `serve`."""

import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import nullcontext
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
from discrim_flows.redaction import refuse_secrets
from discrim_flows.server.connect import check_version
from faults.rig import Processes, alive, free_port, listening

import discrim_core
from discrim_core import InputError, RunError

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
    tasks = find(served, "task_runs", flow_runs=its, sort="EXPECTED_START_TIME_ASC")
    return {
        "run": run,
        "tasks": {task["name"]: task["state_type"] for task in tasks},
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
    assert "nightly-drift" in record(served, "mon")["artifacts"]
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


def test_each_batch_is_a_subflow_of_its_own_name(tmp_path, first, served):
    write_rows(tmp_path / "in/clean.csv", 1)
    rows(2).assign(y=9).to_csv(tmp_path / "in/moved.csv", index=False)
    (tmp_path / "in/other-columns.csv").write_text("u,v\n1,2\n")
    test = {"path": "in/*.csv", "each": True, "settle": 0}
    model = str(first.folder / "fitted/model.zarr")
    config = write_config(tmp_path / "feed.yaml", model=model, test=test, output={"path": "out"}, checks={"shift": 1})
    done = discrim("run", config, env=served.env)
    assert done.returncode == 2, done.stderr
    assert not re.search("Traceback|ERROR", done.stderr)

    states = {name: record(served, name)["run"]["state"] for name in ("clean", "moved", "other-columns", "feed-")}
    assert [state["type"] for state in states.values()] == ["COMPLETED", "FAILED", "FAILED", "FAILED"]
    assert "checks.shift failed" in states["moved"]["message"]
    assert "no column 'x'" in states["other-columns"]["message"]
    stages = [*results(tmp_path / "out/clean")["run"]["seconds"], "publish"]
    eventually(lambda: record(served, "clean")["tasks"] == dict.fromkeys(stages, "COMPLETED"))


IN_PYTHON = """if True:
    import os, sys
    from discrim_flows import run_config
    from prefect import flow
    from prefect.flows import load_flow_from_entrypoint

    @flow
    def mine():
        return run_config("experiment.yaml", ["rule.threshold=0.1"])

    print(*mine())
    print(*run_config.with_options(flow_run_name="saved")("saved.yaml"))
    run_config("selected.yaml")

    secret = sys.argv[1]
    config = {"train": {"path": f"http://me:{secret}@127.0.0.1:9/a.csv"}, "cluster": {"arguments": {"token": secret}}}
    renamed = run_config.with_options(retries=0).with_options(flow_run_name="renamed")
    renamed(config, overrides=[f"cluster.arguments.password={secret}"], return_state=True)
    for route in renamed.to_deployment, renamed.serve:
        try:
            route("leak", parameters={"config": config})
        except ValueError as error:
            print(error)
    assert load_flow_from_entrypoint("discrim_flows.jobs.run_config") is run_config  # as the first release stored it
"""


@pytest.fixture(scope="module")
def in_python(tmp_path_factory, served):
    """A user's own program, with three jobs."""
    folder = tmp_path_factory.mktemp("python")
    test = {"path": "train.csv"}
    experiment = {"grid": {"method": "knn", "k": [1, 3]}}
    output = {"path": "a", "tables": "csv"}
    training_config(folder, "experiment", test=test, validate={"folds": 3}, experiment=experiment, output=output)
    write_config(folder / "saved.yaml", model="a/model.zarr", test=test, output={"path": "b"})
    training_config(folder, "selected", test=test, rule={"select": "forward"})
    command = [sys.executable, "-c", IN_PYTHON, SECRET]
    done = subprocess.run(command, cwd=folder, env=served.env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(folder=folder, lines=done.stdout.splitlines(), stderr=done.stderr)


def test_the_flow_runs_inside_a_users_own(in_python, served):
    assert in_python.lines[:2] == [str(in_python.folder / "a"), str(in_python.folder / "b")]
    assert results(in_python.folder / "a")["rule"]["threshold"] == 0.1
    assert record(served, "experiment-")["run"]["parent_task_run_id"]


def test_the_flow_and_the_library_take_the_same_stages_in_the_same_order(in_python, served, threaded_client):
    for name in "experiment", "saved", "selected":
        stages = [*discrim_core.run(in_python.folder / f"{name}.yaml", threaded_client)["run"]["seconds"], "publish"]
        eventually(lambda name=name: record(served, f"{name}-")["tasks"].get("publish") == "COMPLETED")
        assert list(record(served, f"{name}-")["tasks"]) == ["plan", *stages]


def test_no_route_stores_a_secret(in_python, served):
    kept = record(served, "renamed")
    assert kept["run"]["parameters"]["config"]["train"]["path"] == "http://***@127.0.0.1:9/a.csv"
    assert ["holds a secret" in line for line in in_python.lines[2:]] == [True, True]
    assert SECRET not in json.dumps([kept, find(served, "deployments"), in_python.lines, in_python.stderr])


@pytest.mark.parametrize(
    ("parameters", "refused"),
    [
        ({"config": {"cluster": {"arguments": {"api_key": "abc"}}}}, True),
        ({"config": "a.yaml", "overrides": ["cluster.arguments.token=abc"]}, True),
        ({"config": "a.yaml", "overrides": ["test.path=https://host/a.csv?sig=abc"]}, True),
        ({"config": {"cluster": {"arguments": {"api_key": "${KEY}", "queue": "night", "cores": 4}}}}, False),
        ({"config": "a.yaml", "overrides": ["test.path=sftp://me:${WORD}@host/a.csv?sig=${SIG}"]}, False),
    ],
)
def test_a_deployment_may_refer_to_a_secret_but_not_hold_one(parameters, refused):
    with pytest.raises(InputError, match="holds a secret") if refused else nullcontext():
        refuse_secrets(parameters)


RELAY = """if True:
    import asyncio, sys

    async def pipe(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", sys.argv[2])
        await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

    async def main():
        await asyncio.start_server(relay, "127.0.0.1", sys.argv[1])
        print(flush=True)
        await asyncio.Event().wait()

    asyncio.run(main())
"""


def test_a_server_that_dies_costs_no_batch(tmp_path, first, served, processes):
    """The server is shared, so what dies is a relay in front of it. Prefect's own retries would outlast the wait."""
    port = free_port()
    relay = processes.start(sys.executable, "-c", RELAY, port, served.url.rpartition(":")[2], stdout=subprocess.PIPE)
    relay.stdout.readline()
    for seed in 1, 2, 3:
        write_rows(tmp_path / f"in/day{seed}.csv", seed)
    test = {"path": "in/*.csv", "each": True, "settle": 0}
    model = str(first.folder / "fitted/model.zarr")
    config = write_config(tmp_path / "orphan.yaml", model=model, test=test, output={"path": "out"})
    env = served.env | {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}
    orphan = processes.start(*DISCRIM, "run", config, env=env, stderr=subprocess.PIPE)
    assert any(line.startswith("Scoring") for line in orphan.stderr)
    relay.kill()
    said = orphan.communicate(timeout=100)[1]
    assert orphan.returncode == 1
    assert "Any output written so far is whole" in said
    assert "Traceback" not in said
    assert [assigned(tmp_path / f"out/day{seed}") for seed in (1, 2, 3)] == [expected(seed) for seed in (1, 2, 3)]


@pytest.mark.parametrize(("version", "refused"), [("3.4.25", True), ("3.6.9", True), ("3.7.0", False), ("3.10", False)])
def test_serve_refuses_a_server_too_old_to_start_its_runs(version, refused):
    with pytest.raises(RunError, match=f"is version {version}.*needs 3.7") if refused else nullcontext():
        check_version("http://127.0.0.1:4200/api", version, serving=True, note=print)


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
