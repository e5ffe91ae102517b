"""Every key of the config. YAML scalars arrive as the text that was typed, and get their types here."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from discrim_core import limits
from discrim_core.errors import quoted
from discrim_core.values import (
    Count,
    Grids,
    Name,
    NameOrOff,
    Names,
    Number,
    OneOrMore,
    Pool,
    Positive,
    Priors,
    Probability,
    Section,
    Word,
    as_word,
)

from .editors import for_editors
from .messages import BadKeys, Key, Problem, problems, shown, unknown_key

COMMON_KEYS = {"method", "priors", "threshold", "singular"}
METHOD_KEYS = {
    "normal": COMMON_KEYS | {"pool", "slpool"},
    "kernel": COMMON_KEYS | {"pool", "slpool", "metric", "kernel", "r"},
    "knn": COMMON_KEYS | {"pool", "metric", "k", "kprop"},
}


def _bad(key: Key, text: str) -> BadKeys:
    return BadKeys(Problem(key, text))


class Reading(Section):
    """The keys that overrule a reader's guesses."""

    format: Annotated[Literal["text", "xlsx", "sas7bdat", "xpt", "parquet", "zarr"] | None, Word] = None
    """Default: from the name's ending."""
    sheet: Name | None = None
    """The sheet of a workbook."""
    encoding: Name | None = None
    """Of a text or SAS file, such as utf-8 or cp1252."""
    delimiter: Name | None = None
    """One character, `tab`, or `space` for runs of blanks."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    thousands: Literal[".", ",", " ", "'"] | None = None
    """The mark between thousands."""
    header: Annotated[int, Field(ge=0), Number] | None = None
    """The line of the column names, from 1; 0 where there is none."""
    missing: Names = Field([])
    """More spellings of a missing number."""


class Train(Reading):
    path: Name
    """A file, a store, a glob or an fsspec URL."""
    class_: Name = Field(alias="class")
    """The column that gives each row's group."""
    var: Annotated[list[Name], Field(min_length=1), OneOrMore] | None = None
    """The variables. Default: every numeric column with no other role."""
    id: Names | None = None
    """Columns copied to the outputs."""
    freq: Name | None = None
    """A column that says how many times each row counts."""
    weight: Name | None = None
    """A column that weights means and cross-products, but not counts."""
    by: Names | None = None
    """Columns; each of their values gets a separate analysis."""


class Test(Reading):
    path: Name
    """The rows to classify. Variables are matched by name."""
    class_: NameOrOff = Field(None, alias="class")
    """Default: the training class column, if it is there. `false` for none."""
    freq: NameOrOff = None
    """Default: the training freq column, if it is there. `false` for none."""
    id: Names | None = None
    """Default: those of the training id columns that are there."""
    each: bool = False
    """Every match of the glob is a batch, scored once into an output of its own."""
    settle: Annotated[float, Field(ge=0, le=3600), Number] = 2.0
    """With `each`: the seconds for which a batch must be still before it counts as whole."""


class Rule(Section):
    method: Annotated[Literal["normal", "kernel", "knn"], Word] = "normal"
    """Normal theory, kernel densities or nearest neighbours."""
    pool: Pool = "yes"
    """One covariance matrix for all groups, one for each, or as Bartlett's test decides."""
    slpool: Probability = 0.1
    """The significance level of that test."""
    priors: Priors = "equal"
    """`equal`, `proportional`, or a positive number for every label."""
    threshold: Probability = 0.0
    """A row whose largest posterior is below this goes into Other."""
    singular: Annotated[float, Field(gt=0, lt=1)] = 1e-8
    """The criterion for a singular matrix."""
    metric: Annotated[Literal["full", "diagonal", "identity"], Word] = "full"
    """The part of the covariance matrix that kernels and neighbours use."""
    kernel: Annotated[Literal["uniform", "normal", "epanechnikov", "biweight", "triweight"], Word] = "uniform"
    """The kernel's shape."""
    r: Annotated[Literal["auto"] | Positive, Word] = "auto"
    """The kernel's radius: `auto` or a positive number."""
    k: Annotated[int, Field(ge=1, le=limits.NEIGHBOURS), Number] | None = None
    """The number of neighbours."""
    kprop: Annotated[float, Field(gt=0, le=1), Number] | None = None
    """The number of neighbours, as a share of the rows."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.method == "knn" and (self.k is None) == (self.kprop is None):
            raise ValueError("method knn needs k or kprop, and only one of them")
        if self.method == "knn" and self.pool != "yes":
            raise ValueError("method knn always uses the pooled matrix: remove pool, or set it to yes")
        return self

    @classmethod
    def of_own_keys(cls, keys: dict[str, Any]) -> "Rule":
        """The rule for a grid's candidate or the estimator, both of which ignore other methods' keys."""
        method = as_word(keys.get("method") or "normal")
        own = METHOD_KEYS.get(str(method), set(cls.model_fields))
        foreign = (set(cls.model_fields) - own) | ({"pool"} if method == "knn" else set())
        return cls.model_validate({key: keys[key] for key in keys if key not in foreign and keys[key] is not None})

    def own_keys(self) -> dict[str, Any]:
        return self.model_dump(include=METHOD_KEYS[self.method], exclude_none=True)


class FoldColumn(Section):
    column: Name
    """Each of this column's values is a fold."""


