import fsspec
import pytest
import xarray as xr

from discrim_core.errors import InputError
from discrim_core.io import convert as converting
from discrim_core.io.convert import convert
from discrim_core.io.paths import write_bytes
from discrim_core.io.readers.table import Dialect

TABLE = """;z;a/b;..;row;code;version;grade;serial;note;mixed
0;1,5;1;4;7;01;1,1;1,10;12345678901234567891;x;A1
1;2,50;2;5;8;1;1,10;2,0;2;;2
2;;3;6;9;NA;2;1,10;3;z;B3
3;4;4;7;1;02;2;2;4;z;4
"""
CLEAN = "kind,x\na,1\nb,2\n"


def test_every_column_serves_every_role_as_it_did(saved, tmp_path, read):
    source, dest = saved(TABLE), tmp_path / "t.zarr"
    assert "'mixed' mixes numbers and words" in " ".join(convert(str(source), str(dest), chunk_rows=3))
    before, after = read(source, "note", ["mixed"]), read(dest, "note", ["mixed"])
    assert list(after.source.columns.items()) == list(before.source.columns.items())
    assert (after.variables, after.numbers, after.labels, after.ids) == (
        before.variables,
        before.numbers,
        before.labels,
        before.ids,
    )
    assert read(dest, "code", var=["z"]).labels == ["01", "1", None, "02"]
    assert read(dest, "version", var=["z"]).labels == ["1.1", "1.10", "2", "2"]
    assert read(dest, "grade", var=["z"]).labels == ["1.10", "2", "1.10", "2"]
    assert read(dest, "note", ["serial"], ["z"]).ids == ["12345678901234567891", "2", "3", "4"]
    dataset = xr.open_zarr(dest, consolidated=False)
    assert (dataset.z.dtype, dataset.z.encoding["chunks"], dataset.sizes) == ("float64", (3,), {"row": 4})


def test_columns_with_no_names_still_match_by_position(saved, tmp_path, read):
    convert(str(saved("1,2\n3,4\n")), str(tmp_path / "t.zarr"), Dialect(header=0))
    assert not read(tmp_path / "t.zarr", None).source.named


def test_our_own_store_is_replaced_but_not_by_a_failure(saved, tmp_path, read):
    dest = tmp_path / "out" / "t.zarr"
    convert(str(saved("kind,y\na,1\n")), str(dest))
    convert(str(saved(CLEAN)), str(dest))
    with pytest.raises(InputError, match="line 4, column 'x'"):
        convert(str(saved(CLEAN + "a,1..2\n")), str(dest))
    assert (read(dest).variables, list(dest.parent.iterdir())) == (["x"], [dest])
    (dest / "x" / "c" / "0").unlink()
    with pytest.raises(InputError, match="x/c/0: the chunk is missing"):
        read(dest)


def test_nothing_of_anyone_else_s_is_deleted(saved, tmp_path):
    source = str(saved(CLEAN))
    convert(source, ours := str(tmp_path / "ours.zarr"))
    kept = [saved("mine", name) for name in ("file", "folder/file", "ours.zarr/x/notes.txt", "theirs.zarr/zarr.json")]
    for name in ("file", "folder", "ours.zarr", "theirs.zarr"):
        with pytest.raises(InputError, match="did not write"):
            convert(source, str(tmp_path / name))
    for dest in (ours, f"{ours}/inner", str(tmp_path)):
        with pytest.raises(InputError, match="overlap the source"):
            convert(ours, dest)
    assert [path.read_text() for path in kept] == ["mine"] * 4


def test_a_conversion_to_s3_that_broke_off_is_no_store_and_can_be_run_again(saved, s3_bucket, read, monkeypatch):
    source, dest = str(saved(CLEAN)), f"{s3_bucket}/t.zarr"

    def fail_at_the_end(path, contents):
        if path.endswith("zarr.json"):
            raise ConnectionError
        write_bytes(path, contents)

    with monkeypatch.context() as patch:
        patch.setattr(converting, "write_bytes", fail_at_the_end)
        with pytest.raises(ConnectionError):
            convert(source, dest)
    assert fsspec.filesystem("s3").exists(f"{dest}/x/c/0")
    with pytest.raises(InputError, match="written or copied whole"):
        read(dest)
    convert(source, dest)
    assert read(dest).numbers == [[1], [2]]
    with pytest.raises(InputError, match="Remove it first"):
        convert(source, dest)
