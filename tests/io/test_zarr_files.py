"""Our own writer and reader of Zarr's files, against Zarr's library."""

import json
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from zarr.codecs import Crc32cCodec, ZstdCodec

from discrim_core.io.stores.zarr_files import TEXT, ZarrArray, clear, coordinate, open_group, write_group

NUMBERS = np.arange(1, 7 * 5 * 3 + 1).reshape(7, 5, 3)
WORDS = np.array(["a", "", "žluť", "x\0y", "🌼"], object)
ARRAYS = [
    (NUMBERS / 3, (3, 2, 3), np.nan),
    (NUMBERS[:, :, 0].astype("f4"), (7, 5), 0),
    (NUMBERS[:, 0, 0].astype("i4"), (4,), -2),
    (NUMBERS[:, 0, 0].astype("u1"), (9,), 0),
    (NUMBERS[:, 0, 0].astype("u8"), (2,), 0),
    (np.array([True, False, True]), (2,), False),
    (WORDS, (3,), ""),
    (np.tile(WORDS, 5000), (20_000,), ""),
]


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(("values", "chunks", "fill"), ARRAYS)
@pytest.mark.parametrize("codec", [None, "checksum", "compressed"])
def test_an_array_is_what_zarr_writes_and_each_reads_the_other(tmp_path, values, chunks, fill, codec):
    dtype = TEXT if values.dtype == object else values.dtype.str
    names = tuple("abc"[: values.ndim])
    options = {codec: True} if codec else {}
    ours = ZarrArray(str(tmp_path / "ours"), values.shape, chunks, dtype, fill, names, {"note": "é"}, **options)
    ours.create()
    ours.write(values[: chunks[0]])
    ours.write(values[chunks[0] :], chunks[0])
    zarr.create_array(
        tmp_path / "theirs",
        shape=values.shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=fill,
        compressors={None: None, "checksum": Crc32cCodec(), "compressed": ZstdCodec()}[codec],
        dimension_names=names,
        attributes={"note": "é"},
    )[:] = values

    written, expected = files(ours.path), files(tmp_path / "theirs")
    assert json.loads(written.pop("zarr.json")) == json.loads(expected.pop("zarr.json"))
    assert written.keys() == expected.keys() if codec == "compressed" else written == expected
    assert zarr.open_array(ours.path)[:].tolist() == values.tolist()
    theirs = ZarrArray.open(str(tmp_path / "theirs"))
    assert_array_equal(theirs.read(), values, strict=True)
    assert_array_equal(theirs.read(0, 2), values[:2], strict=True)
    if len(values) > chunks[0]:
        assert_array_equal(theirs.read(chunks[0], 10**9), values[chunks[0] :], strict=True)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_group_is_what_zarr_writes(tmp_path):
    path = str(tmp_path / "ours")
    labels = {"group": WORDS, "component": np.arange(1, 4)}
    arrays = {name: coordinate(path, name, values) for name, values in labels.items()}
    theirs = zarr.create_group(tmp_path / "theirs", attributes={"format": 1})
    for name, values in labels.items():
        arrays[name].create()
        arrays[name].write(values)
        theirs.create_array(name, shape=values.shape, dtype=arrays[name].dtype, dimension_names=[name])[:] = values
    write_group(path, {"format": 1}, arrays)
    zarr.consolidate_metadata(theirs.store)
    assert json.loads(files(path)["zarr.json"]) == json.loads(files(tmp_path / "theirs")["zarr.json"])
    assert open_group(path) == ({"format": 1}, arrays)


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("c/1", lambda stored: b"", "missing"),
        ("c/1", lambda stored: stored[:2], "checksum"),
        ("c/1", lambda stored: b"\1" + stored[1:], "checksum"),
        ("zarr.json", lambda stored: stored[:50], "zarr.json"),
        ("zarr.json", lambda stored: stored.replace(b"little", b"big"), "zarr.json"),
    ],
)
def test_damage_is_never_read_as_numbers(tmp_path, name, damage, cause):
    array = ZarrArray(str(tmp_path), (4,), (2,), "<f8", np.nan, ("row",), checksum=True)
    array.create()
    array.write(np.ones(4))
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(ValueError, match=cause):
        ZarrArray.open(str(tmp_path)).read()


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_clearing_leaves_the_neighbours(tmp_path, scheme):
    arrays = [coordinate(f"{scheme}{tmp_path}", name, WORDS) for name in ("group", "groups")]
    clear(arrays[0].path)
    for array in arrays:
        array.write(WORDS)
    clear(arrays[0].path)
    assert_array_equal(arrays[1].read(), WORDS)
    with pytest.raises(ValueError, match="missing"):
        arrays[0].read()
