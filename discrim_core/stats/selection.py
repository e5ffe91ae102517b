"""Selecting variables from the within and total cross-products W and T: by steps as PROC STEPDISC does, or by rank."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers

from .methods.settings import Settings
from .swept_matrix import SweptMatrix

DEFAULT_LEVEL = 0.15
TIE = 1e-9  # of ratios this close, relatively, the first variable wins: rounding must not choose between twins
# A variable that separates the groups perfectly has no within variance left. This share of its total stands in.
LEAST_WITHIN = 1e-12
MOST_LISTED = 100  # of the variables that one step tests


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


class TestedVariables(NamedTuple):
    """Those that one step tested for entry or for removal; of very many, the likeliest to be chosen."""

    action: Literal["enter", "remove"]
    step: int  # from 0. The last tests lead to no step
    df: float  # of the denominator
    n_tested: int
    variables: Integers  # (m,), in their first order
    ratios: Floats  # (m,): W(j|M) / T(j|M)
    tolerances: Floats | None  # (m,), for entry


@dataclass(frozen=True)
class SelectionPath:
    variables: tuple[int, ...]  # in their first order
    steps: tuple[SweepStep, ...]
    df: float
    groups: int
    tested: tuple[TestedVariables, ...] = ()


def levels(settings: Settings) -> tuple[float, float]:
    """The significance levels to enter and to stay. Giving only one sets both."""
    given = [level for level in (settings.slentry, settings.slstay) if level is not None]
    return (given[0], given[-1]) if given else (DEFAULT_LEVEL, DEFAULT_LEVEL)


def select(products: CrossProducts, settings: Settings, included: Sequence[int]) -> SelectionPath:
    """Choose variables by `settings.select`. The `included` ones always stay."""
    if settings.select == "rank":
        assert settings.max_variables
        kept = ranked(products.within_squares, products.total_squares, settings.max_variables, included)
        return SelectionPath(kept, (), products.df, products.groups)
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
    return SelectionPath(
        tuple(sorted(model.variables)), tuple(steps), products.df, products.groups, tuple(model.tested)
    )


def ranked(within_squares: Floats, total_squares: Floats, most: int, included: Sequence[int]) -> tuple[int, ...]:
    """The included variables, and those others of largest ANOVA F that there is room for. A constant is never one."""
    is_candidate = total_squares > 0
    is_candidate[list(included)] = False
    candidates = np.flatnonzero(is_candidate)
    room = max(most - len(included), 0)
    if 0 < room < len(candidates):
        ratios = within_squares[candidates] / total_squares[candidates]  # they fall as F rises
        cut = np.partition(ratios, room - 1)[room - 1]
        ratios[np.abs(ratios - cut) <= cut * TIE + LEAST_WITHIN] = cut
        candidates = candidates[np.argsort(ratios, kind="stable")]
    return tuple(sorted([*included, *candidates[:room].tolist()]))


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
    """The variables chosen so far. W and T are scaled so that T has a unit diagonal, which changes no test.

    A member that the others explain within the groups separates the groups perfectly. W is not swept on it, since its
    pivot is rounding alone. Rows that repeat, as with `freq`, bring that about before the degrees of freedom run out.
    """

    def __init__(self, products: CrossProducts, singular: float, included: Sequence[int]) -> None:
        self.products = products
        self.singular = singular
        self.included = set(included)
        varies = products.total_squares > 0
        self.scale = np.sqrt(np.where(varies, products.total_squares, 1))  # (p,)
        self.within = SweptMatrix(products.within_squares / self.scale**2)
        self.total = SweptMatrix(varies.astype(float))
        self.separating: dict[int, Floats] = {}  # those members, each with its column of W
        self.within_block = np.empty((0, 0))  # (m, m): W among the members
        self.tested: list[TestedVariables] = []
        self._n_steps = 0

    @property
    def variables(self) -> set[int]:
        """An included variable that the others explain stays, though it is in no test."""
        return self.included.union(self.total.members)

    def enter_if_free(self, j: int) -> None:
        """Enter a variable with no test, unless the members explain it or leave no degrees of freedom."""
        if self._df_to_enter > 0 and self.total.residuals[j] > max(self.singular, *self.total.rounding(np.array([j]))):
            self.enter(j)

    def enter(self, j: int) -> None:
        within_column, total_column = (column / self.scale / self.scale[j] for column in self.products.columns(j))
        self._sweep_within(j, within_column)
        self.total.enter(j, total_column)
        self.within_block = np.pad(self.within_block, (0, 1))
        self.within_block[-1] = self.within_block[:, -1] = within_column[self.total.members]

    def remove(self, j: int) -> None:
        place = self.total.members.index(j)
        self.within_block = np.delete(np.delete(self.within_block, place, axis=0), place, axis=1)
        self.total.remove(j)
        if self.separating.pop(j, None) is None:
            self.within.remove(j)
            for other in list(self.separating):
                self._sweep_within(other, self.separating.pop(other))

    def _sweep_within(self, j: int, column: Floats) -> None:
        if self._within_residuals(np.array([j]))[0] > 0:
            self.within.enter(j, column)
        else:
            self.separating[j] = column

    def _within_residuals(self, variables: Integers) -> Floats:
        """W(j|M), or 0 where that is only rounding."""
        residuals = self.within.residuals[variables]
        return np.where(residuals > self._least_within(variables), residuals, 0.0)

    def _least_within(self, variables: Integers) -> Floats:
        return np.maximum(self.within.rounding(variables), LEAST_WITHIN)

    def _members_within_residuals(self) -> Floats:
        """W(k | the other members), in the members' order: 0 for each that helps to explain a separating one."""
        swept = self.within.member_residuals
        separating = np.array(list(self.separating), dtype=int)
        freed = self.within.slopes[:, separating] ** 2 * swept[:, None]  # their residuals, were the member to leave
        swept[(freed > self._least_within(separating)).any(axis=1)] = 0
        by_member = dict(zip(self.within.members, swept.tolist(), strict=True))
        return np.array([by_member.get(member, 0.0) for member in self.total.members])

    def strongest(self) -> PartialTest | None:
        """The candidate of greatest F, among those whose tolerance is above `singular`."""
        if self._df_to_enter <= 0:
            return None
        tolerances = np.minimum(self.total.residuals, self.total.least_member_residuals())
        candidates = np.flatnonzero(tolerances > self.singular)
        if not len(candidates):
            return None
        ratios = self._within_residuals(candidates) / self.total.residuals[candidates]
        self._record("enter", self._df_to_enter, candidates, ratios, tolerances[candidates])
        first = np.argmax(ratios <= ratios.min() * (1 + TIE) + LEAST_WITHIN)
        return partial_test(int(candidates[first]), ratios[first], self._df_to_enter, self.products.groups)

    def weakest(self) -> PartialTest | None:
        """The member of least F, among those that may leave."""
        members = np.array(self.total.members, dtype=int)
        free = ~np.isin(members, list(self.included))
        if not free.any():
            return None
        ratios = (self._members_within_residuals() / self.total.member_residuals)[free]
        self._record("remove", self._df_to_enter + 1, members[free], ratios, None)
        tied = ratios >= ratios.max() * (1 - TIE)
        return partial_test(int(members[free][tied].min()), ratios.max(), self._df_to_enter + 1, self.products.groups)

    def step(self, action: Literal["enter", "remove"], test: PartialTest) -> SweepStep:
        self._n_steps += 1
        size = len(self.total.members)
        log_within = self.within.log_determinant + len(self.separating) * float(np.log(LEAST_WITHIN))
        log_wilks = log_within - self.total.log_determinant
        pillai = size - float(np.sum(self.total.inverse * self.within_block))
        return SweepStep(action, test, size, log_wilks, pillai)

    def _record(
        self, action: Literal["enter", "remove"], df: float, tested: Integers, ratios: Floats, tolerances: Floats | None
    ) -> None:
        listed = np.arange(len(tested))
        if len(tested) > MOST_LISTED:
            listed = np.argpartition(ratios if action == "enter" else -ratios, MOST_LISTED)[:MOST_LISTED]
        listed = listed[np.argsort(tested[listed])]
        own = None if tolerances is None else tolerances[listed]
        self.tested.append(TestedVariables(action, self._n_steps, df, len(tested), tested[listed], ratios[listed], own))

    @property
    def _df_to_enter(self) -> float:
        return self.products.df - len(self.total.members)


def partial_test(j: int, ratio: float, df: float, groups: int) -> PartialTest:
    """`ratio` is W(j|M) / T(j|M)."""
    from scipy.special import fdtrc

    q = groups - 1
    r_square = max(1 - float(ratio), 0.0)
    f = r_square / float(ratio) * df / q if ratio > 0 else np.inf
    return PartialTest(j, r_square, f, df, float(fdtrc(q, df, f)))
