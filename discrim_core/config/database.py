"""The section `output.database`."""

from typing import Annotated, Literal

from discrim_core.values import Name, Section, Word

Mode = Literal["create", "replace", "merge"]


class Database(Section):
    path: Name
    """A postgresql:// URL, or a SQLite or DuckDB file."""
    table: Name = "scores"
    """The table for the test scores, with its schema where that is not the default."""
    mode: Annotated[Mode, Word] = "create"
    """`create` refuses a table that exists, `replace` replaces its rows, and `merge` those with the same ids."""
