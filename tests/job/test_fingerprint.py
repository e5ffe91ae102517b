"""Fingerprints as the first release made them. If one changed, an upgrade would score every finished batch again."""

import hashlib
import os

import pytest

from discrim_core.config.load import load_config
from discrim_core.io.readers.sources import identify
from discrim_core.job.fingerprint import fingerprint

EVERY_KEY = """
train: {path: memory://frozen/train.csv, class: y, var: [a, b], id: name, freq: f, weight: w, by: site, format: text,
  encoding: utf-8, delimiter: ",", decimal: ".", thousands: "'", header: 1, missing: [-999]}
test: {path: memory://frozen/train.csv, class: false, freq: f, id: [name], missing: NA, header: 1, each: false}
rule: {method: kernel, pool: test, slpool: 0.05, priors: {u: 1, v: 3}, threshold: 0.5, singular: 1e-7, metric: diagonal}
validate: {resubstitution: no, folds: {column: part}, seed: 7}
experiment: {grid: [{kernel: [normal, uniform], r: [auto, 2]}, {method: knn, k: 1}]}
output: {path: memory://frozen/out, densities: true, canonical: yes, tables: csv}
"""
FOLDS = """
train: {path: memory://frozen/train.csv, class: y}
rule: {pool: no}
validate: {folds: 2}
output: {path: memory://frozen/out}
"""
BATCH = """
model: memory://frozen/model.zarr
test: {path: memory://frozen/train.csv, settle: 5}
rule: {priors: proportional, threshold: 0.25}
output: {path: memory://frozen/out, overwrite: true}
cluster: {workers: 2}
schedule: {interval: 60}
"""
INPUTS = {"train": {"size": 10}}


@pytest.mark.parametrize(
    ("text", "released"),
    [
        (EVERY_KEY, "c83f407a7e92c9b3f1e0da806a6a3e74"),
        (FOLDS, "d1a01c4be132d9f02ffc795e571ccb10"),
        (BATCH, "d89f6602e45aab4d74ca96dd91ae7a04"),
    ],
    ids=["every key", "folds", "batch"],
)
def test_a_config_keeps_its_fingerprint(tmp_path, text, released):
    (tmp_path / "job.yaml").write_text(text)
    assert fingerprint(load_config(tmp_path / "job.yaml").config, INPUTS) == released


def test_an_input_keeps_its_identity(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes(b"y,a\n")
    os.utime(path, (1.7e9, 1.7e9))
    state = f"[('', (4, 1700000000.0, '1700000000000000000 {path.stat().st_ctime_ns}'))]"
    assert list(identify(str(path)).items()) == [
        ("files", 1),
        ("bytes", 4),
        ("modified", "2023-11-14T22:13:20+00:00"),
        ("digest", hashlib.sha256(state.encode()).hexdigest()),
    ]
