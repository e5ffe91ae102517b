"""Stepwise selection of variables, as PROC STEPDISC does it, from the within and total cross-products W and T."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from discrim_core.arrays import Floats

from .methods.settings import Settings
from .swept_matrix import SweptMatrix

DEFAULT_LEVEL = 0.15
TIE = 1e-9  # of ratios this close, relatively, the first variable wins: rounding must not choose between twins
# A variable that separates the groups perfectly has no within variance left. This share of its total stands in.
LEAST_WITHIN = 1e-12


@dataclass(frozen=True)
class CrossProducts:
    """All that selection needs of a sample. Columns are asked for singly, so wide data need no p × p matrix."""

    within_squares: Floats  # (p,): the diagonal of W
    total_squares: Floats  # (p,): the diagonal of T
    columns: Callable[[int], tuple[Floats, Floats]]  # a variable's columns of W and of T, each (p,)
    df: float  # ν = n − g
    groups: int


class PartialTest(NamedTuple):
    """The test that a variable adds nothing to some others."""

    variable: int
    partial_r_square: float
    f: float
    df: float  # of the denominator
    p_value: float


@dataclass(frozen=True)
class SweepStep:
    action: Literal["enter", "remove"]
    test: PartialTest
    size: int  # the variables in the model after this step, as are the next two
    log_wilks: float
    pillai: float


@dataclass(frozen=True)
class SelectionPath:
    variables: tuple[int, ...]  # in their first order
    steps: tuple[SweepStep, ...]
    df: float
    groups: int


def levels(settings: Settings) -> tuple[float, float]:
    """The significance levels to enter and to stay. Giving only one sets both."""
    given = [level for level in (settings.slentry, settings.slstay) if level is not None]
    return (given[0], given[-1]) if given else (DEFAULT_LEVEL, DEFAULT_LEVEL)


def select(products: CrossProducts, settings: Settings, included: Sequence[int]) -> SelectionPath:
    """Choose variables by `settings.select`. The `included` ones always stay."""
    p = len(products.total_squares)
    model = _Subset(products, settings.singular, included)
    for j in included:
        model.enter_if_free(j)
    if settings.select == "backward":
        for j in range(p):
            model.enter_if_free(j)

    steps: list[SweepStep] = []
    while len(steps) < 2 * p and (step := _next_step(model, settings, steps[-1] if steps else None)):
        steps.append(step)
    return SelectionPath(tuple(sorted(model.variables)), tuple(steps), products.df, products.groups)


def _next_step(model: "_Subset", settings: Settings, last: SweepStep | None) -> SweepStep | None:
    slentry, slstay = levels(settings)
    room = (settings.max_variables or np.inf) - len(model.variables)

    weakest = None if settings.select == "forward" else model.weakest()
    if weakest and (weakest.p_value > slstay or room < 0):
        model.remove(weakest.variable)
        return model.step("remove", weakest)

    strongest = None if settings.select == "backward" or room < 1 else model.strongest()
    if strongest is None or strongest.p_value > slentry:
        return None
    if last and last.action == "remove" and last.test.variable == strongest.variable:
        return None
    model.enter(strongest.variable)
    return model.step("enter", strongest)


class _Subset:
    """The variables chosen so far. W and T are scaled so that T has a unit diagonal, which changes no test."""

    def __init__(self, products: CrossProducts, singular: float, included: Sequence[int]) -> None:
        self.products = products
        self.singular = singular
        self.included = set(included)
        varies = products.total_squares > 0
        self.scale = np.sqrt(np.where(varies, products.total_squares, 1))  # (p,)
        self.within = SweptMatrix(products.within_squares / self.scale**2)
        self.total = SweptMatrix(varies.astype(float))
        self.within_block = np.empty((0, 0))  # (m, m): W among the members

    @property
    def variables(self) -> set[int]:
        """An included variable that the others explain stays, though it is in no test."""
        return self.included.union(self.total.members)

    def enter_if_free(self, j: int) -> None:
        """Enter a variable with no test, unless the members explain it or leave no degrees of freedom."""
        if self._df_to_enter > 0 and self.total.residuals[j] > self.singular:
            self.enter(j)

    def enter(self, j: int) -> None:
        within_column, total_column = (column / self.scale / self.scale[j] for column in self.products.columns(j))
        self.within.enter(j, within_column, least_pivot=LEAST_WITHIN)
        self.total.enter(j, total_column, least_pivot=0)
        self.within_block = np.pad(self.within_block, (0, 1))
        self.within_block[-1] = self.within_block[:, -1] = within_column[self.total.members]

    def remove(self, j: int) -> None:
        place = self.total.members.index(j)
        self.within_block = np.delete(np.delete(self.within_block, place, axis=0), place, axis=1)
        self.within.remove(j)
        self.total.remove(j)

    def strongest(self) -> PartialTest | None:
        """The candidate of greatest F, among those whose tolerance is above `singular`."""
        if self._df_to_enter <= 0:
            return None
        tolerances = np.minimum(self.total.residuals, self.total.least_member_residuals())
        candidates = np.flatnonzero(tolerances > self.singular)
        if not len(candidates):
            return None
        ratios = self.within.residuals[candidates].clip(min=0) / self.total.residuals[candidates]
        first = np.argmax(ratios <= ratios.min() * (1 + TIE) + LEAST_WITHIN)
        return self._test(int(candidates[first]), ratios[first], self._df_to_enter)

    def weakest(self) -> PartialTest | None:
        """The member of least F, among those that may leave."""
        members = np.array(self.total.members, dtype=int)
        free = ~np.isin(members, list(self.included))
        if not free.any():
            return None
        ratios = (self.within.member_residuals / self.total.member_residuals)[free]
        tied = ratios >= ratios.max() * (1 - TIE)
        return self._test(int(members[free][tied].min()), ratios.max(), self._df_to_enter + 1)

    def step(self, action: Literal["enter", "remove"], test: PartialTest) -> SweepStep:
        size = len(self.total.members)
        log_wilks = self.within.log_determinant - self.total.log_determinant
        pillai = size - float(np.sum(self.total.inverse * self.within_block))
        return SweepStep(action, test, size, log_wilks, pillai)

    @property
    def _df_to_enter(self) -> float:
        return self.products.df - len(self.total.members)

    def _test(self, j: int, ratio: float, df: float) -> PartialTest:
        """`ratio` is W(j|M) / T(j|M)."""
        from scipy.special import fdtrc

        q = self.products.groups - 1
        r_square = max(1 - float(ratio), 0.0)
        f = r_square / float(ratio) * df / q if ratio > 0 else np.inf
        return PartialTest(j, r_square, f, df, float(fdtrc(q, df, f)))
