"""The size of a training sample, and the form of moments that suits it."""

from collections.abc import Sequence
from typing import NamedTuple

from discrim_core import limits
from discrim_core.errors import InputError
from discrim_core.stats.accumulator import Form
from discrim_core.stats.methods.settings import Settings

_NUMBERS_IN_GIB = 2**27
FEW_VARIABLES = 200  # whose matrices cost less than a way round them
FEW_NUMBERS = 2**24  # in rows that are held, which costs less than a second pass


class Extent(NamedTuple):
    n_rows: int
    p: int
    n_cells: int  # the groups in each fold of each by value
    n_parts: int = 1  # the folds of each by value

    def numbers(self, form: Form) -> int:
        """How many numbers hold the cross-products in that form."""
        if form is Form.MATRICES:
            return self.n_cells * self.p**2
        if form is Form.POOLED:
            return (self.n_parts * self.p + self.n_cells) * self.p
        if form is Form.SHORTLIST:
            return 3 * self.n_cells * self.p
        return (self.n_rows + self.n_cells) * self.p

    def fits(self, form: Form) -> bool:
        return self.numbers(form) <= limits.MOMENTS

    @property
    def allows_tables(self) -> bool:
        """Whether outputs of this size may hold matrices of variables by variables."""
        return self.p <= limits.TABLED_VARIABLES and self.fits(Form.MATRICES)


def choose_form(extent: Extent, candidates: Sequence[Settings], matrices: bool, source: str) -> Form:
    """`matrices` is whether the outputs are to hold each group's matrix, where they can. `source` names the data."""
    ranks = keep_few_by_rank(candidates, extent.p)
    if ranks and extent.numbers(Form.ROWS) <= min(max(FEW_NUMBERS, extent.numbers(Form.POOLED)), limits.MOMENTS):
        return Form.ROWS
    keeps_matrices = (
        matrices and not ranks and extent.allows_tables and not any(settings.shrinks for settings in candidates)
    )
    is_wide = extent.n_rows < extent.p
    if keeps_matrices:
        return Form.ROWS_FOR_MATRICES if is_wide else Form.MATRICES

    dense = Form.POOLED if all(settings.is_linear for settings in candidates) else Form.MATRICES
    if not is_wide and extent.fits(dense):
        return dense
    from_rows = extent.numbers(Form.ROWS)
    if any(settings.blends for settings in candidates):  # each group's matrix then spans all the rows
        from_rows += extent.n_cells * min(extent.n_rows, extent.p) ** 2
    if from_rows <= limits.MOMENTS:
        return Form.ROWS
    raise too_large(extent, min(extent.numbers(dense), from_rows), source)


def job_form(extent: Extent, candidates: Sequence[Settings], matrices: bool, source: str) -> Form:
    """The same for a job, which can read its rows twice. Ranked selection then needs no matrix of all the variables."""
    fills = any(settings.incomplete == "mean" for settings in candidates)  # which needs cross-products with the gaps
    if keep_few_by_rank(candidates, extent.p) and not fills and extent.numbers(Form.ROWS) > FEW_NUMBERS:
        return Form.SHORTLIST
    return choose_form(extent, candidates, matrices, source)


def keep_few_by_rank(candidates: Sequence[Settings], p: int) -> bool:
    """Whether every candidate keeps at most half of many variables, by their rank."""
    ranks = all(each.select == "rank" and each.if_none == "stop" for each in candidates)
    return ranks and p > FEW_VARIABLES and all(2 * (each.max_variables or p) <= p for each in candidates)


def too_large(extent: Extent, numbers: int, source: str) -> InputError:
    return InputError(
        f"{source}: {extent.n_rows:,} rows by {extent.p:,} variables, in {extent.n_cells:,} groups × folds × by "
        f"values, need {numbers / _NUMBERS_IN_GIB:,.1f} GiB for their cross-products; the limit is "
        f"{limits.MOMENTS / _NUMBERS_IN_GIB:g} GiB. Use fewer variables, fewer rows, fewer folds (or loo), or the "
        "linear rule with output.matrices: false; or split the by values among several jobs."
    )
