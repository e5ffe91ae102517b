"""A small file that someone typed, in whatever encoding their editor saved it."""

import codecs
import re
from contextlib import suppress

from discrim_core import limits
from discrim_core.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = re.compile("[\udc80-\udcff]+")


def read_text(path: str, what: str = "config", limit: int = limits.CONFIG_BYTES) -> str:
    """A small file that someone typed. Bytes that are not UTF-8 are left as surrogates, for `as_windows_text`."""
    try:
        with open(path, "rb") as file:
            raw = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the {what}: {reason}. Check the path.") from None
    if len(raw) > limit:
        raise InputError(f"{path} is over {limit:,} bytes, the limit for a {what}. Is it the right file?")
    wide = next((encoding for mark, encoding in _MARKS.items() if raw.startswith(mark)), None)
    if not wide and b"\0" in raw[:2]:
        wide = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    with suppress(UnicodeDecodeError):
        text = raw.decode(wide) if wide else raw.decode("utf-8", "surrogateescape")
        if "\0" not in text:
            return re.sub(r"\r{1,2}\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save the {what} as UTF-8.")


def as_windows_text(text: str) -> str:
    """Read only the bytes that were not UTF-8 as Windows-1252: two editors may have saved one file."""
    return _LEGACY.sub(lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text)


def config_text(path: str) -> str:
    text = read_text(path)
    for number, line in enumerate(text.split("\n"), 1):
        before_comment = re.split(r"(?:^|\s)#", line)[0]
        for run in _LEGACY.findall(before_comment):
            if not _looks_western(as_windows_text(run).strip()):
                raise InputError(f"{path}, line {number} is in neither UTF-8 nor Windows-1252. Save it as UTF-8.")
    return as_windows_text(text)


def _looks_western(run: str) -> bool:
    """Western words have few accents in a row. Other scripts, read as Windows-1252, give long runs and symbols."""
    if "\ufffd" in run:
        return False
    return len(run) <= 1 or (len(run) <= 3 and run.isalpha())
