"""A converted column may later serve as a label or an id. So numbers typed as 007 or 1.10 keep their spelling."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from discrim_core import limits
from discrim_core.io.readers.table import Table
from discrim_core.labels import label_text

_TEXT = np.dtypes.StringDType()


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
        for start in range(0, table.rows, step):
            stop = min(start + step, table.rows)
            open_ = [name for name, spelling in found.items() if spelling._whole or spelling._typed is not None]
            for name, values in zip(open_, table.numbers(open_, start, stop).T, strict=True):
                found[name]._add(values, table.ids(name, start, stop))
        return found

    def _add(self, values: np.ndarray, stored: np.ndarray) -> None:
        present = values == values
        self._gaps |= not present.all()
        values, stored = values[present], stored[present]
        self._whole &= bool(np.all(np.isfinite(values) & (values == np.rint(values))))
        if self._typed is not None and len(np.unique(values)) > limits.GROUPS:
            self._typed = None
        if not self._whole and self._typed is None:
            return
        typed = dict(zip(stored.astype(_TEXT).tolist(), values.tolist(), strict=True))
        if self._whole and stored.dtype.kind != "f":
            self._padded |= any(text.isdigit() and (text[0] == "0" != text or len(text) > 15) for text in typed)
        self._whole &= self._padded or bool(np.all(np.abs(values) < 2**53))
        if self._typed is not None:
            self._typed |= {_spelt(value, text): value for text, value in typed.items()}
            self._typed = self._typed if len(self._typed) <= limits.GROUPS else None

    @property
    def dtype(self) -> np.dtype:
        clash = self._typed is not None and len(set(self._typed.values())) < len(self._typed)  # 1.1 beside 1.10
        if clash or (self._whole and self._padded):
            return _TEXT
        return np.dtype(np.int64 if self._whole and not self._gaps else np.float64)

    @property
    def attributes(self) -> dict[str, Any]:
        unusual = {label_text(value): text for text, value in (self._typed or {}).items() if label_text(value) != text}
        return {"discrim_spellings": unusual} if unusual and self.dtype != _TEXT else {}

    @staticmethod
    def texts(values: np.ndarray, stored: np.ndarray) -> np.ndarray:
        return np.array(list(map(_spelt, values.tolist(), stored.astype(_TEXT).tolist())), _TEXT)


def _spelt(value: float, typed: str) -> str:
    """The typed text as a label, unless it would be read back as another number."""
    typed = typed.replace(",", ".")
    try:
        return (label_text(typed if float(typed) == value else value)) or ""
    except ValueError:
        return label_text(value) or ""
