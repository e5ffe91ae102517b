"""A score store as the rows of a database's table, in one transaction."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.config.database import Database
from discrim_core.errors import InputError, quoted
from discrim_core.io.databases.address import engine_of, engine_to_write, is_server
from discrim_core.io.databases.connect import connect
from discrim_core.io.databases.connection import INCOMING, Connection, TableName, quote
from discrim_core.naming import claim_name

from .tables import score_batches
from .zarr_files import open_group

_SQL_TYPES = {pa.bool_(): "BOOLEAN", pa.int64(): "BIGINT", pa.float64(): "DOUBLE PRECISION", pa.string(): "TEXT"}
_STAMPS = ("model_id", "scored_at")


@dataclass(frozen=True)
class ScoreRows:
    batches: Iterator[pa.RecordBatch]  # at least one. The ids come first, then other copied columns, then the scores
    n_read: int  # scored or not
    n_ids: int
    n_copied: int  # with the ids
    model_id: str  # letters and digits

    @classmethod
    def of(cls, store: str, unscored: bool, model_id: str) -> "ScoreRows":
        attributes, arrays = open_group(store)
        n_copied = sum("column" in arrays[name].attributes for name in attributes["table"])
        return cls(score_batches(store, unscored), arrays["into"].shape[0], len(attributes["ids"]), n_copied, model_id)


def check_table(target: Database) -> None:
    """Refuse at once what writing would refuse at the end. This changes nothing."""
    engine = engine_to_write(target.path)
    if not engine_of(target.path):
        return
    with connect(engine, target.path, write=True) as connection:  # never committed
        table = _existing(connection, target)
        if table:
            connection.run(f"DELETE FROM {connection.spelt(table)} WHERE 1 = 0")
        else:
            connection.run(f"CREATE TABLE {connection.spelt(_new(connection, target))} (trial INTEGER)")


def write_table(target: Database, rows: ScoreRows) -> list[str]:
    """Returns a note for each column that has another name than in the tables."""
    engine = engine_to_write(target.path)
    if not is_server(target.path):
        os.makedirs(os.path.dirname(target.path), exist_ok=True)
    first = next(rows.batches)
    batches = map(_in_sql_types, chain([first], rows.batches))
    types = [_SQL_TYPES[kind] for kind in _in_sql_types(first[:0]).schema.types]
    wanted = first.schema.names[: rows.n_copied]
    wanted += ["predicted" if name == "into" else name for name in first.schema.names[rows.n_copied :]]

    with connect(engine, target.path, write=True) as connection:
        names = _fitting([*wanted, *_STAMPS], rows.n_copied, connection.name_bytes)
        table = _existing(connection, target)
        if table is None and not rows.n_read:  # nothing tells the types of its ids
            return []
        if table is None:
            table = _new(connection, target)
            keys = names[: rows.n_ids] if target.mode == "merge" and connection.wants_index else []
            _create(connection, table, names, [*types, "TEXT", connection.time_type], keys)
        declared = connection.declared_types(table)
        columns = _matched(f"{connection.name}, table {str(table)!r}", names, list(declared))
        values = connection.load(batches, types, [declared[column] for column in columns[: len(types)]])

        spelt = connection.spelt(table)
        if target.mode == "replace":
            connection.run(f"DELETE FROM {spelt}")
        if target.mode == "merge":
            ids = values[: rows.n_ids]
            _check_ids(connection, ids, wanted[: rows.n_ids])
            own = ", ".join(map(quote, columns[: rows.n_ids]))
            connection.run(f"DELETE FROM {spelt} WHERE ({own}) IN (SELECT {', '.join(ids)} FROM {INCOMING})")
        assert rows.model_id.isalnum()
        values += [f"'{rows.model_id}'", f"'{datetime.now(UTC).isoformat(' ', 'seconds')}'"]
        listed = ", ".join(map(quote, columns))
        connection.run(f"INSERT INTO {spelt} ({listed}) SELECT {', '.join(values)} FROM {INCOMING}")
        connection.commit()
    renamed = [(old, new) for old, new in zip(wanted, names, strict=False) if old != new]
    return [
        f"In {connection.name}, the column {old!r} is {new!r}, since it cannot have that name." for old, new in renamed
    ]


def _existing(connection: Connection, target: Database) -> TableName | None:
    table = connection.find(target.table)
    if table and target.mode == "create":
        raise InputError(
            f"{connection.name} already has the table {str(table)!r}. Name another, or set output.database.mode to "
            "replace or merge."
        )
    return table


def _new(connection: Connection, target: Database) -> TableName:
    """A dot parts a schema from the name only where there is such a schema."""
    schemas = connection.schemas()
    schema, dot, name = target.table.partition(".")
    table = TableName(schema, name, False) if dot and schema in schemas else TableName(schemas[0], target.table)
    if len(table.name.encode()) > connection.name_bytes or "\0" in table.name:
        raise InputError(f"output.database.table may have {connection.name_bytes} bytes at most, and no zero byte.")
    return table


def _create(connection: Connection, table: TableName, names: list[str], types: list[str], keys: list[str]) -> None:
    parts = [f"{quote(name)} {kind}" for name, kind in zip(names, types, strict=True)]
    if keys:
        parts.append(f"UNIQUE ({', '.join(map(quote, keys))})")
    connection.run(f"CREATE TABLE {connection.spelt(table)} ({', '.join(parts)})")


def _fitting(names: list[str], n_copied: int, most_bytes: int) -> list[str]:
    """Short enough, and different in more than letter case. A copied column gives way to ours."""
    fitting = list(names)
    taken: set[str] = set()
    for position in [*range(n_copied, len(names)), *range(n_copied)]:
        whole = names[position].replace("\0", "_").encode()
        name = whole[:most_bytes].decode(errors="ignore")
        stem = whole[: most_bytes - 6].decode(errors="ignore")  # with room for a number
        fitting[position] = claim_name(name, taken, f"{stem}_")
    return fitting


def _matched(table: str, names: list[str], present: list[str]) -> list[str]:
    """The table's own spelling of each column."""
    by_folded = {name.casefold(): name for name in present}
    if lacking := [name for name in names if name.casefold() not in by_folded]:
        raise InputError(f"{table} has no column {quoted(lacking)}, and is unchanged. Add it, or name another table.")
    return [name if name in present else by_folded[name.casefold()] for name in names]


