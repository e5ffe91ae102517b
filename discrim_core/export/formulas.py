"""A normal-theory model as formulas: its inputs, steps, centres, factors, constants and decision.

A rule has K components, one for each group or subclass. Each gives a row a score, which is the log of its prior weight
times its density, less any term that all share. A group's posterior is the sum of its components' softmax.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError
from discrim_core.expressions.formulas import Formulas
from discrim_core.expressions.syntax import Name, calls, parse
from discrim_core.expressions.terms import CONSTANTS, InputColumn, Term
from discrim_core.model.judging import decision_rule
from discrim_core.model.model import Model
from discrim_core.model.roles import ByValue, Roles
from discrim_core.model.rule import Rule
from discrim_core.model.steps.filling import MeanFill
from discrim_core.model.steps.powers import Powers
from discrim_core.model.steps.selection import Selection
from discrim_core.stats.methods.mixture import NormalMixture
from discrim_core.stats.methods.normal import FAR, CentredFunction, Linear, Normal, Quadratic

NEGLIGIBLE = 1e-13  # of a standard deviation
LARGEST_SCORE = 1e306


class LinearScores(NamedTuple):
    """(x − centre) @ slopes + constants."""

    centre: Floats  # (p,)
    slopes: Floats  # (p, K)
    constants: Floats  # (K,)


class QuadraticScore(NamedTuple):
    """constant − |(x − centre) @ factor − shift|² / 2."""

    centre: Floats  # (p,)
    factor: Floats  # (p, p)
    shift: Floats  # (p,): for what rounding took from the centre. Mostly 0
    constant: float


@dataclass(frozen=True)
class RuleFormulas:
    by: ByValue
    places: Integers  # (p,): its variables, among the model's
    powers: Floats  # (p,): Yeo and Johnson's λ; 1 for none
    fills: Floats | None  # (p,): for missing values, after the powers. A row that lacks every variable is not scored
    groups: Integers  # (g,): its own, among the model's
    component_groups: Integers  # (K,): among the model's, in order
    linear: LinearScores | None
    # Where the means lie very far apart, `linear` only finds the nearest, and the same function about that one scores.
    about_means: list[LinearScores]
    quadratic: list[QuadraticScore]
    farthest: float  # a row with a larger value would overflow. It has no posteriors, and belongs in Other
    threshold: float
    costs: Floats | None  # (g, g), by true and then assigned group


@dataclass(frozen=True)
class ModelFormulas:
    roles: Roles
    groups: list[str]
    other: str  # the label for Other
    derive: Formulas
    rules: list[RuleFormulas]
    may_be_truths: frozenset[str]  # the predictors that may be stored as true and false

    @classmethod
    def of(cls, model: Model, name: str, most_numbers: int) -> "ModelFormulas":
        """`name` is the model's, for messages. `most_numbers` is the most coefficients that the export may hold."""
        n_numbers = 0
        for rule in model.rules.values():
            if obstacle := rule.settings.obstacle("export"):
                can_be_changed = obstacle.startswith(("atypical", "incomplete"))
                cure = "Fit the rule without that, or score" if can_be_changed else "Score"
                raise InputError(f"{name} has {obstacle}, which no export can express. {cure} with discrim run.")
            n_components = len(rule.subclasses.shares) if rule.subclasses else len(rule.groups)
            n_numbers += n_components * rule.statistics.p ** (1 if rule.pooled else 2)
        if n_numbers > most_numbers:
            raise InputError(
                f"{name} has {n_numbers:,} coefficients; the limit of this export is {most_numbers:,}. Select fewer "
                "variables, or score with discrim run."
            )
        other = "Other"
        while other in model.groups:
            other = f"({other})"
        with np.errstate(all="ignore"):
            rules = [_rule_formulas(model, value, name) for value in model.rules]
        return cls(model.roles, model.groups, other, _derive(model.roles), rules, _may_be_truths(model))

    def term_of(self, column: str) -> Term:
        """What a predictor or a by column stands for."""
        return self.derive.columns[column] if column in self.derive.saved else InputColumn(column, "number")

    @property
    def missing_codes(self) -> list[float]:
        """The numbers that `missing` lists, each also as a float32 holds it."""
        codes = []
        for spelling in self.roles.missing:
            try:
                code = float(spelling.replace(self.roles.marks.decimal if self.roles.marks else ".", "."))
            except ValueError:
                continue
            with np.errstate(over="ignore"):
                codes += [code, float(np.float32(code))]
        return [code for code in dict.fromkeys(codes) if np.isfinite(code)]


