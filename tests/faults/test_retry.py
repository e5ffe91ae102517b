"""Which failures of a store are tried again. The errors are those that its real client raises."""

import socket
import threading

import aiohttp
import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import NoCredentialsError

from discrim_core import InputError, RunError
from discrim_core.io.retry import retry


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("discrim_core.io.retry.PAUSES", (0, 0, 0))


def s3_that_answers(*answers):
    """A call of botocore's, with its own retries off, to a server that gives each answer in turn and hangs up."""
    server = socket.create_server(("127.0.0.1", 0))

    def serve():
        with server:
            for answer in answers:
                with server.accept()[0] as connection:
                    connection.recv(1 << 16)
                    connection.sendall(answer)

    threading.Thread(target=serve, daemon=True).start()
    once = Config(retries={"total_max_attempts": 1}, proxies={})
    client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{server.getsockname()[1]}", config=once)
    return lambda: client.get_object(Bucket="bucket", Key="key")["Body"].read()


def answer(status, body=b"", length=None):
    return f"HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {length or len(body)}\r\n\r\n".encode() + body


def test_a_hang_up_a_short_body_and_a_busy_server_are_tried_again():
    read = s3_that_answers(b"", answer(200, b"ro", length=4), answer(503), answer(200, b"rows"))
    assert retry(read, "read it") == b"rows"


def test_a_store_that_keeps_failing_is_a_message():
    with pytest.raises(RunError, match="Could not read it, in 4 tries: Connection was closed"):
        retry(s3_that_answers(b"", b"", b"", b""), "read it")


def test_a_refusal_is_not_tried_again():
    with pytest.raises(InputError, match="Check your credentials"):
        retry(s3_that_answers(answer(403), answer(200, b"rows")), "read it")


@pytest.mark.parametrize(
    ("error", "n_tries", "outcome"),
    [
        (aiohttp.ServerDisconnectedError(), 4, RunError),
        (aiohttp.ClientPayloadError(), 4, RunError),
        (NoCredentialsError(), 1, InputError),
        (InputError("a bad cell"), 1, InputError),
        (KeyError("a fault of ours"), 1, KeyError),
    ],
)
def test_other_errors(error, n_tries, outcome):
    tries = []

    def fail():
        tries.append(1)
        raise error

    with pytest.raises(outcome):
        retry(fail, "read it")
    assert len(tries) == n_tries
