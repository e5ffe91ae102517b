"""Inputs on the web, over SFTP and in zip archives, from real servers on loopback; and Windows's backslashes."""

import json
import os
import shutil
import socket
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import fsspec
import numpy as np
import pandas as pd
import paramiko
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from discrim_core.errors import InputError, RunError
from discrim_core.io import paths, retry
from discrim_core.io.convert import convert
from discrim_core.io.readers import files
from discrim_core.io.readers.sources import identify, matches

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")  # the writers' own

X = np.round(np.random.default_rng(0).normal(10, 2, (40, 2)), 1)
KINDS = ["low", "high"] * 20
FRAME = pd.DataFrame({"kind": KINDS, "x": X[:, 0], "y": X[:, 1]})
NAMES = ["t.csv", "t.csv.gz", "t.csv.zip", "t.xlsx", "t.parquet", "t2.zarr", "t3.zarr", "ours.zarr", "shards.zarr"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    for name in NAMES[:3]:
        FRAME.to_csv(folder / name, index=False)
    FRAME.to_excel(folder / "t.xlsx", index=False)
    FRAME.to_parquet(folder / "t.parquet", row_group_size=15)
    for version in (2, 3):
        FRAME.to_xarray().to_zarr(folder / f"t{version}.zarr", zarr_format=version, consolidated=True)
    shards = {"x": {"chunks": (5,), "shards": (20,)}}
    FRAME.to_xarray().to_zarr(folder / "shards.zarr", encoding=shards, consolidated=True)
    FRAME.to_xarray().to_zarr(folder / "plain.zarr", consolidated=False)
    convert(str(folder / "t.csv"), str(folder / "ours.zarr"))
    return folder


class Handler(SimpleHTTPRequestHandler):
    """Python's own server, which serves no ranges, with the habits of others as the server's `habits` name them."""

    def log_message(self, *_):
        pass

    def send_header(self, name, value):
        if f"no {name}" not in self.server.habits:
            super().send_header(name, value)

    def list_directory(self, path):
        return self.send_error(403) if "no listings" in self.server.habits else super().list_directory(path)

    def translate_path(self, path):
        return super().translate_path(urlsplit(path).path)  # a proxy is sent the whole URL

    def copyfile(self, source, target):
        while block := source.read(100 if "slow" in self.server.habits else 1 << 16):
            target.write(block)
            time.sleep(0.1 * ("slow" in self.server.habits))

    def send_head(self):
        if self.server.failures and self.server.failing in self.path:
            return self.send_error(self.server.failures.pop())
        return super().send_head()

    def do_GET(self):
        path = Path(self.translate_path(self.path))
        if "ranges" not in self.server.habits or "Range" not in self.headers or not path.is_file():
            return super().do_GET()
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        data = path.read_bytes()[first : last + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{first + len(data) - 1}/{path.stat().st_size}")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        return self.wfile.write(data)


@pytest.fixture
def web(folder, monkeypatch):
    monkeypatch.setattr(retry, "PAUSES", (0, 0, 0))
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
    server.habits, server.failures, server.failing = (), [], ""
    server.url = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def assert_clean(found):
    assert (found.variables, found.numbers, found.labels, found.warnings) == (["x", "y"], X.tolist(), KINDS, "")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("habits", [("ranges",), ("no listings", "no Content-Length", "no Last-Modified")], ids=len)
def test_each_format_on_the_web(name, habits, web, read):
    web.habits = habits
    assert_clean(read(f"{web.url}/{name}"))


def test_a_long_answer_of_unknown_length_is_read_to_its_end(web, folder, read):
    web.habits = ("no Content-Length",)
    (folder / "long.csv").write_text("kind,x\n" + "a,1.5\n" * 200_000)
    assert read(f"{web.url}/long.csv?key=1").table.n_rows == 200_000


def test_a_store_on_the_web_needs_a_list_of_its_arrays(web, read):
    assert_clean(read(f"{web.url}/plain.zarr"))
    web.habits = ("no listings",)
    with pytest.raises(InputError, match="consolidate_metadata"):
        read(f"{web.url}/plain.zarr")


def test_a_chunk_that_the_web_lacks_is_counted(web, folder, read):
    shutil.copytree(folder / "t3.zarr", folder / "holed.zarr")
    (folder / "holed.zarr" / "x" / "c" / "0").unlink()
    assert "1 of its 1 chunks are not stored" in read(f"{web.url}/holed.zarr").notes


@pytest.mark.parametrize(("name", "failing"), [("t.csv", ""), ("t3.zarr", "zarr.json"), ("t3.zarr", "/c/")])
def test_a_busy_server_is_asked_again(name, failing, web, jobs):
    web.failing, web.failures = failing, [503] * 3
    out = jobs.run(train={"path": f"{web.url}/{name}", "class": "kind"})
    np.testing.assert_allclose(out["means"], [X[1::2].mean(axis=0), X[::2].mean(axis=0)])
    assert not web.failures


@pytest.mark.parametrize(
    ("status", "error", "message"),
    [(503, RunError, "503"), (403, InputError, "may not be read"), (404, InputError, "does not exist")],
)
def test_a_lasting_refusal_is_named(status, error, message, web, read):
    web.failures = [status] * 100
    with pytest.raises(error, match=message):
        read(f"{web.url}/t.csv")


def test_a_download_may_take_any_time_while_it_moves(web, folder, monkeypatch):
    monkeypatch.setattr("aiohttp.client.DEFAULT_TIMEOUT", aiohttp.ClientTimeout(total=0.2))  # for its five minutes
    paths.filesystem(web.url)[0].clear_instance_cache()
    web.habits = ("slow",)
    assert paths.read_bytes(f"{web.url}/t.csv") == (folder / "t.csv").read_bytes()


@pytest.mark.parametrize("name", ["t.csv", "t3.zarr"])
def test_the_proxy_of_the_environment_is_used(name, web, read, monkeypatch):
    monkeypatch.setenv("http_proxy", web.url)
    for variable in "no_proxy", "NO_PROXY":
        monkeypatch.delenv(variable, raising=False)
    with socket.socket() as deaf:  # ours, and it never listens
        deaf.bind(("127.0.0.1", 0))
        assert_clean(read(f"http://127.0.0.1:{deaf.getsockname()[1]}/{name}"))


def test_an_index_page_is_no_table(web, read):
    with pytest.raises(InputError, match="a web page"):
        read(f"{web.url}/")


@pytest.mark.parametrize("habits", [(), ("no Last-Modified",)], ids=len)
def test_a_change_on_the_web_is_noticed(habits, web, folder):
    web.habits = habits
    seen = []
    for number in (1, 1, 2):
        (folder / "changing.csv").write_text(f"x\n{number}\n")
        os.utime(folder / "changing.csv", (0, 10**9 + 86_400 * number))
        seen.append(identify(f"{web.url}/changing.csv"))
    assert seen[0] == seen[1]
    assert seen[2]["digest"] != seen[0]["digest"]
    assert habits or seen[2]["modified"].startswith("2001-09-11")


@pytest.mark.parametrize("name", NAMES)
def test_each_format_in_a_zip_archive(name, folder, tmp_path, read):
    archive = shutil.make_archive(tmp_path / "all", "zip", folder)
    assert_clean(read(f"zip://{name}::{archive}"))


@pytest.mark.parametrize("inside", [".", "t3.zarr"])
def test_a_zipped_store(inside, folder, tmp_path, read):
    root = folder / "t3.zarr" if inside == "." else folder
    assert_clean(read(shutil.make_archive(tmp_path / "t.zarr", "zip", root, inside)))


def test_a_folder_in_a_zip_archive_on_the_web(web, folder, tmp_path, read):
    FRAME.sort_values("kind").to_parquet(tmp_path / "in" / "parts", partition_cols=["kind"])
    shutil.make_archive(folder / "parts", "zip", tmp_path / "in")
    found = read(f"zip://parts::{web.url}/parts.zip")
    assert sorted(zip(found.labels, found.numbers, strict=True)) == sorted(zip(KINDS, X.tolist(), strict=True))


TRANSPORTS = []  # the server's end of each SFTP connection
DROPS = []  # what to do in place of reading, for each of the next files that are opened


def drop_connections(*_):
    for transport in TRANSPORTS:
        transport.close()
    return paramiko.SFTP_FAILURE


class Login(paramiko.ServerInterface):
    def check_auth_password(self, username, password):
        return paramiko.AUTH_SUCCESSFUL if password == "open-sesame" else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, channel):
        return paramiko.OPEN_SUCCEEDED


class Served(paramiko.SFTPServerInterface):
    """One folder, to read."""

    def __init__(self, server, root):
        self.root = root

    def stat(self, path):
        path = self.root / path.lstrip("/")
        return (
            paramiko.SFTPAttributes.from_stat(path.stat(), path.name) if path.exists() else paramiko.SFTP_NO_SUCH_FILE
        )

    lstat = stat

    def list_folder(self, path):
        folder = self.root / path.lstrip("/")
        if not folder.is_dir():
            return paramiko.SFTP_NO_SUCH_FILE
        return [self.stat(f"{path}/{name}") for name in os.listdir(folder)]

    def open(self, path, flags, attributes):
        if not (self.root / path.lstrip("/")).is_file():
            return paramiko.SFTP_NO_SUCH_FILE
        handle = paramiko.SFTPHandle(flags)
        handle.readfile = (self.root / path.lstrip("/")).open("rb")
        handle.stat = partial(self.stat, path)
        if DROPS:
            handle.read = DROPS.pop()
        return handle


@pytest.fixture(scope="module")
def sftp(folder):
    key = paramiko.ECDSAKey.generate()

    def serve():
        while True:
            try:
                connection, _ = listener.accept()
            except OSError:
                return
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            transport = paramiko.Transport(connection)
            TRANSPORTS.append(transport)
            transport.add_server_key(key)
            transport.set_subsystem_handler("sftp", paramiko.SFTPServer, Served, folder)
            transport.start_server(threading.Event(), Login())

    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(folder))  # so that the client offers no key of the developer's
        patch.delenv("SSH_AUTH_SOCK", raising=False)
        threading.Thread(target=serve, daemon=True).start()
        yield f"sftp://ann:open-sesame@127.0.0.1:{listener.getsockname()[1]}"
        drop_connections()


