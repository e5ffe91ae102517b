"""A score store. Its attributes say how it is laid out as a table, so that what writes tables knows no column."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from discrim_core.errors import InputError, quoted
from discrim_core.io.grid import Grid
from discrim_core.io.readers.table import Values
from discrim_core.stats.decision import NOT_SCORED

from .row_store import TEXT, Column, RowStore

FORMAT = 1
IMAGE_FORMAT = 2  # the same arrays, on an image's dimensions in place of the rows
_NOT_IN_PATHS = re.compile(r'[\x00-\x1f/\\:*?"<>|]|[. ]$')
_NAME_BYTES = 200


@dataclass(frozen=True)
class Heading:
    """How an array appears in a table. A negative whole number there is an empty cell."""

    pattern: str  # `{}` stands for each label of its second dimension
    labels: str | None = None  # the coordinate that its values index, whose labels the table has in their place
    other: bool = False  # whether -1 is Other
    beside: str | None = None  # an array with whose columns its own take turns

    def as_attributes(self) -> dict[str, Any]:
        return {"heading": {key: value for key, value in asdict(self).items() if value}}

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "Heading":
        return cls(**attributes["heading"])


def copied_columns(dtypes: dict[str, np.dtype], prefix: str) -> dict[str, Column]:
    """An array's name is a folder's too, so what a path cannot hold becomes `_`. The attribute keeps the real name."""
    columns: dict[str, Column] = {}
    taken = set()
    for column, dtype in dtypes.items():
        safe = _NOT_IN_PATHS.sub("_", column)
        name = f"{prefix}_" + safe.encode()[:_NAME_BYTES].decode(errors="ignore")
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        if dtype.kind in "biuf":
            columns[name] = Column(dtype.newbyteorder("<").str, dtype.type(0), attributes={"column": column})
        else:
            columns[name] = Column(TEXT, "", attributes={"column": column})
    return columns


def for_image(columns: dict[str, Column], grid: Grid, labels: dict[str, Values], name: str) -> dict[str, Column]:
    """With the coordinates that vary by pixel, and with `into`'s classes named by CF's flags. `name` is the image's."""
    if taken := sorted({*grid.dimensions, *grid.coordinates, *grid.by_pixel} & {*columns, *labels}):
        raise InputError(f"{name} has the dimension or coordinate {quoted(taken)}, as the scores do. Rename it.")
    meanings = ["not_scored", "Other", *(re.sub(r"\s+", "_", label) for label in labels["group"])]
    flags = {"flag_values": list(range(NOT_SCORED, len(meanings) + NOT_SCORED)), "flag_meanings": " ".join(meanings)}
    into = replace(columns["into"], attributes=columns["into"].attributes | flags)
    places = {column: Column("<f8", np.nan, attributes={"column": column}) for column in grid.by_pixel}
    return columns | {"into": into} | places


def create_scores(store: RowStore, coordinates: dict[str, Values]) -> None:
    """Of `coordinates`, it gets those that its columns use."""
    copied = [name for name, column in store.columns.items() if "column" in column.attributes]
    headed = {name: column for name, column in store.columns.items() if "heading" in column.attributes}
    used = {column.across[0] for column in store.columns.values() if column.across}
    used |= {Heading.of(column.attributes).labels or "" for column in headed.values()}
    attributes: dict[str, Any] = {
        "format": FORMAT,
        "ids": [name for name in copied if name.startswith("id_")],
        "table": [*copied, *headed],
    }
    if store.grid:
        attributes |= {"format": IMAGE_FORMAT, "dimensions": store.grid.dimensions}
    store.create(attributes, {name: labels for name, labels in coordinates.items() if name in used})
