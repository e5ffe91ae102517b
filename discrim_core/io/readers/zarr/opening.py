"""Open a Zarr store wherever it lies, and find its arrays."""

import re
import warnings
from collections.abc import AsyncIterator, Iterable
from typing import Any, NamedTuple

import zarr
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from discrim_core.errors import InputError
from discrim_core.io.paths import filesystem, is_url, join, read_bytes
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.files import is_folder, is_hidden, is_served
from discrim_core.io.readers.opening import is_web

CONVERTED = "discrim_table"  # the root attribute of a store that `convert` wrote

_STRAY = re.compile(r"Object at (.+) is not recognized")


class StoreContents(NamedTuple):
    arrays: dict[str, zarr.Array]  # a store that is one bare array names it ""
    attributes: dict[str, Any]
    broken: list[str]  # folders that have no metadata


def open_store(path: str) -> StoreContents:
    with reading(path, "store's metadata"), warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        node = _open_node(path)
        if isinstance(node, zarr.Array):
            return StoreContents({"": node}, {}, [])
        arrays = _arrays_in(path, node)
    strays = filter(None, (_STRAY.match(str(warning.message)) for warning in warned))
    names = [stray[1] for stray in strays if not is_hidden(stray[1])]
    broken = [] if is_web(path) else [name for name in names if is_folder(join(path, name))]
    return StoreContents(arrays, dict(node.attrs), broken)


def _open_node(path: str) -> zarr.Group | zarr.Array:
    store: Store
    if not is_url(path):
        store = zarr.storage.LocalStore(path, read_only=True)
    elif is_web(path) or not filesystem(path)[0].async_impl:
        store = _PlainStore(path)
    else:
        store = zarr.storage.FsspecStore.from_url(path, {"use_listings_cache": False}, read_only=True)
    # Consolidated metadata go stale when an array is added or grows; but the web has no other list.
    consolidated = None if is_web(path) else False
    try:
        return zarr.open_group(store, mode="r", use_consolidated=consolidated)
    except (zarr.errors.ContainsArrayError, zarr.errors.NodeNotFoundError, zarr.errors.NodeTypeValidationError):
        return zarr.open_array(store, mode="r")


def _arrays_in(path: str, group: zarr.Group) -> dict[str, zarr.Array]:
    if not is_web(path) or group.metadata.consolidated_metadata is not None:
        return dict(group.arrays())
    converted: Any = group.attrs.get(CONVERTED)
    if converted:
        nodes = {entry["array"]: group.get(entry["array"]) for entry in converted["columns"]}
        return {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
    arrays = dict(group.arrays())
    if not arrays:
        raise InputError(
            f"{path}: the server does not list the store's arrays. Run zarr.consolidate_metadata on the store, "
            "or download it."
        )
    return arrays


class _PlainStore(Store):
    """Reads one whole file at a time, for zip archives, SFTP and the web, which Zarr's own stores do not serve."""

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, path: str) -> None:
        super().__init__(read_only=True)
        self._path = path

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _PlainStore) and other._path == self._path

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        path = join(self._path, key)
        is_metadata = key.rpartition("/")[2].startswith((".z", "zarr.json"))
        if is_web(path) and is_metadata and not is_served(path):
            return None
        data = read_bytes(path)
        if data is None:
            return None
        if isinstance(byte_range, RangeByteRequest):
            data = data[byte_range.start : byte_range.end]
        elif isinstance(byte_range, OffsetByteRequest):
            data = data[byte_range.offset :]
        elif byte_range is not None:
            data = data[-byte_range.suffix :]
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return read_bytes(join(self._path, key)) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        system, inner = filesystem(join(self._path, prefix))
        try:
            paths = system.ls(inner, detail=False)  # on the web, the links of an index page
        except Exception as error:
            if not (
                is_web(self._path) and (isinstance(error, FileNotFoundError) or getattr(error, "status", 0) == 403)
            ):
                raise
            paths = []
        for path in paths:
            yield path.rstrip("/").rpartition("/")[2]

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError

    async def set(self, key: str, value: Buffer) -> None:
        raise NotImplementedError

    async def delete(self, key: str) -> None:
        raise NotImplementedError
