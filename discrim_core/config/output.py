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
