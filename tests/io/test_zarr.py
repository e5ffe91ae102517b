import json
from pathlib import Path

import numcodecs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from discrim_core.errors import InputError
from discrim_core.io.readers.columns import labels_of
from discrim_core.io.readers.zarr import chunks as zarr_chunks
from discrim_core.labels import label_text

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")  # the writers' own

X = np.random.default_rng(0).normal(size=(40, 5))
LAYOUTS = {
    "zstd": {},
    "raw": {"compressors": None},
    "gzip": {"compressors": zarr.codecs.GzipCodec()},
    "checksum": {"compressors": [zarr.codecs.Crc32cCodec()]},
    "shards": {"chunks": (5, 5), "shards": (10, 5)},
    "big-endian": {"serializer": zarr.codecs.BytesCodec(endian="big"), "compressors": None},
    "blosc": {"zarr_format": 2, "compressors": numcodecs.Blosc()},
    "fortran": {"zarr_format": 2, "order": "F", "compressors": None},
    "nested": {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
}


@pytest.fixture
def store(tmp_path):
    def store(version=3, **arrays):
        group = zarr.open_group(tmp_path / "t.zarr", mode="w", zarr_format=version)
        for name, values in arrays.items():
            group.create_array(name, data=np.asarray(values), chunks=(10, 5)[: np.ndim(values)])
        return tmp_path / "t.zarr"

    return store


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_bare_array_is_read_and_its_cut_off_chunk_named(layout, dtype, tmp_path, read):
    path = tmp_path / "x.zarr"
    array = zarr.create_array(path, data=X.astype(dtype), **({"chunks": (10, 5)} | LAYOUTS[layout]))
    found = read(path, label=None)
    assert (found.source.named, found.variables) == (False, ["x1", "x2", "x3", "x4", "x5"])
    assert found.numbers == X.astype(dtype).tolist()
    assert read(path, label=None, var=["x4", "x2"]).numbers == X.astype(dtype)[:, [3, 1]].tolist()
    chunk = path / array.metadata.encode_chunk_key((2, 0))
    for length in (100, 0):
        chunk.write_bytes(chunk.read_bytes()[:length])
        with pytest.raises(InputError, match=f"{chunk}: the chunk is corrupt or cut off"):
            read(path, label=None)


def test_a_passing_failure_stays_an_os_error(store, read, monkeypatch):
    def fail(path):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(zarr_chunks, "read_bytes", fail)
    with pytest.raises(OSError, match="Input/output"):
        read(store(x=X), label=None)


def test_the_matrix_comes_first_and_then_the_natural_order(store, read):
    found = read(store(z10=X[:, 0], z2=X[:, 1], data=X[:, 2:], kind=np.arange(40) % 2))
    assert found.variables == ["x1", "x2", "x3", "z2", "z10"]
    assert (found.numbers, found.labels) == (X[:, [2, 3, 4, 1, 0]].tolist(), ["0", "1"] * 20)


@pytest.mark.parametrize(
    ("version", "by_xarray", "zero"), [(3, False, 0), (3, True, 0), (2, False, 0), (2, True, None)]
)
def test_a_fill_value_of_zero_is_missing_only_by_xarray_s_old_convention(version, by_xarray, zero, store, read):
    path = store(version, x=[0.0] * 10 + [1.0])
    if by_xarray:
        zarr.open_array(path / "x").attrs["_ARRAY_DIMENSIONS"] = ["row"]
    found = read(path, label=None)
    assert found.numbers == [[zero]] * 10 + [[1]]
    assert "1 of its 2 chunks are not stored" in found.notes


def test_xarray_s_coordinates_times_and_flags_are_no_variables(tmp_path, read):
    columns = {"x": [1.0, 2], "none": [np.nan] * 2, "day": pd.to_datetime(["2024-01-02", "2024-03-04"])}
    columns |= {"kind": [True, False], "lat": [5.0, 6]}
    dataset = xr.Dataset({name: ("n", values) for name, values in columns.items()}, coords={"n": [7, 8]})
    dataset.set_coords("lat").to_zarr(tmp_path / "t.zarr")
    found = read(tmp_path / "t.zarr", ids=["day"])
    assert (found.variables, found.labels, found.ids) == (["x"], ["True", "False"], ["2024-01-02", "2024-03-04"])
    assert read(tmp_path / "t.zarr", var=["lat"], ids=["n"]).ids == [7, 8]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": X[:, 0], "b": X[:, 0], "kind": X[:30, 1]}, "'kind' has 30 rows, but other arrays have 40"),
        ({"a": X, "b": X}, "Keep one"),
        ({"a": X, "x2": X[:, 0]}, "'x2' is repeated"),
        ({"a": X[:0]}, "is empty"),
        ({}, "holds no 1-D or 2-D array"),
    ],
)
def test_a_store_that_is_no_table_is_refused(arrays, message, store, read):
    with pytest.raises(InputError, match=message):
        read(store(**arrays))


@pytest.mark.parametrize("name", ["zarr.json", "x/zarr.json"])
def test_cut_off_metadata_is_refused(name, store, read):
    path = store(x=X[:, 0], y=X[:, 1])
    (path / name).write_text('{"zarr_format": 3, "no')
    with pytest.raises(InputError, match="metadata is corrupt"):
        read(path, label=None)