class Validate(Section):
    resubstitution: bool = True
    """Classify the training rows by the rule that they fitted."""
    folds: Annotated[Literal["loo"] | Annotated[int, Field(ge=2, le=limits.FOLDS)] | FoldColumn | None, Word] = None
    """`loo`, a number of folds from 2 to 1000, or {column: NAME}."""
    seed: Annotated[int, Field(ge=0, lt=2**63), Number] = 0
    """Decides the folds and the report's sample."""


GRID = ("experiment", "grid")


class Experiment(Section):
    grid: Grids
    """Keys of `rule`, each with a list of values; or a list of such maps."""

    def combinations(self) -> Iterator[dict[str, Any]]:
        grids = [{key: v if isinstance(v, list) else [v] for key, v in grid.items()} for grid in self.grid]
        size = sum(prod(map(len, grid.values())) for grid in grids)
        if size > limits.CANDIDATES:
            raise _bad(GRID, f"experiment.grid has more than {limits.CANDIDATES:,} candidates, the limit. Use fewer.")
        for grid in grids:
            for key, values in grid.items():
                if key not in Rule.model_fields:
                    raise _bad((*GRID, key), unknown_key((*GRID, key), list(Rule.model_fields)))
                if not values:
                    raise _bad((*GRID, key), f"experiment.grid.{key} is an empty list. Give it a value, or remove it.")
            for combination in product(*grid.values()):
                yield dict(zip(grid, combination, strict=True))


class Output(Section):
    path: Name
    """A folder or an fsspec URL."""
    densities: bool = False
    """Add log densities to the score stores."""
    canonical: bool = False
    """Add canonical scores to the score stores."""
    tables: Annotated[Literal["csv", "parquet"] | None, Word] = None
    """Write the scores as tables too."""
    overwrite: bool = False
    """Object stores only: replace an earlier output."""


class Tls(Section):
    ca_file: Name
    """The certificate authority's file."""
    cert: Name
    """Our certificate's file."""
    key: Name | None = None
    """Our private key's file, unless `cert` holds it."""


