"""A job pays only for what it uses."""

import subprocess
import sys

import pytest
from commands import discrim, settings, training_config, write_config

SLOW_TO_IMPORT = {"dask", "distributed", "numba", "pandas", "prefect", "scipy", "sklearn", "zarr"}
COMMAND = """
import sys
from discrim_flows.cli import status_of

status = status_of(["run", sys.argv[1], "--no-prefect"])
print(*sys.modules)
sys.exit(status)
"""


def imported_by(config):
    done = subprocess.run([sys.executable, "-c", COMMAND, config], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_small_jobs_import_no_slow_library(tmp_path):
    test = {"path": "train.csv"}
    output = {"path": "fitted", "tables": "csv"}
    fitting = training_config(tmp_path, test=test, validate={"folds": "loo"}, output=output)
    scoring = write_config(tmp_path / "score.yaml", model="fitted/model.zarr", test=test, output={"path": "scored"})
    for config in fitting, scoring:
        modules = imported_by(config)
        assert "numpy" in modules
        assert not modules & SLOW_TO_IMPORT


@pytest.mark.parametrize("mistake", ["rule.pol=no", "train.class=absent"])
def test_a_bad_config_leaves_prefects_database_alone(tmp_path, mistake):
    done = discrim("run", training_config(tmp_path), "--set", mistake, env=settings(tmp_path / "home"))
    assert done.returncode == 2
    assert done.stderr.startswith("error:")
    assert not list(tmp_path.glob("home/*.db"))
