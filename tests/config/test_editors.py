"""The published JSON Schema is current, and agrees with the loader.

To write it and the reference page again, run tests/config_reference.py.
"""

import json
import re
from pathlib import Path

import config_reference
import jsonschema
import pytest
import yaml

from discrim_core import InputError, limits
from discrim_core.config.load import load_config
from discrim_core.config.schema import json_schema

ROOT = Path(__file__).parents[2]
PUBLISHED = ROOT / "docs/config.schema.json"
REFERENCE = ROOT / "docs/reference/keys.md"
JOB = "train: {path: a.csv, class: y}\noutput: {path: out}\n"


class Yaml12(yaml.SafeLoader):
    """Reads scalars by the core schema of YAML 1.2, as editors do."""

    yaml_implicit_resolvers = {}  # noqa: RUF012


for tag, pattern in {
    "null": "~|null|",
    "bool": "true|false",
    "int": r"-?\d+",
    "float": r"-?(\.\d+|\d+\.?\d*)([eE][-+]?\d+)?",
    "merge": "<<",
}.items():
    Yaml12.add_implicit_resolver(f"tag:yaml.org,2002:{tag}", re.compile(f"^({pattern})$"), None)


def complaints(text):
    validator = jsonschema.Draft202012Validator(json.loads(PUBLISHED.read_text()))
    return [
        [error.message for error in validator.iter_errors(yaml.load(text, way))] for way in (Yaml12, yaml.SafeLoader)
    ]


def test_the_published_schema_is_current():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    assert json.loads(PUBLISHED.read_text()) == json_schema()


def test_every_example_passes():
    examples = {path.name: path.read_text("utf-8") for path in (ROOT / "configs").rglob("*.y*ml")}
    assert examples
    manual = (ROOT / "docs/reference/config.md").read_text("utf-8")
    examples |= dict(enumerate(re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)))
    assert {name: complaints(text) for name, text in examples.items()} == {name: [[], []] for name in examples}


@pytest.mark.parametrize(
    "text",
    [
        JOB + "rule: {pool: no, singular: 1e-8, priors: {No: 0.5, 1: 5e-1}, k: null}\ntest:\ncluster: {address: null}",
        JOB + "rule:\n  method: knn\n  k: ${K}\nvalidate: {resubstitution: no, folds: {column: 2024}, seed: 0}",
        JOB + "validate: {folds: 5}\nexperiment: {grid: [{pool: [yes, no, test]}, {method: kernel, r: [auto, 2]}]}",
        JOB + "test: {path: t, class: false, id: [1, on], each: true}\nschedule: {cron: '0 2 * * *', timezone: UTC}",
    ],
)
def test_what_loads_passes(tmp_path, monkeypatch, text):
    monkeypatch.setenv("K", "3")
    (tmp_path / "job.yaml").write_text(text)
    load_config(tmp_path / "job.yaml")
    assert complaints(text) == [[], []]


@pytest.mark.parametrize(
    "more",
    [
        "trian: {}",
        "rule: {method: kernal}",
        "rule: {threshold: 2}",
        "rule: {priors: {a: 0}}",
        "validate: {folds: 1}",
        "test: {class: y}",
        "validate: {folds: 5}\nexperiment: {grid: {pol: [yes]}}",
        "validate: {folds: 5}\nexperiment: {grid: {method: knn, k: [0]}}",
    ],
)
def test_what_is_refused_fails(tmp_path, more):
    (tmp_path / "job.yaml").write_text(JOB + more)
    with pytest.raises(InputError):
        load_config(tmp_path / "job.yaml")
    assert all(complaints(JOB + more))


def test_the_reference_is_current():
    assert REFERENCE.read_text("utf-8") == config_reference.page()


def test_writing_out_the_references_defaults_changes_nothing():
    job = {"train": {"path": "a.csv", "class": "y"}, "test": {"path": "b.csv"}, "output": {"path": "out"}}
    plain, tried = load_config(job).config, []
    for section, table in re.findall(r"## `(\w+)`\n(.*?)(?=\n##|\Z)", REFERENCE.read_text("utf-8"), re.DOTALL):
        for key, default in re.findall(r"^\| `(\w+)` \| [^|]* \| `([^`]*)` \|", table, re.MULTILINE):
            if section in ("experiment", "schedule"):  # neither stands without another key
                continue
            method = ["rule.method=kernel"] if key in ("metric", "kernel", "r") else []
            written = load_config(job, [*method, f"{section}.{key}={default}"]).config
            assert written.candidates() == load_config(job, method).config.candidates(), key
            assert written.model_dump(exclude={"rule"}) == plain.model_dump(exclude={"rule"}), key
            tried.append(key)
    assert {"singular", "settle", "seed", "matrices", "processes"} <= set(tried)


@pytest.mark.parametrize(
    ("what", "limit"),
    [
        ("Its levels of nesting", limits.CONFIG_DEPTH),
        ("Its keys and values, with aliases written out", limits.CONFIG_NODES),
        ("Columns in a table, used or not", limits.COLUMNS),
        ("Variables", limits.VARIABLES),
        ("Groups", limits.GROUPS),
        ("Folds", limits.FOLDS),
        ("Repeats", limits.REPEATS),
        ("`by` values", limits.BY_VALUES),
        ("Candidates in a grid, before equal ones are merged", limits.CANDIDATES),
        ("`k`", limits.NEIGHBOURS),
        ("Cells: groups × folds × `by` values", limits.CELLS),
    ],
)
def test_the_manual_states_each_limit(what, limit):
    assert f"| {what} | {limit:,} |" in (ROOT / "docs/reference/config.md").read_text("utf-8")
