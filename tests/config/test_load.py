"""A config as people type and save it gives the clean one's result."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from discrim_core import InputError
from discrim_core.config.load import load_config
from discrim_core.io.readers.files import matches

JOB = "train:\n  path: data/fish.csv\n  class: Espèce\noutput:\n  path: out\n"


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "job.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(tmp_path / "job.yaml", overrides)

    return load


def test_plain_scalars_mean_what_was_typed(load):
    loaded = load(
        "train: {path: 2024, class: on, var: [1.10, 007, no], id: 1e3, missing: [NULL, -99]}\n"
        "rule: {pool: no, singular: 1e-8, priors: {No: 0.5, 01: 0.25, null: .125, 2.0: 125e-3}}\n"
        "validate: {resubstitution: off, folds: 010}\noutput: {path: out}\n"
    )
    train, [rule] = loaded.config.train, loaded.config.candidates()
    assert (Path(train.path).name, train.class_, train.id) == ("2024", "on", ["1e3"])
    assert (train.var, train.missing) == (["1.10", "007", "no"], ["NULL", "-99"])
    assert (rule.pool, rule.singular) == ("no", 1e-8)
    assert rule.priors == {"No": 0.5, "01": 0.25, "null": 0.125, "2": 0.125}
    assert (loaded.config.validation.resubstitution, loaded.config.validation.folds) == (False, 10)
    assert loaded.recorded["rule"]["singular"] == 1e-8
    assert loaded.recorded["train"]["var"] == ["1.10", "007", "no"]
    assert load_config(json.loads(json.dumps(loaded.recorded))).config.candidates() == [rule]


def test_a_python_mapping_takes_python_values(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loaded = load_config(
        {
            "train": {"path": Path("a.csv"), "class": np.str_("y"), "var": ("a", 2), "id": np.array(["n"])},
            "rule": {"pool": False, "priors": {np.int64(1): np.float32(0.25), 2.0: 0.75}},
            "validate": {"folds": np.int32(5), "resubstitution": np.False_},
            "experiment": {"grid": {"method": "knn", "k": range(1, 3)}},
            "output": {"path": tmp_path / "out"},
        }
    )
    assert (loaded.name, loaded.config.train.path) == ("config", str(tmp_path / "a.csv"))
    assert (loaded.config.train.var, loaded.config.train.id) == (["a", "2"], ["n"])
    assert [(rule.k, rule.priors) for rule in loaded.config.candidates()] == [
        (k, {"1": 0.25, "2": 0.75}) for k in (1, 2)
    ]
    assert json.loads(json.dumps(loaded.recorded, allow_nan=False))["validate"] == {"folds": 5, "resubstitution": False}
    assert pickle.loads(pickle.dumps(loaded)).config == loaded.config


@pytest.mark.parametrize(
    "saved",
    [
        *(JOB.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        JOB.replace("\n", "\r\n") + "\x1a",
        JOB.replace("\n", "\r"),
        JOB.encode() + b"# caf\xe9",
        JOB.encode() + "# 判别分析".encode("gbk"),
        JOB.replace("data/", ".\\data\\"),
        JOB.replace(": ", ":\t"),
        f"---\n{JOB}test:\nrule: ~\nvalidate: {{seed: null}}\ncluster:\n---\n",
        json.dumps({"train": {"path": "data/fish.csv", "class": "Espèce"}, "output": {"path": "out/"}}),
    ],
)
def test_every_way_of_saving_gives_one_config(load, saved):
    assert load(saved).config == load(JOB).config


@pytest.mark.parametrize(("word", "code_page"), [("结果", "gbk"), ("вывод", "cp1251"), ("結果", "shift_jis")])
def test_another_code_page_is_not_misread(load, word, code_page):
    with pytest.raises(InputError, match="line 2 is in neither"):
        load(f"train: {{path: a, class: y}}\noutput: {{path: {word}}}".encode(code_page))


def test_aliases_and_merge_keys(load):
    text = "train: &t {path: a.csv, class: y, id: &i [n]}\ntest: {path: b.csv, <<: *t, id: *i}\noutput: {path: o}"
    config = load(text, "train.class=z").config
    assert (Path(config.test.path).name, config.test.class_, config.test.id) == ("b.csv", "y", ["n"])
    assert config.train.class_ == "z"


def test_where_paths_start(load, tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    config = load(JOB + "cluster: {address: 'tls://a:1', tls: {ca_file: ~/ca, cert: ../c}}", "test.path=t.csv").config
    assert (config.train.path, config.test.path) == (str(tmp_path / "data/fish.csv"), str(here / "t.csv"))
    assert (config.cluster.tls.ca_file, config.cluster.tls.cert) == (
        str(tmp_path / "home/ca"),
        str(tmp_path.parent / "c"),
    )
    config = load(
        JOB, "output={path: o}", f"train.path={(tmp_path / 'a b.csv').as_uri()}", "test.path=s3://b/*.csv"
    ).config
    assert (config.output.path, config.train.path) == (str(here / "o"), str(tmp_path / "a b.csv"))
    assert config.test.path == "s3://b/*.csv"


@pytest.mark.parametrize(("typed", "found"), [("a.csv", ["a.csv"]), ("'*.csv'", ["a.csv"]), ("b.csv", [])])
def test_the_folders_own_name_is_no_glob(tmp_path, typed, found):
    for name in ("run[1]/a.csv", "run1/a.csv", "run1/b.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (job := tmp_path / "run[1]/job.yaml").write_text(JOB.replace("data/fish.csv", typed), "utf-8")
    assert matches(load_config(job).config.train.path) == [str(job.parent / name) for name in found]


def test_overrides(load):
    knn = JOB + "rule: {method: knn, k: 3, priors: {a: 1, b: 2}}\ntest: {path: t.csv}"
    loaded = load(
        knn,
        *("rule.k=null", "rule.kprop=0.5", "rule.priors.b=", "rule.priors.1.5=3", "test=null", "schedule.cron=null"),
        *("train.var=[a, b]", "train.delimiter=|", "train.path=*.csv", "output.path=a=b"),
    )
    assert loaded.recorded == {
        "train": {"path": "*.csv", "class": "Espèce", "var": ["a", "b"], "delimiter": "|"},
        "output": {"path": "a=b"},
        "rule": {"method": "knn", "kprop": 0.5, "priors": {"a": 1, "1.5": 3}},
    }


def test_the_environment_is_read_and_never_recorded(load, monkeypatch):
    for name, value in {"PLACE": "/x/a: b #c ${K}", "K": "7", "WORD": "hunter2"}.items():
        monkeypatch.setenv(name, value)
    loaded = load(
        "train: {path: 'https://ann:hunter2@host/a.csv?sig=hunter2', class: $${K}}\noutput: {path: ${PLACE}/out}\n"
        "rule: {method: knn, k: ${K}}\n"
        "cluster: {class: a.B, arguments: {cores: ${K}, nanny: no, time: 01:00:00, n: '4', p: ${WORD}, q: hunter2}}"
    )
    config = loaded.config
    assert (config.output.path, config.train.class_, config.candidates()[0].k) == ("/x/a: b #c ${K}/out", "${K}", 7)
    assert list(config.cluster.arguments.values()) == [7, False, "01:00:00", "4", "hunter2", "hunter2"]
    assert loaded.recorded["output"]["path"] == "${PLACE}/out"
    assert "hunter2" not in json.dumps(loaded.recorded) + repr(loaded)


@pytest.mark.parametrize(
    "key", ["rule.method", "rule.k", "rule.priors.a", "experiment.grid.pool", "train", "test.each"]
)
def test_an_expanded_value_is_in_no_message(load, monkeypatch, key):
    monkeypatch.setenv("WORD", " Hunter2" * 20)
    with pytest.raises(InputError, match=r"\$\{WORD\}") as caught:
        load(JOB + "test: {path: t}\nvalidate: {folds: 3}", key + "=${WORD}")
    assert "hunter2" not in str(caught.value).lower()


def test_changed_leaves_the_original_and_takes_text_as_it_is(load, tmp_path):
    loaded = load(JOB + "test: {path: t.csv, each: true}")
    batch = loaded.changed({"train": None, "model": tmp_path / "m", "test.path": "/in/${x}.csv", "test.each": False})
    assert (batch.config.train, batch.config.model) == (None, str(tmp_path / "m"))
    assert (batch.config.test.path, batch.config.output.path) == ("/in/${x}.csv", str(tmp_path / "out"))
    assert loaded.changed({}).config == loaded.config
    with pytest.raises(InputError, match="only one of them"):
        loaded.changed({"model": "m"})


def test_a_path_built_from_an_expanded_one_is_recorded_unexpanded(load, monkeypatch):
    monkeypatch.setenv("PLACE", "/clients/acme")
    loaded = load(JOB, "output.path=${PLACE}/out")
    batch = loaded.changed({"output.path": loaded.config.output.path + "/$/clients/acme"})
    assert batch.config.output.path == "/clients/acme/out/$/clients/acme"
    assert batch.recorded["output"]["path"].startswith("${PLACE}/out/")


def test_a_grid_expands_in_order_and_equal_candidates_run_once(load):
    grid = "[{pool: [yes, no], threshold: [0, .5]}, {method: [normal, knn], k: [1, 2, 2.0]},"
    grid += "{method: knn, k: null, kprop: 1}]"
    rules = load(
        JOB + f"rule: {{k: 9, pool: no}}\nvalidate: {{folds: loo}}\nexperiment: {{grid: {grid}}}"
    ).config.candidates()
    assert [(rule.method, rule.pool, rule.threshold, getattr(rule, "k", None)) for rule in rules] == [
        *(("normal", pool, threshold, None) for pool in ("yes", "no") for threshold in (0, 0.5)),
        *(("knn", "yes", 0, k) for k in (1, 2, None)),
    ]


def test_an_error_needs_no_heavy_import():
    script = (
        "import sys\nfrom discrim_core.config.load import load_config\n"
        "try: load_config({'trian': 1})\n"
        "except ValueError: print(sorted({'numpy', 'dask', 'fsspec', 'prefect'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True, env=os.environ).strip() == "[]"
