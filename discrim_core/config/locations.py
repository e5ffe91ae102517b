"""A path as the user typed it, made absolute so that it means the same to every worker."""

import os
import re
from urllib.parse import unquote

from discrim_core.errors import printable

from .document import BACKSLASH_CURE

_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::)")
_FILE_URL = re.compile(r"(file|local)://(localhost(?=/))?", re.IGNORECASE)
_WINDOWS_ROOT = re.compile(r"[A-Za-z]:[\\/]|\\\\")


def absolute(path: str, folder: str) -> str:
    """The absolute path or the URL. Raises ValueError, with the cure, for one that cannot be meant."""
    if printable(path) != path:
        raise ValueError(f"holds a control character. {BACKSLASH_CURE}")
    if not path.strip():
        raise ValueError("is blank. Give a path.")
    if scheme := _FILE_URL.match(path):
        path = path[scheme.end() :]
        if os.name == "nt":
            path = re.sub(r"^/(?=[A-Za-z]:)", "", path)
        if not os.path.lexists(os.path.join(folder, path)) and "%00" not in path:
            path = unquote(path)
    elif _URL.match(path):
        return path
    if os.name != "nt" and not os.path.lexists(os.path.join(folder, path)):
        if _WINDOWS_ROOT.match(path):
            raise ValueError("is on a Windows drive or share. Give its path on this machine.")
        path = path.replace("\\", "/")
    if path.startswith("~"):
        head, _, rest = path.replace(os.sep, "/").partition("/")
        if (home := os.path.expanduser(head)) != head:
            folder, path = home, rest
    # Brackets in the folder's name need no escape: readers take any part of a path that exists as it stands.
    return os.path.normpath(os.path.join(folder, path))