class Cluster(Section):
    address: Name | None = None
    """An existing scheduler. Default: a local cluster on loopback."""
    tls: Tls | None = None
    """The files for a tls:// address."""
    class_: Name | None = Field(None, alias="class")
    """A subclass of Dask's Cluster to launch, such as dask_jobqueue.SLURMCluster."""
    arguments: dict[str, Any] = Field({})
    """The arguments of that class."""
    workers: Annotated[int, Field(ge=1, le=10_000), Number] | None = None
    """The number of workers to start, or to wait for. Default: one local thread for each core."""
    processes: bool = False
    """Make the local workers processes, not threads."""
    memory_limit: Name | None = None
    """For each local worker process, such as 2GB."""
    timeout: Positive | None = None
    """Seconds to wait for workers. Default: 30, or 600 for a cluster that we launch by `class`."""
    chunk_rows: Count | None = None
    """Default: from the store's chunks and the memory at hand."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.address and self.class_:
            raise ValueError("give address (a running scheduler) or class (a cluster to launch), not both")
        if self.arguments and not self.class_:
            raise ValueError("arguments needs class, the cluster that takes them")
        if self.tls and not (self.address or "").startswith("tls://"):
            raise ValueError("tls needs an address that starts with tls://")
        if (self.processes or self.memory_limit) and (self.address or self.class_):
            raise ValueError("processes and memory_limit are for the local cluster: remove them, or address or class")
        if self.memory_limit and not self.processes:
            raise ValueError("memory_limit is for worker processes: set processes: true")
        return self


class Schedule(Section):
    cron: Name | None = None
    """Such as "0 2 * * *"."""
    interval: Positive | None = None
    """Seconds between runs, in place of cron."""
    timezone: Name = "UTC"
    """An IANA name, such as Europe/Paris."""

    @model_validator(mode="after")
    def _one_clock(self) -> Self:
        if (self.cron is None) == (self.interval is None):
            raise ValueError("needs cron or interval, and only one of them")
        return self


class Config(Section):
    """A discrim job."""

    train: Train | None = None
    """The rows to fit the rule on."""
    model: Name | None = None
    """In place of train: a saved model.zarr, or a table that SAS saved with OUTSTAT=."""
    test: Test | None = None
    rule: dict[str, Any] = Field({})  # checked by `candidates`, since a grid may complete it
    validation: Validate = Field(default_factory=Validate, alias="validate")
    experiment: Experiment | None = None
    output: Output
    cluster: Cluster = Field(default_factory=lambda: Cluster.model_validate({}))
    schedule: Schedule | None = None
    """Read by `discrim serve`."""

    @model_validator(mode="after")
    def _one_job(self) -> Self:
        if (self.train is None) == (self.model is None):
            raise ValueError("give train (to fit a rule) or model (to score with a saved one), and only one of them")
        for key in self.rule:
            if key not in Rule.model_fields:
                raise _bad(("rule", key), unknown_key(("rule", key), list(Rule.model_fields)))
        if self.model:
            if self.test is None:
                raise _bad(("model",), "model needs test, the rows to score. Add test.path.")
            if fixed := sorted(set(self.rule) - {"priors", "threshold"}):
                text = f"beside model, rule takes only priors and threshold. Remove {quoted(fixed)}."
                raise _bad(("rule", fixed[0]), text)
            if self.experiment or self.validation.folds:
                raise _bad(("model",), "validate.folds and experiment need train, not model. Remove them.")
        if self.experiment and self.validation.folds is None:
            raise _bad(GRID, "an experiment ranks by cross-validated error. Set validate.folds, to 10 or loo.")
        self.candidates()
        return self

    def candidates(self) -> list[Rule]:
        """The distinct rules to try, in the grid's order; with no experiment, the one rule."""
        if self.experiment is None:
            try:
                rule = Rule.model_validate(self.rule)
            except ValidationError as error:
                raise BadKeys(*problems(error, Rule, "rule")) from None
            if foreign := sorted(rule.model_fields_set - METHOD_KEYS[rule.method]):
                text = f"rule: method {rule.method} does not take {quoted(foreign)}. Remove it, or set rule.method."
                raise _bad(("rule", foreign[0]), text)
            return [rule]
        rules: list[Rule] = []
        for keys in self.experiment.combinations():
            try:
                rules.append(Rule.of_own_keys(self.rule | keys))
            except ValidationError as error:
                candidate = ", ".join(f"{key}={shown(value)}" for key, value in keys.items())
                key, text = problems(error, Rule, "rule")[0]
                place = key if key[1:] and key[1] not in keys else GRID + key[1:2]
                raise _bad(place, f"experiment.grid, candidate {candidate}: {text}") from None
        return list({_identity(rule): rule for rule in rules}.values())


def _identity(rule: Rule) -> frozenset[tuple[str, Any]]:
    keys = rule.own_keys().items()
    return frozenset((key, frozenset(value.items()) if isinstance(value, dict) else value) for key, value in keys)


SECTIONS: dict[Key, type[Section]] = {
    (): Config,
    ("train",): Train,
    ("test",): Test,
    ("rule",): Rule,
    ("validate",): Validate,
    ("validate", "folds"): FoldColumn,
    ("experiment",): Experiment,
    ("output",): Output,
    ("cluster",): Cluster,
    ("cluster", "tls"): Tls,
    ("schedule",): Schedule,
}


def keys_of(section: Key) -> list[str]:
    fields = SECTIONS[section].model_fields if section in SECTIONS else {}
    return [field.alias or name for name, field in fields.items()]


def json_schema() -> dict[str, Any]:
    """The config's JSON Schema, for editors."""
    return for_editors(Config.model_json_schema(), Rule.model_json_schema())
