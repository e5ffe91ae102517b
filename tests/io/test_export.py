import csv
import io

import numpy as np
import pyarrow.parquet as pq
import pytest

from discrim_core.engine.scoring.columns import SCORE_COLUMNS
from discrim_core.io.paths import read_bytes
from discrim_core.io.stores.row_store import RowStore
from discrim_core.io.stores.scores import copied_columns, create_scores
from discrim_core.io.stores.tables import export_scores


def score_store(path, groups, ids, **arrays):
    arrays = {name: np.asarray(values) for name, values in arrays.items()}
    columns = {name: column.stored(arrays[name].shape[-1]) for name, column in SCORE_COLUMNS.items() if name in arrays}
    of_ids = copied_columns({column: values.dtype for column, values in ids.items()}, "id")
    store = RowStore(path, len(arrays["into"]), 700, columns | of_ids)
    create_scores(store, {"group": np.array(groups, object), "component": np.array([1])})
    store.write(0, arrays | dict(zip(of_ids, ids.values(), strict=True)))
    return path


@pytest.fixture
def awkward(tmp_path):
    return score_store(
        str(tmp_path / "s.zarr"),
        ["=1+1", "-1", "Other"],
        {"into": np.array(["007", "@SUM(A1)", ' =x,"y"', ""], "T"), "=cmd": np.array([1.0, 2, np.nan, -4])},
        posterior=[[0.1, 0.2, 0.7], [1, 0, 0], [0.3, 0.4, 0.3], [np.nan] * 3],
        into=np.array([2, 0, -1, -2], "int8"),
        actual=[1, -1, 0, 2],
        fold=[0, 1, 0, -1],
        canonical=[[-1.5], [0], [1], [np.nan]],
    )


def test_csv_holds_labels_by_name_and_no_formula(awkward, tmp_path):
    export_scores(awkward, str(tmp_path / "s.csv"), "csv")
    head = ["id_into", "'=cmd", "actual", "into", "fold", "posterior_=1+1", "posterior_-1", "posterior_Other"]
    assert list(csv.reader(io.StringIO((tmp_path / "s.csv").read_text()))) == [
        [*head, "canonical_1"],
        ["007", "1", "-1", "Other", "0", "0.1", "0.2", "0.7", "-1.5"],
        ["'@SUM(A1)", "2", "", "'=1+1", "1", "1", "0", "0", "0"],
        ['\' =x,"y"', "", "'=1+1", "(Other)", "0", "0.3", "0.4", "0.3", "1"],
        ["", "-4", "Other", "", "", "", "", "", ""],
    ]


def test_parquet_keeps_text_as_it_is(awkward, tmp_path):
    export_scores(awkward, str(tmp_path / "s.parquet"), "parquet")
    table = pq.read_table(tmp_path / "s.parquet").to_pydict()
    assert (table["into"], table["=cmd"]) == (["Other", "=1+1", "(Other)", None], [1, 2, None, -4])


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_every_score_survives_batches_and_s3(form, s3_bucket, monkeypatch):
    monkeypatch.setattr("discrim_core.io.stores.tables.BATCH_CELLS", 1)
    scores = np.random.default_rng(1).random((1500, 2))
    store = score_store(f"{s3_bucket}/s.zarr", ["a", "b"], {}, posterior=scores, log_density=-scores, into=[0] * 1500)
    export_scores(store, f"{s3_bucket}/s.{form}", form)
    file = io.BytesIO(read_bytes(f"{s3_bucket}/s.{form}"))
    rows = csv.DictReader(io.TextIOWrapper(file)) if form == "csv" else pq.read_table(file).to_pylist()
    found = [[float(row["posterior_a"]), -float(row["log_density_b"])] for row in rows]
    assert found == scores.tolist()
