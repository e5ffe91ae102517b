"""The section `validate`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from discrim_core import limits
from discrim_core.values import Name, Number, Section, Word


class FoldColumn(Section):
    column: Name
    """Each of this column's values is a fold; or, with `count`, stays whole within one fold."""
    count: Annotated[int, Field(ge=2, le=limits.FOLDS), Number] | None = None
    """The number of folds to deal the column's values into."""
    forward: bool = False
    """For data in time order: classify each value's rows by a rule fitted on the values before it."""


class Validate(Section):
    resubstitution: bool = True
    """Classify the training rows by the rule that they fitted."""
    folds: Annotated[Literal["loo"] | Annotated[int, Field(ge=2, le=limits.FOLDS)] | FoldColumn | None, Word] = None
    """`loo`, a number of folds from 2 to 1000, or {column: NAME}, which may have `count` or `forward`."""
    seed: Annotated[int, Field(ge=0, lt=2**63), Number] = 0
    """Decides the folds and the report's sample."""
    repeats: Annotated[int, Field(ge=1, le=limits.REPEATS), Number] = 1
    """How many times to deal the folds, with `seed`, `seed` + 1 and so on."""

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.is_forward and self.n_dealt:
            raise ValueError(
                "forward folds are the column's own values, in order, so they take no count. Remove it; for fewer "
                "folds, derive a coarser column, such as the year"
            )
        if self.repeats > 1 and not self.n_dealt:
            raise ValueError("repeats needs folds that are dealt at random. Set folds to a number, or give it a count")
        return self

    @property
    def n_dealt(self) -> int | None:
        """The number of folds, where we deal the rows, or a column's values, into them."""
        if isinstance(self.folds, FoldColumn):
            return self.folds.count
        return self.folds if isinstance(self.folds, int) else None

    @property
    def fold_column(self) -> str | None:
        return self.folds.column if isinstance(self.folds, FoldColumn) else None

    @property
    def is_forward(self) -> bool:
        return isinstance(self.folds, FoldColumn) and self.folds.forward

    @property
    def scheme(self) -> Literal["loo", "folds"] | None:
        """The kind of cross validation."""
        if self.folds is None:
            return None
        return "loo" if self.folds == "loo" else "folds"

    @property
    def classifies(self) -> bool:
        """Whether the training rows are classified at all."""
        return self.resubstitution or self.folds is not None
