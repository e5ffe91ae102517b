"""Finding the files that a program names. Nothing is fetched, and no command is run."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from discrim_core.config.typed_text import as_windows_text, read_text

from ..language import budget
from ..language.options import Option, is_quoted, options, unquoted
from ..language.stop import Stop, shortened

MAX_FILE_BYTES = 1 << 27  # of a file that INFILE reads

_SAS_ENCODINGS = {"wlatin1": "cp1252", "wlatin2": "cp1250", "wcyrillic": "cp1251", "euc-cn": "gb18030"}


class Files:
    def __init__(self, folders: Sequence[Path], note: Callable[[str], None]) -> None:
        self.folders = folders  # the program's, then --data
        self.note = note
        self._references: dict[str, list[Option]] = {}  # what follows each FILENAME's first word
        self._writers: list[tuple[str, Stop]] = []  # the text of each statement that may have written a file
        self._announced: set[tuple[str, Path]] = set()

    def assign(self, text: str) -> None:
        """A FILENAME statement."""
        given = options(text)
        if given:
            self._references[given[0].name.lower()] = given[1:]
            if given[0].inner:  # several files, which we do not join
                self._references[given[0].name.lower()] = [Option("list")]

    def may_be_written(self, text: str, why: Stop) -> None:
        """Any file that this statement names would hold, in SAS, what we never wrote."""
        referred = [self._references.get(word, []) for word in re.findall(r"\w+", text.lower())]
        self._writers.append((" ".join([text, *(str(given[:2]) for given in referred)]).lower(), why))

    def options_of(self, reference: str) -> list[Option]:
        """Those of a FILENAME that INFILE takes too."""
        given = self._references.get(reference.lower(), [])
        return [option for option in given if option.name.lower() == "encoding"]

    def named(self, token: str) -> Path:
        """The file that a quoted path or a fileref stands for."""
        if is_quoted(token):
            return self.find(unquoted(token))
        reference, _, member = token.rstrip(")").partition("(")
        given = [option.name for option in self._references.get(reference.lower(), []) if option.value is None]
        if not given:
            return self.find(reference, endings=(".dat", ""))
        device = "disk" if is_quoted(given[0]) else given.pop(0).lower()
        if device not in ("disk", "url", "ftp", "sftp", "filesrvc") or not given:
            raise Stop(f"{reference} is a FILENAME of the kind {device.upper()}, which we never open. Name a file.")
        path = unquoted(given[0])
        return self.find(f"{path}/{unquoted(member)}", ("", ".dat", ".sas")) if member else self.find(path)

    def find(self, path: str, endings: Sequence[str] = ("",), known_as: str = "") -> Path:
        """Where the program says, else by name in our folders; with the first of `endings` that is there."""
        pieces = [piece for piece in re.split(r"[\\/]+", re.sub(r"(://[^?]*)\?.*", r"\1", path.strip())) if piece]
        name = re.sub(r"^[A-Za-z]:", "", pieces.pop()) if pieces else ""
        budget.spend(budget.STEP + 10 * len(self._writers))
        for text, why in self._writers:
            if name and re.search(rf"(?<![\w.-]){re.escape(name.lower())}(?![\w-])", text):
                raise why
        is_local = "://" not in path and not path.startswith(("//", "\\\\"))
        as_given = [self.folders[0] / f"{path}{ending}" for ending in endings] if is_local else []
        parents = [piece for piece in pieces if piece != ".."][-8:]
        by_name = (found for ending in endings for found in self._by_name(parents, name + ending))
        for found in chain(filter(os.path.isfile, as_given), by_name):
            if [found] != as_given[:1] and (path, found) not in self._announced:
                self._announced.add((path, found))
                self.note(f"took {found} for {shortened(known_as or path, 120)}.")
            return found
        wanted = f"{name}{endings[0]}" + (f" (or {', '.join(filter(None, endings[1:]))})" if any(endings[1:]) else "")
        cause = "is never fetched" if "://" in path else "is not there"
        raise Stop(f"{shortened(path, 120)} {cause}. Put {wanted} in the program's folder, or in one named by --data.")

    def _by_name(self, parents: list[str], name: str) -> Iterator[Path]:
        """The more of its path a file shares, the sooner it comes."""
        for start in range(len(parents) + 1):
            for folder in self.folders:
                found: Path | None = folder
                for piece in (*parents[start:], name):
                    found = _entry(found, piece) if found else None
                if found and found.is_file():
                    yield found

    def lines(self, path: Path, encoding: str | None) -> list[str]:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise Stop(f"{path} is past the limit of {MAX_FILE_BYTES:,} bytes for INFILE. Read it with PROC IMPORT.")
        if encoding is None or encoding.lower().startswith(("utf", "any")):
            text = as_windows_text(read_text(str(path), "data file", MAX_FILE_BYTES))
        else:
            try:
                text = path.read_text(_SAS_ENCODINGS.get(encoding.lower(), encoding))
            except (LookupError, ValueError, OSError):
                raise Stop(f"{path} cannot be read as {shortened(encoding)}. Remove ENCODING=, or mend it.") from None
        return text.removesuffix("\n").split("\n") if text else []


def _entry(folder: Path, name: str) -> Path | None:
    """In this very letter case, else in any."""
    try:
        names = os.listdir(folder)
    except OSError:
        return None
    matches = [name] if name in names else sorted(found for found in names if found.casefold() == name.casefold())
    if len(matches) > 1:
        raise Stop(f"{folder} holds both {matches[0]} and {matches[1]}. Spell the name as one of them.")
    return folder / matches[0] if matches else None
