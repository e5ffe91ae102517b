"""What a Zarr array's stored values mean, by the conventions that xarray follows: packing, masks, flags and times."""

import base64
import re
import struct
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from discrim_core.arrays import Integers, Mask
from discrim_core.io.readers.columns import labels_of
from discrim_core.io.readers.table import Labels, Values
from discrim_core.times import parse_time

if TYPE_CHECKING:
    import zarr

_TEXT = np.dtypes.StringDType()
_ANY_TIME = re.compile(r"\s*\w+ since -?\d", re.IGNORECASE)
_SINCE = re.compile(r"\s*(\w+?)s? since (.*\S)\s*", re.IGNORECASE)
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_REFORM = np.datetime64("1582-10-15")  # before it, the first two of those are the Julian calendar
_NO_TIME = np.iinfo(np.int64).min  # NumPy's NaT, which xarray stores with no attribute to say so
_UNITS = {
    "day": "D",
    "hour": "h",
    "minute": "m",
    "second": "s",
    "millisecond": "ms",
    "microsecond": "us",
    "nanosecond": "ns",
}


class _Since(NamedTuple):
    unit: str  # as NumPy spells it
    origin: np.datetime64


@dataclass(frozen=True)
class Decoder:
    """Its methods take the stored values, (n,); `numbers` takes (n, p) too."""

    absent: tuple[Any, ...] = ()  # stored values that stand for a missing one
    scale: float = 1.0
    offset: float = 0.0
    whole_kind: str | None = None  # "u" or "i", where `_Unsigned` overrules the stored type's sign
    boolean: bool = False
    is_time: bool = False
    since: _Since | None = None  # of a time that NumPy's calendar can show
    duration_unit: str | None = None  # which xarray chooses by the values
    spellings: tuple[tuple[str, str], ...] = ()  # labels such as 1.10, as they were typed before conversion

    @classmethod
    def of(cls, array: "zarr.Array") -> "Decoder":
        attributes: dict[str, Any] = dict(array.attrs)
        whole_kind = {("i", "true"): "u", ("u", "false"): "i"}.get(
            (array.dtype.kind, str(attributes.get("_Unsigned")).lower())
        )
        units = str(attributes.get("units", ""))
        is_time = _ANY_TIME.match(units) is not None
        is_duration = str(attributes.get("dtype")).startswith("timedelta")
        absent = _absent_values(array, attributes)
        counts_time = is_time or is_duration or units.removesuffix("s") in _UNITS
        if counts_time and (array.dtype.kind, array.dtype.itemsize) == ("i", 8):
            absent += (_NO_TIME,)
        return cls(
            absent=absent,
            scale=float(np.ravel(attributes.get("scale_factor", 1))[0]),
            offset=float(np.ravel(attributes.get("add_offset", 0))[0]),
            whole_kind=whole_kind,
            boolean=attributes.get("dtype") == "bool",
            is_time=is_time,
            since=_since(units, str(attributes.get("calendar", "standard")).lower()),
            duration_unit=units if is_duration else None,
            spellings=tuple(attributes.get("discrim_spellings", {}).items()),
        )

    @property
    def packed(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def _missing(self, stored: Values) -> Mask:
        found = np.zeros(stored.shape, bool)
        for value in self.absent:
            found |= stored == value
            if self.whole_kind:  # the code may be written with either sign
                found |= self._with_right_sign(stored) == value
        return found

    def _with_right_sign(self, stored: Values) -> Values:
        return stored.view(f"{stored.dtype.byteorder}{self.whole_kind}{stored.itemsize}") if self.whole_kind else stored

    def _exact(self, stored: Values) -> Values:
        if self.since and stored.dtype.kind in "iuf":
            counts = self.numbers(stored) if self.packed else stored
            unit = self.since.unit
            if counts.dtype.kind == "f":  # a double holds a time to about a microsecond, so not all of that is sound
                in_milliseconds = counts.astype(float) * (np.ones((), f"m8[{unit}]") / np.timedelta64(1, "ms"))
                counts = np.rint(np.where(np.abs(in_milliseconds) < 1e17, in_milliseconds, np.nan))
                unit = "ms"
            times = self.since.origin + counts.astype(f"m8[{unit}]")
            return np.where(np.isnat(times), "", np.datetime_as_string(times, "auto"))
        return stored.astype(bool) if self.boolean else self._with_right_sign(stored)

    def numbers(self, stored: Values) -> Values:
        """The stored array itself, unless it has to be unpacked or masked."""
        values = self._with_right_sign(stored)
        if self.packed:
            values = values.astype(np.float64) * self.scale + self.offset
        if self.absent and (missing := self._missing(stored)).any():
            values = np.where(missing, np.nan, values)
        return values

    def labels(self, stored: Values) -> Labels:
        if self.packed and not self.since:
            return labels_of(np.round(self.numbers(stored), 12))
        if self.absent and (missing := self._missing(stored)).any():
            present, texts = labels_of(self._exact(stored[~missing]))
            codes: Integers = np.full(len(stored), -1, np.int32)
            codes[~missing] = present
        else:
            codes, texts = labels_of(self._exact(stored))
        spellings = dict(self.spellings)
        return Labels(codes, [spellings.get(text, text) for text in texts])

    def ids(self, stored: Values) -> Values:
        if self.spellings:
            codes, texts = self.labels(stored)
            return np.array([*texts, ""], _TEXT)[codes]
        if (self.packed or stored.dtype.kind == "f") and not self.since:
            return self.numbers(stored).astype(np.float64)
        values = self._exact(stored)
        if values.dtype.kind in "iu" and not self.absent:
            return values.astype(values.dtype.newbyteorder("="))
        if values.dtype.kind in "SO":
            values = np.array(list(map(_decoded, values.tolist())), _TEXT)
        return np.where(self._missing(stored), "", values.astype(_TEXT)).astype(_TEXT)


def _since(units: str, calendar: str) -> _Since | None:
    """None for a time that must stay a count, as one in a calendar of 360 days must."""
    found = _SINCE.fullmatch(units)
    start = parse_time(found[2]) if found else None
    if not (found and start and found[1].lower() in _UNITS and calendar in _CALENDARS):
        return None
    origin = np.datetime64(start.clock - (start.offset or 0), "us")
    if origin < _REFORM and calendar != "proleptic_gregorian":
        return None
    nanoseconds = re.search(r"\.\d{6}(\d{3})$", found[2])
    return _Since(
        _UNITS[found[1].lower()], origin + np.timedelta64(int(nanoseconds[1]), "ns") if nanoseconds else origin
    )


def _absent_values(array: "zarr.Array", attributes: dict[str, Any]) -> tuple[Any, ...]:
    absent = [attributes.get("_FillValue"), *np.ravel(attributes.get("missing_value", [])).tolist()]
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
        absent.append(array.fill_value)
    if array.dtype.kind in "iuf":
        absent = [_number(value) if isinstance(value, str) else value for value in absent]
    return tuple(value for value in absent if value is not None and value == value)


def _decoded(text: object) -> object:
    return text.decode(errors="backslashreplace") if isinstance(text, bytes) else text


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:  # in format 3, xarray writes a float's bytes
        return struct.unpack("<d", base64.standard_b64decode(text))[0]