def _derive(roles: Roles) -> Formulas:
    """For a table that has each column which the expressions name, spelt as they or the roles spell it."""
    derived: set[str] = set()
    spellings = {name.casefold(): name for name in (*roles.predictors, *roles.other_columns)}
    columns: dict[str, None] = {}
    for name, expression in roles.derive:
        tree = parse(expression)
        for node in (tree, *(argument for call in calls(tree) for argument in call.arguments)):
            if isinstance(node, Name) and node.name.casefold() not in derived:
                is_named = node.name in spellings.values()
                if is_named or node.name.lower() not in CONSTANTS:
                    columns[node.name if is_named else spellings.setdefault(node.name.casefold(), node.name)] = None
        derived.add(name.casefold())
    # A model does not keep their types. Most take that of what they meet, and for the rest one of these will do.
    with suppress(InputError):
        return Formulas.of("the table", dict.fromkeys(columns, "number"), dict(roles.derive), "the model's derive")
    try:
        return Formulas.of("the table", dict.fromkeys(columns, "text"), dict(roles.derive), "the model's derive")
    except InputError as error:
        raise InputError(f"No export can tell text from numbers in {error} Derive that column beforehand.") from None


def _may_be_truths(model: Model) -> frozenset[str]:
    means = np.vstack([rule.model_moments.mean for rule in model.rules.values()])
    are_shares = ((means >= 0) & (means <= 1)).all(axis=0)
    return frozenset(np.compress(are_shares, model.roles.variables).tolist())


def _rule_formulas(model: Model, value: ByValue, name: str) -> RuleFormulas:
    rule = model.rules[value]
    for step in rule.steps:
        if not isinstance(step, Powers | MeanFill | Selection):
            raise InputError(f"{name} has the step {step.key!r}, which no export can express. Score with discrim run.")
    places = rule.steps.kept(np.arange(len(model.roles.variables)))
    powers = rule.steps.find(Powers)
    fill = rule.steps.find(MeanFill)
    groups = np.array([model.groups.index(label) for label in rule.groups])
    density, own_groups, log_weights = _components(rule)

    linear = None
    about_means = []
    quadratic = []
    if isinstance(density, Linear):
        linear = _linear_scores(density, density.function.centre, log_weights)
        if density.farthest > FAR:
            about_means = [_linear_scores(density, mean, log_weights) for mean in density.statistics.moments.origin]
        largest = max(np.abs(each.slopes).sum(axis=0).max() for each in (linear, *about_means))
        farthest = LARGEST_SCORE / max(largest, 1.0)
    elif isinstance(density, Quadratic):
        quadratic = [_quadratic_score(density, k, log_weight) for k, log_weight in enumerate(log_weights)]
        farthest = np.sqrt(LARGEST_SCORE) / max(1.0, *(np.abs(each.factor).sum() for each in quadratic))
    else:
        raise InputError(f"{name} has a density that no export can express. Score with discrim run.")

    decision = decision_rule(rule)
    return RuleFormulas(
        by=value,
        places=places,
        powers=powers.powers[places] if powers else np.ones(len(places)),
        fills=fill.means[places] if fill and rule.settings.incomplete == "mean" else None,
        groups=groups,
        component_groups=groups[own_groups],
        linear=linear,
        about_means=about_means,
        quadratic=quadratic,
        farthest=float(10.0 ** np.floor(np.log10(farthest))),
        threshold=decision.threshold,
        costs=decision.costs,
    )


def _components(rule: Rule) -> tuple[Normal, Integers, Floats]:
    """Their density; and for each, (K,), its group in the rule and the log of its prior weight."""
    density = rule.normal_density
    if isinstance(density, NormalMixture):
        groups = density.subclasses.group
        return density.components, groups, np.log(rule.priors[groups]) + density.log_shares
    return density, np.arange(len(rule.groups)), np.log(rule.priors)


def _linear_scores(density: Linear, centre: Floats, log_weights: Floats) -> LinearScores:
    function = CentredFunction.of(centre, density.statistics.moments.means_from(centre), density.whitener)
    return LinearScores(centre, function.slopes, function.intercepts + log_weights)


def _quadratic_score(density: Quadratic, k: int, log_weight: float) -> QuadraticScore:
    forms = density.forms
    centre = forms.origins[k] + forms.offsets[k]
    factor = forms.whiteners[k].whitening
    shift = (forms.offsets[k] - (centre - forms.origins[k])) @ factor
    return QuadraticScore(centre, factor, np.where(np.abs(shift) > NEGLIGIBLE, shift, 0), density.peaks[k] + log_weight)
