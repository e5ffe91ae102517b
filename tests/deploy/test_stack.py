"""The Compose file's own commands and settings, as local processes, with PostgreSQL.

Only places change: every host becomes loopback, every port a free one, and /data a temporary folder.
"""

import glob
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest
import yaml
from commands import assigned, discrim, eventually, expected, settings, training_config, write_rows
from faults.rig import Processes, free_port

DEPLOY = Path(__file__).parents[2] / "deploy"
INITDB = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
PASSWORD = "p@ss/word:1"

pytestmark = [pytest.mark.xdist_group("stack"), pytest.mark.skipif(not INITDB, reason="PostgreSQL is not installed")]


class Stack:
    def __init__(self, folder):
        self.data, self.processes = folder, Processes(folder)
        self.ports = {port: str(free_port()) for port in ("5432", "4200", "8786")}
        self.services = yaml.safe_load(self.localised("compose.yaml"))["services"]
        folders = [Path(sys.executable).parent, Path(INITDB).resolve().parent, os.environ["PATH"]]
        self.env = settings(
            folder / "home", PATH=os.pathsep.join(map(str, folders)), DASK_TEMPORARY_DIRECTORY=str(folder)
        )

    def localised(self, name):
        text = re.sub(r"\$\{POSTGRES_PASSWORD[^}]*\}", PASSWORD, (DEPLOY / name).read_text())
        text = re.sub(r"0\.0\.0\.0|(?<=//)(prefect|scheduler)|(?<=HOST: )database", "127.0.0.1", text)
        text = re.sub(r"\b(5432|4200|8786)\b", lambda port: self.ports[port[0]], text)
        return re.sub(r"(?<= )/data\b", str(self.data), text)

    def up(self, name, command=None, **options):
        service = self.services[name]
        with (self.data / f"{name}.log").open("w") as log:
            env = self.env | service.get("environment", {}) | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
            return self.processes.start(*command or service["command"], env=env, stdout=log, stderr=log, **options)

    def await_health(self, name, process):
        check = self.services[name]["healthcheck"]["test"][1:]
        eventually(lambda: process.poll() is not None or self.run(*check).returncode == 0)
        assert process.poll() is None, self.log(name)

    def run(self, *command, **options):
        env = self.env | {"PREFECT_API_URL": self.api, "PGPASSWORD": PASSWORD}
        return subprocess.run(command, env=env, cwd=self.data, capture_output=True, text=True, **options)

    def log(self, name):
        return (self.data / f"{name}.log").read_text()

    @property
    def api(self):
        return self.services["serve"]["environment"]["PREFECT_API_URL"]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    stack = Stack(tmp_path_factory.mktemp("stack"))
    keys, port = stack.services["database"]["environment"], stack.ports["5432"]
    owner = {"user": "nobody"} if os.getuid() == 0 else {}  # PostgreSQL refuses to run as root
    with tempfile.TemporaryDirectory() as files:
        Path(files, "password").write_text(keys["POSTGRES_PASSWORD"])
        if owner:
            shutil.chown(files, **owner)
        try:
            # What the postgres image does with those keys.
            login = ["--username", keys["POSTGRES_USER"]]
            made = ["--auth=scram-sha-256", f"--pwfile={files}/password", "--no-sync", "--encoding=UTF8", "--no-locale"]
            subprocess.run([INITDB, f"{files}/db", *login, *made], check=True, cwd=files, capture_output=True, **owner)
            postgres = ["postgres", "-D", f"{files}/db", "-h", "127.0.0.1", "-p", port, "-k", "", "-F"]
            database = stack.up("database", postgres, cwd=files, **owner)
            stack.await_health("database", database)
            stack.run("createdb", "-h", "127.0.0.1", "-p", port, *login, keys["POSTGRES_DB"], check=True)

            server = stack.up("prefect")
            stack.up("scheduler")
            # No container fences this worker in.
            stack.up("worker", [*stack.services["worker"]["command"], "--host", "127.0.0.1"])
            assert discrim("run", training_config(stack.data), "--no-prefect").returncode == 0
            stack.await_health("prefect", server)
            yield stack
            server.kill()
            database.send_signal(signal.SIGQUIT)  # so that it frees its shared memory
            database.wait(60)
        finally:
            stack.processes.end()


def test_the_stack_scores_a_batch_and_records_it_in_postgresql(stack):
    shutil.copy(DEPLOY / "nightly.yaml", stack.data)
    write_rows(stack.data / "incoming/mon.csv", 1)
    serve = stack.up("serve")
    eventually(lambda: "UI is at" in stack.log("serve") or serve.poll() is not None)
    with httpx.Client(base_url=stack.api, trust_env=False, timeout=60) as api:
        deployment = api.get("/deployments/name/discrim/nightly").raise_for_status().json()
        assert [clock["schedule"]["cron"] for clock in deployment["schedules"]] == ["0 2 * * *"]
        run = api.post(f"/deployments/{deployment['id']}/create_flow_run", json={}).json()["id"]  # the UI's "Run"
        eventually(lambda: api.get(f"/flow_runs/{run}").json()["end_time"])
    query = ["-U", "prefect", "-Atc", f"select state_type from flow_run where id = '{run}'"]
    state = stack.run("psql", "-h", "127.0.0.1", "-p", stack.ports["5432"], *query).stdout
    assert state == "COMPLETED\n", stack.log("serve")
    assert assigned(stack.data / "scored/mon") == expected(1)
    assert "Receive client connection" in stack.log("scheduler")
    serve.terminate()
    assert serve.wait(60) == 0


def test_prefect_deploys_its_file(stack):
    (stack.data / "prefect.yaml").write_text(stack.localised("prefect.yaml"))
    with httpx.Client(base_url=stack.api, trust_env=False, timeout=60) as api:
        api.post("/work_pools/", json={"name": "discrim", "type": "process"}).raise_for_status()
        done = stack.run("prefect", "--no-prompt", "deploy", "--name", "nightly")
        assert done.returncode == 0, done.stdout + done.stderr
        deployment = api.get("/deployments/name/discrim/nightly").json()
    assert (deployment["work_pool_name"], deployment["entrypoint"]) == ("discrim", "discrim_flows.run_config")
    assert deployment["global_concurrency_limit"]["limit"] == 1
