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
from discrim_core.expressions import formulas, functions, syntax
from discrim_core.io.readers.text import transposed as transposed_text
from discrim_core.io.readers.workbook import calamine
from discrim_core.io.readers.workbook import transposed as transposed_sheet
from discrim_core.sas import session
from discrim_core.sas.data import dataset, files
from discrim_core.sas.language import budget, grammar, macros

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


def size(n_bytes):
    return f"{n_bytes >> 30} GiB" if n_bytes >= 1 << 30 else f"{n_bytes >> 20} MiB"


def test_the_manual_states_each_limit():
    counts = {
        "Variables": limits.VARIABLES,
        "Groups": limits.GROUPS,
        "Levels of a category": limits.LEVELS,
        "`by` values": limits.BY_VALUES,
        "Folds": limits.FOLDS,
        "Groups × folds × `by` values": limits.CELLS,
        "Repeats": limits.REPEATS,
        "Candidates in a grid, before equal ones are merged": limits.CANDIDATES,
        "`k`": limits.NEIGHBOURS,
        "Subclasses of a group": limits.SUBCLASSES,
        "Iterations": limits.ITERATIONS,
        "An image's labelled pixels × variables, for kernels and neighbours": limits.HELD_PIXEL_VALUES,
        "Columns in a table, used or not": limits.COLUMNS,
        "Cells of a sheet to transpose": transposed_sheet.MOST_CELLS,
        "Its keys and values, likewise": limits.CONFIG_NODES,
        "Its levels of nesting": limits.CONFIG_DEPTH,
        "Derived columns": formulas.MAX_DERIVED,
        "Characters in an expression": syntax.MAX_LENGTH,
        "Levels in an expression; `a + b + c` is one": syntax.MAX_DEPTH,
        "Characters made by `cat`": functions.MAX_TEXT,
        "Statements, with macros written out": macros.MAX_STATEMENTS,
        "Analyses": session.MAX_ANALYSES,
        "Characters in a statement": grammar.MAX_STATEMENT,
        "Levels of expressions, blocks or macro calls": grammar.MAX_DEPTH,
        "Values in a data set that it computes or changes": dataset.MAX_VALUES,
        "Values in all the data sets that it holds": dataset.MAX_HELD_VALUES,
        "Operations, in all its steps, loops and macros": budget.MAX_OPERATIONS,
    }
    sizes = {
        "Cross-products, in [the form that is kept](../explanation/regularized.md#what-is-kept)": 8 * limits.MOMENTS,
        "A line of a text file": limits.LINE_BYTES,
        "Text to transpose": transposed_text.MOST_BYTES,
        "An xlsx workbook's shared strings and styles, unpacked": limits.WORKBOOK_TEXT_BYTES,
        "An ods or xlsb workbook, unpacked": calamine.UNPACKED_BYTES,
        "Its size, with aliases written out": limits.CONFIG_BYTES,
        "Its size": limits.SAS_PROGRAM_BYTES,
        "A file that `INFILE` reads": files.MAX_FILE_BYTES,
    }
    page = (ROOT / "docs/reference/limits.md").read_text("utf-8")
    stated = dict(re.findall(r"^\| (.*) \| (\d.*) \|$", page, re.MULTILINE))
    assert stated == {what: f"{n:,}" for what, n in counts.items()} | {what: size(n) for what, n in sizes.items()}


def test_a_large_bound_is_written_in_full(tmp_path):
    (tmp_path / "job.yaml").write_text(JOB + "validate: {seed: -1}")
    with pytest.raises(InputError, match="below 9,223,372,036,854,775,808"):
        load_config(tmp_path / "job.yaml")
