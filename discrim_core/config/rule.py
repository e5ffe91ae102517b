"""The sections `rule` and `experiment`. The keys themselves come from the methods' settings classes."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, TypeVar

from pydantic import ValidationError, WrapValidator, create_model

from discrim_core import limits
from discrim_core.errors import quoted
from discrim_core.stats.methods.settings import METHODS, SELECTION_KEYS, Settings, own_settings, settings_class
from discrim_core.values import Grid, Grids, Section, Word, as_word

from . import automatic
from .messages import BadKeys, Problem, problems, shown

SectionT = TypeVar("SectionT", bound=Section)

GRID = ("experiment", "grid")


def _fields_of_all_methods() -> dict[str, Any]:
    """Where methods share a key, the first method's form of it is the widest."""
    fields: dict[str, Any] = {}
    for kind in METHODS.values():
        for key, field in kind.model_fields.items():
            fields.setdefault(key, (field.annotation, field))
    return fields


RuleKeys: type[Section] = create_model("Rule", __base__=Section, **_fields_of_all_methods())
BESIDE_MODEL = [key for key in Settings.model_fields if Settings.traits(key).beside_model]


def is_auto(grid: Any) -> bool:
    return isinstance(grid, str) and as_word(grid) == "auto"


def _auto_as_none(grid: Any, as_grids: Callable[[Any], list[Grid]]) -> list[Grid]:
    """`auto` has no grids of the user's."""
    if isinstance(grid, str) and not is_auto(grid):
        raise ValueError("it must be auto, or keys of rule with their values, such as {pool: [yes, no]}")
    return [] if is_auto(grid) else as_grids(grid)


class Experiment(Section):
    grid: Annotated[Grids, WrapValidator(_auto_as_none, Literal["auto"] | list[Grid] | Grid)]
    """Keys of `rule`, each with a list of values; or a list of such maps; or `auto`, for rules that suit the table."""
    nested: bool = False
    """Also cross-validate the choice of the winner, which gives a fair error for the whole search."""
    rank_by: Annotated[Literal["error", "auc", "brier"], Word] = "error"
    """What chooses the winner: the error (with costs, the expected cost), the groups' mean AUC, or the Brier score."""

    @property
    def is_automatic(self) -> bool:
        return not self.grid

    def combinations(self) -> Iterator[dict[str, Any]]:
        """The keys that each candidate lays over the rule's."""
        grids = [{key: _listed(values) for key, values in grid.items()} for grid in self.grid]
        size = sum(prod(map(len, grid.values())) for grid in grids)
        if size > limits.CANDIDATES:
            text = f"experiment.grid has more than {limits.CANDIDATES:,} candidates, the limit. Use fewer."
            raise BadKeys(Problem(GRID, text))
        for grid in grids:
            for key, values in grid.items():
                if not values:
                    text = f"experiment.grid.{key} is an empty list. Give it a value, or remove it."
                    raise BadKeys(Problem((*GRID, key), text))
            for combination in product(*grid.values()):
                yield dict(zip(grid, combination, strict=True))


def _listed(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def single_rule(keys: Mapping[str, Any]) -> Settings:
    """The settings of a job with no experiment, where another method's key is a mistake."""
    kind = settings_class(keys)
    own = {key: value for key, value in keys.items() if key in kind.model_fields}
    _checked(RuleKeys, keys)
    settings = _checked(kind, own)
    if foreign := sorted(set(keys) - set(own)):
        text = f"rule: method {settings.method} does not take {quoted(foreign)}. Remove it, or set rule.method."
        raise BadKeys(Problem(("rule", foreign[0]), text))
    changed = settings.model_dump(include=set(SELECTION_KEYS), exclude_defaults=True)
    idle = [key for key in SELECTION_KEYS if key in changed and not settings.select]
    if idle:
        text = f"rule.{idle[0]} needs rule.select: stepwise, forward, backward or rank. Set that, or remove it."
        raise BadKeys(Problem(("rule", idle[0]), text))
    return own_settings(own) if "iterations" in own else settings  # which lets it go where it is idle


def _checked(kind: type[SectionT], keys: Mapping[str, Any]) -> SectionT:
    try:
        return kind.model_validate(keys)
    except ValidationError as error:
        raise BadKeys(*problems(error, kind, "rule")) from None


def grid_rules(keys: Mapping[str, Any], experiment: Experiment) -> list[Settings]:
    """The distinct candidates, in the grid's order. Until the table's shape is known, `auto` has only its plainest."""
    if experiment.is_automatic:
        _checked(RuleKeys, keys)
        return automatic.offered(keys, automatic.ANY_SHAPE)[:1] or [single_rule(keys)]
    distinct: dict[Any, Settings] = {}
    for own in experiment.combinations():
        candidate = {**keys, **own}
        try:
            settings = own_settings(candidate)
        except ValidationError as error:
            name = ", ".join(f"{key}={shown(value)}" for key, value in own.items())
            key, text = problems(error, settings_class(candidate), "rule")[0]
            from_rule = key[1:] and key[1] not in own
            place = key if from_rule else GRID + key[1:2]
            raise BadKeys(Problem(place, f"experiment.grid, candidate {name}: {text}")) from None
        distinct.setdefault(_hashable(settings.model_dump()), settings)
    if len({settings.incomplete for settings in distinct.values()}) > 1:
        text = "experiment.grid cannot vary incomplete: its candidates would not share their rows. Set rule.incomplete."
        raise BadKeys(Problem((*GRID, "incomplete"), text))
    return list(distinct.values())


def _hashable(value: Any) -> Any:
    if isinstance(value, dict):
        return frozenset((key, _hashable(inner)) for key, inner in value.items())
    return tuple(value) if isinstance(value, list) else value