@pytest.mark.parametrize("name", [*NAMES, "t.cs[v]"])
def test_each_format_over_sftp(name, sftp, read):
    assert_clean(read(f"{sftp}/{name}"))


def test_a_job_over_sftp_writes_no_password(sftp, folder, jobs):
    FRAME.assign(id=range(40)).to_csv(folder / "noted.csv", sep=";")
    out = jobs.run(train={"path": f"{sftp}/noted.csv", "class": "kind"}, test={"path": f"{sftp}/noted.csv"})
    assert (out["rows"]["used"], "'id' looks like an id" in " ".join(out["warnings"])) == (40, True)
    assert not [path for path in out.path.rglob("*") if path.is_file() and b"open-sesame" in path.read_bytes()]


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t3.zarr"])
def test_a_dropped_connection_is_made_again(name, sftp, jobs, monkeypatch):
    monkeypatch.setattr(retry, "PAUSES", (0.1, 0.1, 0.1))
    DROPS[:] = [drop_connections] * 2
    out = jobs.run(train={"path": f"{sftp}/{name}", "class": "kind"})
    np.testing.assert_allclose(out["means"], [X[1::2].mean(axis=0), X[::2].mean(axis=0)])
    assert not DROPS


def test_a_wrong_password_is_named(sftp, read):
    with pytest.raises(InputError, match="refused the login"):
        read(f"{sftp.replace('sesame', 'barley')}/t.csv")


