"""The deployment files, against their own tools' schemas and models."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml

from discrim_core import __version__
from discrim_core.config.load import load_config
from discrim_core.engine.cluster.launch import cluster_class

DEPLOY = Path(__file__).parents[2] / "deploy"
MANIFESTS = [part for file in sorted(DEPLOY.glob("kubernetes/*.yaml")) for part in yaml.safe_load_all(file.read_text())]


def closed(schema):
    """A CRD's schema, refusing the unknown keys that Kubernetes would drop in silence."""
    if not isinstance(schema, dict):
        return schema
    shut = {"additionalProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
    return shut | {key: closed(value) for key, value in schema.items() if key != "x-kubernetes-int-or-string"}


def test_compose_file_fits_the_specification_and_publishes_on_loopback_alone():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.yaml"], check=True)
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    assert [port for service in services for port in service.get("ports", [])] == ["127.0.0.1:4200:4200"]


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda manifest: manifest["kind"])
def test_manifest_fits_its_schema(manifest):
    assert set(re.findall(r"image: (\S+)", yaml.dump(manifest))) <= {f"discrim:{__version__}"}
    if manifest["kind"] != "DaskCluster":
        kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)
        return
    (file,) = Path(find_spec("dask_kubernetes").origin).parent.glob("operator/deployment/**/crds/daskcluster.yaml")
    (version,) = yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]["versions"]
    jsonschema.validate(manifest["spec"], closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))


def test_the_image_is_not_root_and_is_sent_what_it_copies():
    recipe = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"^USER (\S+)", recipe, re.MULTILINE) == ["1000"]
    copied = {name for line in re.findall(r"^COPY (?!--)(.+) \S+$", recipe, re.MULTILINE) for name in line.split()}
    assert copied == set(re.findall(r"^!(.+)", (DEPLOY.parent / ".dockerignore").read_text(), re.MULTILINE))
    assert all((DEPLOY.parent / name).exists() for name in copied)


def test_slurm_example_makes_a_job_script():
    cluster = load_config(DEPLOY / "slurm/score.yaml").config.cluster
    assert cluster.arguments["security"] is True
    arguments = cluster.arguments | {"log_directory": None, "security": None}  # a folder and keys would be made
    script = cluster_class(cluster.class_).job_cls("tcp://127.0.0.1:1", **arguments).job_script()
    assert {"#SBATCH -p batch", "#SBATCH -t 01:00:00", "#SBATCH --cpus-per-task=4"} <= set(script.splitlines())
    assert "--interface ib0" in script
    subprocess.run(["bash", "-n", DEPLOY / "slurm/score.sbatch"], check=True)
