"""How the variables were chosen."""

from dataclasses import dataclass

from .codec import Figure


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