def _check_ids(connection: Connection, ids: Sequence[str], names: Sequence[str]) -> None:
    listed = ", ".join(ids)
    is_missing = " OR ".join(f"{column} IS NULL" for column in ids)
    fault = ""
    if n_missing := connection.run(f"SELECT count(*) FROM {INCOMING} WHERE {is_missing}")[0][0]:
        fault = f"is missing in {n_missing:,} of the test rows"
    else:
        as_text = ", ".join(f"CAST({column} AS TEXT)" for column in ids)
        for repeated in connection.run(
            f"SELECT {as_text} FROM {INCOMING} GROUP BY {listed} HAVING count(*) > 1 LIMIT 1"
        ):
            fault = f"is repeated in the test rows, as {quoted(repeated)} is"
    if fault:
        raise InputError(
            f"The id {quoted(names)} {fault}, so nothing was written to {connection.name}. To merge, each row needs "
            "an id of its own: correct the rows, or add a column to test.id."
        )


def _in_sql_types(batch: pa.RecordBatch) -> pa.RecordBatch:
    """With the columns c0, c1, …, each of one of `_SQL_TYPES`, and with null for missing text."""
    columns = []
    for column in batch.columns:
        if pa.types.is_floating(column.type):
            column = column.cast(pa.float64())
        elif pa.types.is_integer(column.type) and column.type != pa.uint64():
            column = column.cast(pa.int64())
        elif not pa.types.is_boolean(column.type):
            column = column.cast(pa.string())
            column = pc.if_else(pc.equal(column, ""), None, column)
        columns.append(column)
    return pa.RecordBatch.from_arrays(columns, names=[f"c{position}" for position in range(len(columns))])
