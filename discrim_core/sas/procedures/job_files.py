"""A data set as a file for a job to read, and the job's outstat.csv as a data set again."""

import csv
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from discrim_core.io.readers.arrow import from_numbers, from_texts
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect
from discrim_core.io.stores.outstat.layout import inert
from discrim_core.labels import in_order

from ..configs import Keys
from ..data.dataset import MISSING, DataSet, Value, Variable
from ..data.loading import make_folder
from ..language.stop import Stop
from .grouping import Grouping


def file_keys(data: DataSet, groupings: Sequence[Grouping], copy: Path) -> Keys:
    """The keys by which a job reads the data set: from its own file where that will do, else from a new `copy`."""
    if data.file and data.held is None:
        return dict(data.file)
    if not data.rows:
        raise Stop(f"{data.name} has no rows. Check the steps that make it, and its WHERE.")
    labels = {each.variable.name: each.column(data.column(each.variable.name)) for each in groupings}
    if data.file and (not labels or _labels_in_file(data, list(labels), copy.parent.parent) == labels):
        return dict(data.file)
    _write(data.with_columns([Variable(name, length=1) for name in labels], list(labels.values())), copy)
    return {"path": str(copy)}


def _labels_in_file(data: DataSet, names: list[str], scratch: Path) -> dict[str, list[str]]:
    """Each row's labels as a job would read them."""
    keys = dict(data.file)
    source = open_source(str(keys.pop("path")), Dialect(**keys))  # type: ignore[arg-type]
    make_folder(scratch)
    found = {}
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        table = source.table(ColumnSelection(labels=tuple(names)), folder)
        for name in names:
            codes, texts = table.labels(name, 0, table.n_rows)
            present = set(in_order(texts))
            labels = [*(text if text in present else "" for text in texts), ""]  # the last serves code -1
            found[name] = [labels[code] for code in codes.tolist()]
    return found


def _write(data: DataSet, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrays = []
    for variable, column in zip(data.variables, zip(*data.rows, strict=True), strict=True):
        if variable.is_text:
            arrays.append(from_texts(list(column)))
        else:
            numbers = np.array(column, float)
            arrays.append(from_numbers(numbers, ~np.isnan(numbers)))
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        pq.write_table(pa.table(arrays, names=[variable.name for variable in data.variables]), file)


def saved_statistics(path: Path, groupings: Sequence[Grouping]) -> DataSet:
    """The OUTSTAT= data set. `groupings` are those of the BY variables and the class, which lead its columns."""
    if not path.exists():
        raise Stop("the OUTSTAT= data set is too large to be written. Put TESTDATA= in the step that fits the rule.")
    with path.open(encoding="utf-8", newline="") as file:
        headings, *lines = csv.reader(file)
    n_keys = len(groupings)
    variables = [*(each.variable for each in groupings), Variable("_TYPE_", 8), Variable("_NAME_", 32)]
    variables += map(Variable, headings[n_keys + 2 :])
    values = [{inert(label): value for label, value in each.values.items()} for each in groupings]
    rows: list[list[Value]] = []
    for line in lines:
        keys = [
            known[label] if label in known else groupings[place].stored_value(label)
            for place, (known, label) in enumerate(zip(values, line, strict=False))
        ]
        figures = [float(text) if text else MISSING for text in line[n_keys + 2 :]]
        rows.append([*keys, *line[n_keys : n_keys + 2], *figures])
    return DataSet("outstat", variables, rows)
