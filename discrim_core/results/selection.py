"""The record of a rule's selection of variables."""

from collections import Counter
from collections.abc import Iterable

from discrim_core.model.rule import Rule
from discrim_core.model.steps.selection import Selection
from discrim_core.stats.inference import pillai_test, wilks_test
from discrim_core.stats.selection import SelectionPath, SweepStep, levels

from .figures import figure
from .records.selection import SelectionResults, SelectionStep, TimesChosen


def selection_results(
    rule: Rule, fold_rules: Iterable[Rule], listing: str | list[str] = "standard"
) -> SelectionResults | None:
    """None where this job selected nothing."""
    selected = rule.steps.find(Selection)
    if selected is None or selected.history is None:
        return None
    times: Counter[str] = Counter()
    for fold_rule in fold_rules:
        times.update(fold_rule.variables)
    chosen = []
    if times:
        own = set(selected.names)
        chosen = [TimesChosen(variable=v, count=times[v]) for v in selected.candidates if v in times or v in own]
    slentry, slstay = levels(rule.settings)
    return SelectionResults(
        candidates=list(selected.candidates),
        slentry=slentry,
        slstay=slstay,
        steps=[_step(step, selected.history, selected.candidates) for step in selected.history.steps],
        chosen_in_folds=sorted(chosen, key=lambda each: -each.count) or None,
    )


def _step(step: SweepStep, history: SelectionPath, candidates: tuple[str, ...]) -> SelectionStep:
    q = history.groups - 1
    wilks = wilks_test(step.log_wilks, step.size, q, history.df) if step.size else None
    pillai = pillai_test(min(step.pillai, step.size, q), step.size, q, history.df) if step.size else None
    return SelectionStep(
        action=step.action,
        variable=candidates[step.test.variable],
        partial_r_square=figure(step.test.partial_r_square),
        f=figure(step.test.f),
        p_value=figure(step.test.p_value),
        n_variables=step.size,
        wilks=figure(wilks.value) if wilks else 1.0,
        wilks_p_value=figure(wilks.p_value) if wilks else None,
        ascc=figure(pillai.value / q) if pillai else 0.0,
        ascc_p_value=figure(pillai.p_value) if pillai else None,
    )
