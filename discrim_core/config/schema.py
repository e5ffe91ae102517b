"""The config as a whole. YAML scalars arrive as the text that was typed, and get their types in the sections."""

from typing import Any, Self

from pydantic import Field, model_validator

from discrim_core.errors import quoted
from discrim_core.stats.methods.settings import Settings
from discrim_core.values import (
    Name,
    Section,
)

from .cluster import Cluster, Tls
from .data import Test, Train
from .database import Database
from .editors import for_editors
from .messages import BadKeys, Key, Problem, unknown_key
from .output import Output
from .rule import BESIDE_MODEL, GRID, Experiment, RuleKeys, grid_rules, is_auto, single_rule
from .schedule import Checks, Schedule
from .validation import FoldColumn, Validate

AUTOMATIC_FOLDS = 10


def _bad(key: Key, text: str) -> BadKeys:
    return BadKeys(Problem(key, text))


class Config(Section):
    """A discrim job."""

    train: Train | None = None
    """The rows to fit the rule on."""
    model: Name | None = None
    """In place of train: a saved model.zarr, or a table that SAS saved with OUTSTAT=."""
    test: Test | None = None
    """The rows to classify."""
    rule: dict[str, Any] = Field({})  # checked by `candidates`, since a grid may complete it
    """The method and its settings."""
    validation: Validate = Field(default_factory=Validate, alias="validate")
    """How to estimate the error."""
    experiment: Experiment | None = None
    """Try several rules on the same folds."""
    output: Output
    """Where to write, and what."""
    cluster: Cluster = Field(default_factory=lambda: Cluster.model_validate({}))
    """Where the passes run."""
    schedule: Schedule | None = None
    """Read by `discrim serve`."""
    checks: Checks | None = None
    """Limits on the test data."""

    @model_validator(mode="before")
    @classmethod
    def _folds_of_automatic_grid(cls, keys: Any) -> Any:
        experiment = keys.get("experiment") if isinstance(keys, dict) else None
        if isinstance(experiment, dict) and is_auto(experiment.get("grid")):
            validation = keys.get("validate") or {}
            if isinstance(validation, dict) and validation.get("folds") is None:
                return keys | {"validate": validation | {"folds": AUTOMATIC_FOLDS}}
        return keys

    @model_validator(mode="after")
    def _one_job(self) -> Self:
        if (self.train is None) == (self.model is None):
            raise ValueError("give train (to fit a rule) or model (to score with a saved one), and only one of them")
        self._check_rule_keys()
        if self.model:
            self._check_beside_model()
        if self.train and self.train.update and self.experiment:
            text = "an experiment needs every row, but train.update has only the new ones. Remove one of the two."
            raise _bad(("train", "update"), text)
        if self.checks:
            self._check_limits(self.checks)
        if self.experiment and self.validation.folds is None:
            raise _bad(GRID, "an experiment ranks by cross-validated error. Set validate.folds, to 10 or loo.")
        for settings in self.candidates():
            if problem := self.conflict(settings):
                raise BadKeys(problem)
        return self

    def conflict(self, settings: Settings) -> Problem | None:
        """What the job asks of this rule, and it cannot give."""
        if self.validation.scheme == "loo" and (obstacle := settings.obstacle("leave-one-out")):
            text = f"a rule with {obstacle} has no leave-one-out. Set validate.folds to 10."
            return Problem(("validate", "folds"), text)
        if self.output.outstat and (obstacle := settings.obstacle("outstat")):
            text = f"SAS's OUTSTAT= has no form for a rule with {obstacle}. Remove output.outstat, and use model.zarr."
            return Problem(("output", "outstat"), text)
        if self.output.reasons and settings.method != "normal":
            text = (
                f"reasons need normal theory, and not method {settings.method}. Remove output.reasons, or use normal."
            )
            return Problem(("output", "reasons"), text)
        return None

    def _check_rule_keys(self) -> None:
        grids = self.experiment.grid if self.experiment else []
        for section, keys in [(("rule",), self.rule), *((GRID, grid) for grid in grids)]:
            for key in keys:
                if key not in RuleKeys.model_fields:
                    raise _bad((*section, key), unknown_key((*section, key), KEYS["rule",], KEYS))

    def _check_beside_model(self) -> None:
        if self.test is None:
            raise _bad(("model",), "model needs test, the rows to score. Add test.path.")
        if fixed := sorted(set(self.rule) - set(BESIDE_MODEL)):
            allowed = f"{', '.join(BESIDE_MODEL[:-1])} and {BESIDE_MODEL[-1]}"
            raise _bad(("rule", fixed[0]), f"beside model, rule takes only {allowed}. Remove {quoted(fixed)}.")
        if self.experiment or self.validation.folds:
            raise _bad(("model",), "validate.folds and experiment need train, not model. Remove them.")

    def _check_limits(self, checks: Checks) -> None:
        if self.test is None and checks.model_dump(exclude_none=True):
            raise _bad(("checks",), "checks are limits on the test data. Add test.path, or remove them.")
        if checks.age and not (self.test and self.test.each):
            text = "checks.age is the age of a feed's newest batch. Set test.each: true, or remove it."
            raise _bad(("checks", "age"), text)

    def candidates(self) -> list[Settings]:
        """The distinct rules to try, in the grid's order; with no experiment, the one rule."""
        return grid_rules(self.rule, self.experiment) if self.experiment else [single_rule(self.rule)]


SECTIONS: dict[Key, type[Section]] = {
    (): Config,
    ("train",): Train,
    ("test",): Test,
    ("rule",): RuleKeys,
    ("validate",): Validate,
    ("validate", "folds"): FoldColumn,
    ("experiment",): Experiment,
    ("output",): Output,
    ("output", "database"): Database,
    ("cluster",): Cluster,
    ("cluster", "tls"): Tls,
    ("schedule",): Schedule,
    ("checks",): Checks,
}


def keys_of(section: Key) -> list[str]:
    fields = SECTIONS[section].model_fields if section in SECTIONS else {}
    return [field.alias or name for name, field in fields.items()]


KEYS = {section: keys_of(section) for section in SECTIONS}


def json_schema() -> dict[str, Any]:
    """The config's JSON Schema, for editors."""
    return for_editors(Config.model_json_schema(), RuleKeys.model_json_schema())
