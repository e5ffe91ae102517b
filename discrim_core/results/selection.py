"""The record of a rule's selection of variables."""

from collections import Counter
from collections.abc import Iterable

from discrim_core.model.rule import Rule
from discrim_core.model.steps.selection import Selection
from discrim_core.stats.inference import FTest, pillai_test, wilks_test
from discrim_core.stats.selection import SelectionPath, SweepStep, TestedVariables, levels, partial_test

from .figures import figure, vector
from .records.fit import MultivariateTest
from .records.selection import SelectionResults, SelectionStep, StepTests, TimesChosen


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
    history = selected.history
    in_full = isinstance(listing, list) and "stepdisc" in listing and "short" not in listing
    return SelectionResults(
        candidates=list(selected.candidates),
        slentry=slentry,
        slstay=slstay,
        steps=[_step(step, history, selected.candidates, in_full) for step in history.steps],
        chosen_in_folds=sorted(chosen, key=lambda each: -each.count) or None,
        keeps_none=None if history.variables else True,
        tests=[_tests(tested, history, selected.candidates) for tested in history.tested] if in_full else None,
    )


def _step(step: SweepStep, history: SelectionPath, candidates: tuple[str, ...], in_full: bool) -> SelectionStep:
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
        wilks_test=_multivariate(wilks) if wilks and in_full else None,
        pillai_test=_multivariate(pillai) if pillai and in_full else None,
    )


def _multivariate(test: FTest) -> MultivariateTest:
    return MultivariateTest(**{name: figure(value) for name, value in test._asdict().items()})


def _tests(tested: TestedVariables, history: SelectionPath, candidates: tuple[str, ...]) -> StepTests:
    pairs = zip(tested.variables.tolist(), tested.ratios.tolist(), strict=True)
    tests = [partial_test(j, ratio, tested.df, history.groups) for j, ratio in pairs]
    return StepTests(
        step=tested.step + 1,
        action=tested.action,
        num_df=history.groups - 1,
        den_df=figure(tested.df),
        n_tested=tested.n_tested,
        variables=[candidates[test.variable] for test in tests],
        partial_r_square=[figure(test.partial_r_square) for test in tests],
        f=[figure(test.f) for test in tests],
        p_value=[figure(test.p_value) for test in tests],
        tolerance=None if tested.tolerances is None else vector(tested.tolerances),
    )
