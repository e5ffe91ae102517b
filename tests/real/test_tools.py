"""Our files for Compose and for GitHub, read by those tools' own programs."""

import json
import os
import subprocess
from pathlib import Path

from real.conftest import program

ROOT = Path(__file__).parents[2]


def compose_config(**variables):
    command = [program("docker-compose"), "--file", ROOT / "deploy/compose.yaml", "config", "--format", "json"]
    return subprocess.run(command, env={"PATH": os.environ["PATH"]} | variables, capture_output=True, text=True)


def test_compose_reads_the_file_and_demands_its_password(tmp_path):
    done = compose_config(POSTGRES_PASSWORD="dummy", DISCRIM_DATA=str(tmp_path))
    assert (done.returncode, done.stderr) == (0, "")
    services = json.loads(done.stdout)["services"]
    assert [port["host_ip"] for port in services["prefect"]["ports"]] == ["127.0.0.1"]
    assert services["worker"]["volumes"][0]["source"] == str(tmp_path)
    assert "choose a password" in compose_config(DISCRIM_DATA=str(tmp_path)).stderr


def test_actionlint_accepts_the_workflow():
    subprocess.run([program("actionlint"), ROOT / ".github/workflows/tests.yml"], check=True)
