"""How the variables were chosen."""

from dataclasses import dataclass

from .codec import Figure, Vector
from .fit import MultivariateTest


@dataclass(frozen=True, kw_only=True)
class SelectionStep:
    action: str  # enter or remove
    variable: str
    partial_r_square: Figure
    f: Figure
    p_value: Figure
    n_variables: int  # in the model after this step, as are the rest
    wilks: Figure
    wilks_p_value: Figure
    ascc: Figure  # the average squared canonical correlation
    ascc_p_value: Figure
    wilks_test: MultivariateTest | None = None  # these two in PROC STEPDISC's listing alone
    pillai_test: MultivariateTest | None = None


@dataclass(frozen=True, kw_only=True)
class StepTests:
    """The statistics for entry, or for removal, that one step chose by. Each list is (m,)."""

    step: int  # from 1. The last tests lead to no step
    action: str  # enter or remove
    num_df: int
    den_df: Figure
    n_tested: int  # of very many, only the likeliest to be chosen are listed
    variables: list[str]
    partial_r_square: Vector
    f: Vector
    p_value: Vector
    tolerance: Vector | None  # for entry


@dataclass(frozen=True, kw_only=True)
class TimesChosen:
    variable: str
    count: int  # the folds whose training parts selected it


@dataclass(frozen=True, kw_only=True)
class SelectionResults:
    candidates: list[str]
    slentry: float
    slstay: float
    steps: list[SelectionStep]
    chosen_in_folds: list[TimesChosen] | None  # the most often first; None without k-fold
    keeps_none: bool | None = None  # and so, by `if_none`, the rule has all the variables
    tests: list[StepTests] | None = None  # in PROC STEPDISC's listing alone
