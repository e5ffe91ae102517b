import pickle
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest
from databases import database, postgres, server  # noqa: F401 (fixtures)

from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect


@pytest.fixture
def read(tmp_path):
    """Read a table as a job does: through pickled handles, and in ranges that fit no chunk."""

    def read(path, label="kind", ids=(), var=None, in_memory=False, **keys):
        source = pickle.loads(pickle.dumps(open_source(str(path), Dialect(**keys))))
        labels = (source.require(label, "class"),) if label else ()
        ids = tuple(source.require(name, "id") for name in ids)
        guess = [name for name, kind in source.columns.items() if kind == "number" and name not in labels + ids]
        wanted = ColumnSelection(tuple(var or guess), labels=labels, ids=ids, guessed=var is None, in_memory=in_memory)
        table = pickle.loads(pickle.dumps(source.table(wanted, str(tmp_path / "scratch"))))
        variables = [name for name in wanted.variables if name not in table.left_out]
        step = max(13, table.n_rows // 7)
        ranges = [(start, min(start + step, table.n_rows)) for start in range(0, table.n_rows, step)]
        found = SimpleNamespace(source=source, table=table, variables=variables, numbers=[], labels=[], ids=[])
        found.notes = " ".join(source.notes + table.notes)
        found.warnings = " ".join(source.warnings + table.warnings)
        for start, stop in ranges:
            block = table.numbers(variables, start, stop)
            assert (block.dtype, block.flags.c_contiguous) == ("float64", True)
            found.numbers += [[None if value != value else value for value in row] for row in block.tolist()]
            for name in labels:
                codes, texts = table.labels(name, start, stop)
                assert (codes.dtype, set(codes.tolist()) - {-1}) == ("int32", set(range(len(set(texts)))))
                found.labels += [texts[code] if code >= 0 else None for code in codes]
            for name in ids[:1]:
                assert table.ids(name, start, stop).dtype == table.ids(name, 0, 1).dtype
                found.ids += table.ids(name, start, stop).tolist()
        return found

    return read


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, and give the path."""

    def saved(contents, name="table.csv") -> Path:
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return saved


@pytest.fixture
def spy_on_row_groups(monkeypatch):
    """Gives a list, which from then on gains the number of each row group of Parquet that Arrow starts to stream."""

    def spy():
        def noting(file, size, groups, *arguments, **options):
            decoded.extend(groups)
            return iter_batches(file, size, groups, *arguments, **options)

        decoded, iter_batches = [], pq.ParquetFile.iter_batches
        monkeypatch.setattr(pq.ParquetFile, "iter_batches", noting)
        return decoded

    return spy
