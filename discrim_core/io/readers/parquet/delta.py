"""A Delta Lake table. Its log, which the deltalake package reads, says which files and rows are live."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa

from discrim_core.arrays import Mask
from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import filesystem, is_url, join
from discrim_core.io.readers.arrow import to_mask
from discrim_core.io.readers.columns import natural
from discrim_core.io.readers.failures import no_rows, without_panics
from discrim_core.io.readers.table import Dialect, Source

from .parts import ParquetPart, kinds_of
from .source import ParquetSource

if TYPE_CHECKING:
    from deltalake import DeltaTable

# What a table may ask of its readers, and we do. Any other feature could change what its files mean.
_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview"),
    *("v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview"),
}
_PHYSICAL_NAME = "delta.columnMapping.physicalName"
_FIELD_ID = "delta.columnMapping.id"
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def open_delta_table(folder: str, dialect: Dialect) -> Source:
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise InputError(
            f"{folder} is a Delta Lake table, and only its log tells the live rows from the deleted. "
            "Install discrim[delta] to read it."
        ) from None
    options = _s3_options(filesystem(folder)[0]) if folder.startswith(("s3://", "s3a://")) else None
    with _reading_log(folder), without_panics():
        log = DeltaTable(folder, storage_options=options)
        features = log.protocol().reader_features or []
        if unknown := sorted(set(features) - _FEATURES):
            raise InputError(
                f"{folder} is a Delta Lake table with the feature {quoted(unknown)}. Export it as Parquet."
            )
        parts = _live_parts(folder, log, _live_rows(log) if "deletionVectors" in features else {})
        kinds = kinds_of(folder, pa.schema(log.schema().to_arrow()))
    if not parts:
        raise no_rows(folder)
    source = ParquetSource(folder, parts, dialect, declared=kinds)
    source.notes += (f"{folder}: read the live rows of a Delta Lake table, at version {log.version()}",)
    return source


def _s3_options(system: Any) -> dict[str, str]:
    """deltalake has an S3 client of its own, which must go where fsspec's goes, and with the same keys."""
    from fsspec.asyn import sync

    client = system.s3.meta
    options = {}
    if not re.fullmatch(r"https://s3([.-][\w-]+)?\.amazonaws\.com", client.endpoint_url):
        options["aws_endpoint_url"] = client.endpoint_url
        options["aws_allow_http"] = str(client.endpoint_url.startswith("http://")).lower()
    if client.region_name not in (None, "aws-global"):
        options["aws_region"] = client.region_name
    if system.anon:
        return options | {"aws_skip_signature": "true"}
    names = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
    keys = (system.key, system.secret, system.token) if system.key else tuple(map(system.client_kwargs.get, names))
    if not keys[0] and (credentials := sync(system.loop, system.session.get_credentials)):
        keys = sync(system.loop, credentials.get_frozen_credentials)[:3]
    return options | {name: key for name, key in zip(names, keys, strict=True) if key}


@contextmanager
def _reading_log(folder: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(_COLOUR.sub("", str(error)).split())[:2000]  # its last lines have the true cause
        if isinstance(error, OSError) and is_url(folder):  # it may pass
            raise OSError(cause) from None
        raise InputError(
            f"{folder}: the log of this Delta Lake table cannot be read ({cause}). Check that it was copied whole."
        ) from None


def _live_parts(folder: str, log: "DeltaTable", live_rows: dict[str, Mask]) -> list[ParquetPart]:
    """In the order in which they were written."""
    actions = pa.table(log.get_add_actions(flatten=True))
    if not actions.num_rows:
        return []
    stored_as = {}
    field_ids = {}
    mapping = log.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
    if mapping != "none":
        stored_as = {field.name: field.metadata[_PHYSICAL_NAME] for field in log.schema().fields}
    if mapping == "id":
        field_ids = {field.name: int(field.metadata[_FIELD_ID]) for field in log.schema().fields}
    partitions = {}
    for column in log.metadata().partition_columns:
        names = [f"partition.{column}", f"partition.{stored_as.get(column)}"]
        partitions[column] = actions[next(name for name in names if name in actions.column_names)].to_pylist()

    paths = [unquote(path) for path in actions["path"].to_pylist()]
    times = actions["modification_time"].cast(pa.int64()).to_pylist()
    parts = []
    for index in sorted(range(len(paths)), key=lambda index: (times[index], natural(paths[index]))):
        path = paths[index]
        constants = {
            column: "" if values[index] is None else str(values[index]) for column, values in partitions.items()
        }
        live = live_rows.pop(path, None)
        parts.append(ParquetPart(path if is_url(path) else join(folder, path), constants, stored_as, live, field_ids))
    if live_rows:
        raise ValueError("it deletes rows from a file that it does not list")
    return parts


def _live_rows(log: "DeltaTable") -> dict[str, Mask]:
    """For each file from which rows have been deleted, by its name in the log: whether each row is live."""
    root = unquote(log.table_uri).rstrip("/") + "/"
    masks = {}
    for batch in pa.RecordBatchReader.from_stream(log.deletion_vectors()):
        for path, vector in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            masks[unquote(path).removeprefix(root)] = to_mask(vector.values)
    return masks
