"""A converted column may later serve as a label or an id. So numbers typed as 007 or 1.10 keep their spelling."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats
from discrim_core.io.readers.table import Table, Values
from discrim_core.labels import label_text

_TEXT = np.dtypes.StringDType()
_EXACT_DIGITS = 15  # that a float holds


class Spelling:
    """How one numeric column is to be stored."""

    def __init__(self) -> None:
        self._whole = True  # every number is whole
        self._gaps = False
        self._padded = False  # some whole number has leading zeros, or more digits than a float holds
        self._typed: dict[str, float] | None = {}  # None once there are too many for labels

    @classmethod
    def survey(cls, table: Table, columns: Sequence[str], step: int) -> dict[str, "Spelling"]:
        found = {column: cls() for column in columns}
        for start in range(0, table.n_rows, step):
            stop = min(start + step, table.n_rows)
            unsettled = [name for name, spelling in found.items() if not spelling._is_measurement]
            for name, values in zip(unsettled, table.numbers(unsettled, start, stop).T, strict=True):
                found[name]._add(values, table.ids(name, start, stop))
        return found

    @property
    def _is_measurement(self) -> bool:
        """It can be neither an id nor a label, so its spelling does not matter."""
        return not self._whole and self._typed is None

    def _add(self, values: Floats, stored: Values) -> None:
        """Both are (n,): the numbers, and the cells as the file has them."""
        present = ~np.isnan(values)
        values = values[present]
        stored = stored[present]
        if not present.all():
            self._gaps = True
        if not np.all(np.isfinite(values) & (values == np.rint(values))):
            self._whole = False
        if self._typed is not None and len(np.unique(values)) > limits.GROUPS:
            self._typed = None
        if self._is_measurement:
            return
        typed = dict(zip(stored.astype(_TEXT).tolist(), values.tolist(), strict=True))
        if self._whole and stored.dtype.kind != "f" and any(map(_is_padded, typed)):
            self._padded = True
        if not self._padded and np.any(np.abs(values) >= 2**53):
            self._whole = False
        if self._typed is not None:
            self._typed |= {_spelt(value, text): value for text, value in typed.items()}
            if len(self._typed) > limits.GROUPS:
                self._typed = None

    @property
    def dtype(self) -> np.dtype:
        clash = self._typed is not None and len(set(self._typed.values())) < len(self._typed)  # 1.1 beside 1.10
        if clash or (self._whole and self._padded):
            return _TEXT
        return np.dtype(np.int64 if self._whole and not self._gaps else np.float64)

    @property
    def attributes(self) -> dict[str, Any]:
        """For its array's metadata."""
        typed = self._typed or {}
        unusual = {label_text(value): text for text, value in typed.items() if label_text(value) != text}
        return {"discrim_spellings": unusual} if unusual and self.dtype != _TEXT else {}

    @staticmethod
    def texts(values: Floats, stored: Values) -> Values:
        """(n,) text, for a column that is stored as text."""
        return np.array(list(map(_spelt, values.tolist(), stored.astype(_TEXT).tolist())), _TEXT)


def _is_padded(text: str) -> bool:
    has_leading_zero = len(text) > 1 and text.startswith("0")
    return text.isdigit() and (has_leading_zero or len(text) > _EXACT_DIGITS)


def _spelt(value: float, typed: str) -> str:
    """The typed text as a label, unless it would be read back as another number."""
    typed = typed.replace(",", ".")
    try:
        reads_back = float(typed) == value
    except ValueError:
        reads_back = False
    return label_text(typed if reads_back else value) or ""
