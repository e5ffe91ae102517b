"""The section `output`."""

from typing import Annotated, Literal

from discrim_core.values import Name, Section, Word


class Output(Section):
    path: Name
    """A folder or an fsspec URL."""
    densities: bool = False
    """Add log densities to the score stores."""
    canonical: bool = False
    """Add canonical scores to the score stores."""
    tables: Annotated[Literal["csv", "parquet"] | None, Word] = None
    """Write the scores as tables too."""
    overwrite: bool = False
    """Object stores only: replace an earlier output."""
    listing: Annotated[Literal["standard", "all", "short", "none"] | list[Name], Word] = "standard"
    """The tables to print. `short` is PROC DISCRIM's with no options, and a list of its options adds their tables."""
    matrices: bool = True
    """`false` leaves out what grows with the square of the variables or the groups."""
    signs: Annotated[Literal["largest", "sas"], Word] = "largest"
    """The signs of canonical variables: the largest total-structure entry is positive, or they are as in SAS."""
    outstat: bool = False
    """Write outstat.csv, the table that SAS's OUTSTAT= gives."""
    typicality: bool = False
    """Add each row's typicality to the score stores and tables."""
    profile: bool = False
    """Write Dask's performance report."""