def write_delta_table_mapped_by_id(path):
    """Its first file has x and y under each other's names, and its second no field of the third column."""
    (path / "_delta_log").mkdir(parents=True)
    files = {
        "0.parquet": {(1, "y"): X[:30, 0], (2, "x"): X[:30, 1], (3, "old"): KINDS[:30]},
        "1.parquet": {(1, "x"): X[30:, 0], (2, "y"): X[30:, 1], (9, "kind"): KINDS[30:]},
    }
    fields = []
    for number, (name, kind) in enumerate({"x": "double", "y": "double", "kind": "string"}.items(), 1):
        mapping = {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": name}
        fields.append({"name": name, "type": kind, "nullable": True, "metadata": mapping})
    metadata = {
        "id": "1",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": [],
        "configuration": {"delta.columnMapping.mode": "id", "delta.columnMapping.maxColumnId": "9"},
    }
    log = [{"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}, {"metaData": metadata}]
    for file, columns in files.items():
        arrays = [pa.array(values) for values in columns.values()]
        schema = [
            pa.field(name, array.type, metadata={"PARQUET:field_id": str(number)})
            for (number, name), array in zip(columns, arrays, strict=True)
        ]
        pq.write_table(pa.table(arrays, schema=pa.schema(schema)), path / file)
        size = (path / file).stat().st_size
        log.append(
            {"add": {"path": file, "partitionValues": {}, "size": size, "modificationTime": 0, "dataChange": True}}
        )
    (path / "_delta_log" / f"{0:020}.json").write_text("\n".join(map(json.dumps, log)))


def test_a_delta_table_on_s3_goes_by_fsspec_s_settings_and_its_own_field_ids(
    s3_endpoint, s3_bucket, tmp_path, read, monkeypatch
):
    write_delta_table_mapped_by_id(tmp_path / "lake")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:0")
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": s3_endpoint, "key": "own", "secret": "own-secret"})
    paths.filesystem(s3_bucket)[0].put(str(tmp_path / "lake"), f"{s3_bucket}/lake", recursive=True)
    found = read(f"{s3_bucket}/lake")
    assert (found.numbers, found.labels) == (X.tolist(), KINDS[:30] + [None] * 10)


def test_backslashes_part_the_folders_of_a_glob_on_windows(saved, tmp_path, read, monkeypatch):
    for name in ("in/2024/a.csv", "in/2025/b.csv", "in/2025/~$b.csv"):
        saved(FRAME.to_csv(index=False), name)
    pattern = rf"{tmp_path}\in\20*\*.csv"
    monkeypatch.setattr(files, "BACKSLASH_SEPARATES", False)
    assert matches(pattern) == []
    monkeypatch.setattr(files, "BACKSLASH_SEPARATES", True)
    assert matches(pattern) == [f"{tmp_path.as_posix()}/in/2024/a.csv", f"{tmp_path.as_posix()}/in/2025/b.csv"]
    assert read(pattern).numbers == X.tolist() * 2
    assert files.within(r"C:\in\kind=a\0.parquet", r"C:\in") == "kind=a/0.parquet"