def test_an_array_that_has_lost_its_metadata_is_noted(store, read):
    path = store(x=X[:, 0], y=X[:, 1])
    (path / "y" / "zarr.json").unlink()
    assert "left out 'y', with no metadata" in read(path, label=None).notes


@pytest.mark.parametrize("codec", [{"compressor": {"id": "pickle"}}, {"filters": [{"id": "pickle"}]}])
def test_a_pickled_array_is_never_loaded(codec, store, read):
    metadata = store(2, x=np.array(["a"], "T")) / "x" / ".zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | codec))
    with pytest.raises(InputError, match=r"is stored as a pickle|'pickle'"):
        read(metadata.parents[1], label=None)


@pytest.mark.parametrize(
    "values",
    [
        np.array([-128, 127, 0], "int8"),
        np.array([2**64 - 1, 2**64 - 2], "uint64"),
        np.array([1, 10**9]),
        np.array([1.0, 3.0, -0.0]),
        np.array([1.0, np.nan, 0.1, np.inf], "float32"),
        np.array([" a", "a", "", ".", "1.0", "é"] * 10_000),
        np.array([b"a ", b"bc", b""] * 20_000),
    ],
    ids=lambda values: str(values.dtype),
)
def test_the_quick_ways_to_code_labels_agree_with_the_slow_one(values):
    codes, texts = labels_of(values)
    assert [[*texts, None][code] for code in codes] == [label_text(value) for value in values]


@pytest.mark.parametrize("odd", ["b", "", "\0", "x" * 256, "x" * 257, "\1\0\0\0y"], ids=len)
def test_a_long_column_of_text_labels(odd, tmp_path, read):
    labels = ["a", "é ", "bcd", "."] * 30_000
    labels[70_000] = odd
    group = zarr.open_group(tmp_path / "t.zarr", mode="w")
    group.create_array("kind", data=np.array(labels, "T"), chunks=(30_000,))
    assert read(tmp_path / "t.zarr").labels == [label_text(label) for label in labels]


def test_a_long_chunk_is_decoded_once_for_all_its_ranges(tmp_path, read, monkeypatch):
    reads = []
    monkeypatch.setattr(zarr_chunks, "LONG_CHUNK", 10)
    monkeypatch.setattr(zarr_chunks, "read_bytes", lambda path: reads.append(path) or Path(path).read_bytes())
    zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(40, 3))
    found = read(tmp_path / "x.zarr", label=None, var=["x1", "x5"])
    assert (found.numbers, len(reads)) == (X[:, [0, 4]].tolist(), 2)


@pytest.mark.parametrize(
    "settings",
    [{"format": 2}, {"preset": 1, "check": 4}, {"format": 3, "filters": [{"id": 3, "dist": 8}, {"id": 33}]}],
    ids=["alone", "preset", "raw"],
)
@pytest.mark.parametrize("version", [2, 3])
def test_lzma_with_settings(settings, version, tmp_path, read):
    codec = numcodecs.LZMA(**settings) if version == 2 else {"name": "numcodecs.lzma", "configuration": settings}
    zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(10, 5), zarr_format=version, compressors=codec)
    assert read(tmp_path / "x.zarr", label=None).numbers == X.tolist()


@pytest.mark.parametrize(
    ("dtype", "unsigned", "numbers"), [("u1", "false", [1, -2, None]), ("i1", "true", [1, 254, None])]
)
def test_the_attribute_unsigned_overrules_the_stored_sign(dtype, unsigned, numbers, store, read):
    stored = np.array([1, 254, 255], "u1").view(dtype)
    path = store(x=stored)
    zarr.open_array(path / "x").attrs.update({"_Unsigned": unsigned, "_FillValue": int(stored[2])})
    assert read(path, label=None).numbers == [[number] for number in numbers]


def test_a_time_in_any_calendar_is_no_variable(store, read):
    path = store(x=X[:, 0], t=X[:, 1])
    zarr.open_array(path / "t").attrs["units"] = "months since 1960-1-1"
    assert read(path, label=None).variables == ["x"]


def test_a_cube_that_xarray_has_stacked_is_a_table(tmp_path, read):
    image = {"light": (("band", "y", "x"), X.reshape(4, 5, 10)), "kind": (("y", "x"), np.arange(50).reshape(5, 10) % 2)}
    xr.Dataset(image, coords={"band": list("rgbi")}).to_zarr(tmp_path / "cube.zarr")
    cube = xr.open_zarr(tmp_path / "cube.zarr")
    cube.stack(row=("y", "x")).reset_index("row").drop_encoding().compute().to_zarr(tmp_path / "t.zarr")
    found = read(tmp_path / "t.zarr")
    assert (found.variables, found.numbers) == (list("rgbi"), X.reshape(4, 50).T.tolist())


def test_the_key_columns_names_a_bare_array(tmp_path, read):
    zarr.create_array(tmp_path / "x.zarr", data=X)
    assert read(tmp_path / "x.zarr", label=None, columns=list("abcde"), var=["b"]).numbers == X[:, [1]].tolist()
