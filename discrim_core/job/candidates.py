"""The candidates of `experiment.grid: auto`, once the training table's shape is known."""

from dataclasses import replace

from discrim_core.config import automatic
from discrim_core.config.workload import TableShape
from discrim_core.errors import InputError
from discrim_core.model.roles import Roles
from discrim_core.model.steps.selection import included_columns
from discrim_core.stats.methods.settings import Settings

from .memory import Size
from .plan import Plan


def with_candidates(plan: Plan, size: Size, roles: Roles) -> tuple[Plan, automatic.Choice]:
    config = plan.config
    n_rows = max(size.classes.total() or size.n_rows, 1)
    n_numeric = len(roles.predictors) - len(roles.levels)
    shape = TableShape(n_rows, size.p, n_numeric, max(size.n_classes, 1), size.values, size.folds)

    def objection(settings: Settings) -> str | None:
        if problem := config.conflict(settings):
            return problem.text
        if config.validation.scheme == "loo" and settings.select and "select" not in config.rule:
            return "leave-one-out would flatter a selection of variables. Set validate.folds to 10."
        try:
            included_columns(settings, roles.variables)
        except InputError as error:
            return str(error)
        return None

    choice = automatic.choose(config.rule, shape, objection)
    if not choice.candidates:  # none that the shape calls for takes the keys of `rule`
        choice = automatic.Choice(plan.candidates, 0.0, choice.notes)
    return replace(plan, candidates=choice.candidates), choice
