"""SPSS and Stata files. Their codes may have value labels, which then name the groups, as in those programs' tables."""

from abc import abstractmethod
from collections import Counter
from typing import IO, Any

import pyarrow as pa
import pyreadstat

from discrim_core.errors import quoted
from discrim_core.io.paths import is_url
from discrim_core.io.readers.arrow import from_texts
from discrim_core.io.readers.files import size_of
from discrim_core.labels import label_text

from .dates import SPSS_CLOCKS, STATA_CLOCKS
from .readstat import Cells, Metadata, Reader, ReadStatStream

_MOST_BATCH_CELLS = 1 << 23


class _LabelledStream(ReadStatStream):
    @abstractmethod
    def _reader(self, file: IO[bytes]) -> Reader: ...

    def _read(self, file: IO[bytes], **options: Any) -> tuple[dict[str, Cells], Metadata]:
        read = self._reader(file)
        file.seek(0)
        return read(file if is_url(self.name) else self.name, **options)  # ReadStat reads a path faster

    def _inspect(self, file: IO[bytes]) -> Metadata:
        _, metadata = self._read(file, metadataonly=True, **self._options())
        self.n_rows = metadata.number_rows
        if self.n_rows is None or self.n_rows < 0:  # some writers of SPSS files do not say
            self.counted = False
            self.n_rows = max(1, size_of(self.name) // (8 * max(1, len(metadata.column_names))))
        return metadata

    def _decode(self, file: IO[bytes], start: int, n_rows: int, options: dict[str, Any]) -> dict[str, Cells]:
        return self._read(file, row_offset=start, row_limit=n_rows, **options)[0]

    def _learn_value_labels(self, metadata: Metadata) -> None:
        self._value_labels: dict[str, dict[object, str]] = {}
        categories = []
        for name, stored in self._stored_as.items():
            labels = metadata.variable_value_labels.get(stored)
            if not labels:
                continue
            self._value_labels[name] = _told_apart(dict(zip(labels, self._decoded(list(labels.values())), strict=True)))
            if self.columns[name] == "number" and _are_categories(labels, metadata.variable_measure.get(stored)):
                categories.append(name)
        self.categories = categories
        if self._value_labels:
            self.notes.append(
                f"as a class or an id, {quoted(self._value_labels)} gives its value labels, not its codes"
            )

    def _labels(self, name: str, cells: Cells) -> pa.Array:
        labels = self._value_labels.get(name)
        if labels is None:
            return super()._labels(name, cells)
        unlabelled = [code for code in set(cells) if code not in labels]
        texts = self._decoded([label_text(code) or "" for code in unlabelled])
        labels = labels | dict(zip(unlabelled, texts, strict=True))
        return from_texts([labels[code] for code in cells])


class SpssStream(_LabelledStream):
    unit = "case"
    what = "SPSS file"
    clocks = SPSS_CLOCKS

    def _reader(self, file: IO[bytes]) -> Reader:
        file.seek(0)
        return pyreadstat.read_sav if file.read(3) == b"$FL" else _read_portable

    def _batch_rows(self, n_columns: int) -> int:
        """ReadStat unpacks all the rows above a batch to find it, so a long file has larger batches."""
        return max(super()._batch_rows(n_columns), min(self.n_rows // 8, _MOST_BATCH_CELLS // n_columns))


class StataStream(_LabelledStream):
    what = "Stata file"
    clocks = STATA_CLOCKS

    def _reader(self, file: IO[bytes]) -> Reader:
        return pyreadstat.read_dta


def _read_portable(file: IO[bytes] | str, encoding: str | None, **options: Any) -> tuple[dict[str, Cells], Metadata]:
    """A portable file has a character set of its own."""
    read: Reader = pyreadstat.read_por
    return read(file, **options)


def _told_apart(labels: dict[object, str]) -> dict[object, str]:
    """Two codes that share a label, or have a blank one, must stay two groups."""
    uses = Counter(map(label_text, labels.values()))
    apart = {}
    for code, label in labels.items():
        if label_text(label) is None:
            apart[code] = label_text(code) or ""
        elif uses[label_text(label)] > 1:
            apart[code] = f"{label} ({label_text(code)})"
        else:
            apart[code] = label
    return apart


def _are_categories(labels: dict[object, str], measure: str | None) -> bool:
    """Two codes make a sound dummy variable, and so does a scale; three unordered ones do not."""
    return len(labels) > 2 and measure not in ("ordinal", "scale")
