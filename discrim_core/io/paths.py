"""Local paths and fsspec URLs, treated alike."""

import os
import re
import uuid
from typing import TYPE_CHECKING, Any

from discrim_core.errors import InputError

from .azure import end_quietly, is_azure

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

STALL_SECONDS = 300.0  # for which a server may send nothing

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(://|::)")
_IN_ARCHIVE = re.compile(r"((?:zip|tar)://.*?)(::.+)")
_EXTRAS = {
    "s3": "s3",
    "s3a": "s3",
    "gs": "gcs",
    "gcs": "gcs",
    "abfs": "azure",
    "abfss": "azure",
    "az": "azure",
    "http": "http",
    "https": "http",
    "sftp": "sftp",
    "ssh": "sftp",
}


def is_url(path: str) -> bool:
    return bool(_SCHEME.match(path))


def split_archive(path: str) -> tuple[str, str]:
    """`zip://folder::a.zip` as `zip://folder` and `::a.zip`; any other path, and nothing."""
    found = _IN_ARCHIVE.fullmatch(path)
    return (found[1], found[2]) if found else (path, "")


def join(path: str, *parts: str) -> str:
    inner, archive = split_archive(path)
    if archive and inner.endswith("://"):  # the archive's root
        return inner + "/".join(parts) + archive
    return "/".join([inner.rstrip("/"), *parts]) + archive


def filesystem(path: str) -> tuple["AbstractFileSystem", str]:
    """The fsspec file system of a path or URL, and the path within it. Listings are never cached: others write too."""
    import fsspec

    if not is_url(path):
        return fsspec.filesystem("file"), path
    scheme = path.partition(":")[0]
    # SFTP caches no listings, and would pass the option on to its login.
    options: dict[str, Any] = {} if scheme in ("sftp", "ssh") else {"use_listings_cache": False}
    for web_scheme in re.findall(r"(?:^|::)(https?)://", path):
        options[web_scheme] = {"get_client": _web_client}
    try:
        system, inner = fsspec.core.url_to_fs(path, **options)
        if scheme in ("sftp", "ssh") and not _is_connected(system):
            system.clear_instance_cache()  # fsspec would hand out the dead client for ever
            system, inner = fsspec.core.url_to_fs(path, **options)
    except ImportError as error:
        cure = f"Install discrim[{_EXTRAS[scheme]}]." if scheme in _EXTRAS else str(error)
        raise InputError(f"{path}: the driver for {scheme}:// is not installed. {cure}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}. Give a path, or a URL that fsspec knows.") from None
    if is_azure(system):
        end_quietly()
    return system, inner


async def _web_client(**options: Any) -> Any:
    """Left to itself, aiohttp ends any download after five minutes, and ignores `http_proxy`."""
    import aiohttp

    timeout = aiohttp.ClientTimeout(total=None, sock_connect=30, sock_read=STALL_SECONDS)
    defaults: dict[str, Any] = {"timeout": timeout, "trust_env": True}
    return aiohttp.ClientSession(**(defaults | options))


def _is_connected(sftp: Any) -> bool:
    channel = sftp.ftp.get_channel()
    if channel.closed or channel.eof_received or not channel.get_transport().is_active():
        sftp.client.close()
        return False
    channel.get_transport().set_keepalive(30)  # so that a connection which was lost in silence is found to be dead
    return True


def read_bytes(path: str) -> bytes | None:
    """The file's contents, or None where there is no such file."""
    try:
        if not is_url(path):
            with open(path, "rb") as file:
                return file.read()
        system, inner = filesystem(path)
        return system.cat_file(inner)
    except (FileNotFoundError, NotADirectoryError):
        return None


def write_bytes(path: str, contents: bytes | memoryview) -> None:
    """Write a file so that a reader finds all of it or none."""
    if is_url(path):
        system, inner = filesystem(path)
        system.pipe_file(inner, bytes(contents))
        return
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    partial = f"{path}.{uuid.uuid4().hex[:12]}.partial"
    try:
        with open(partial, "wb") as file:
            file.write(contents)
        os.replace(partial, path)
    except BaseException:
        if os.path.exists(partial):
            os.unlink(partial)
        raise
