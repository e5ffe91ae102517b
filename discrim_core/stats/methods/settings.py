"""Each method's settings: one frozen class.

The keys of the config's `rule`, their stored form, their wording in a report, and the key by which an experiment's
candidates share work all come from these classes. They lie apart from the densities so that checking a config needs no
NumPy.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from discrim_core import limits
from discrim_core.values import (
    Blend,
    Costs,
    Count,
    Names,
    Number,
    Pool,
    Positive,
    Priors,
    Probability,
    Section,
    Word,
    as_word,
)

Metric = Annotated[Literal["full", "diagonal", "identity"], Word]
Target = Annotated[Literal["variances", "identity"], Word]
Incomplete = Annotated[Literal["drop", "mean", "marginal"], Word]
SelectionMethod = Literal["stepwise", "forward", "backward", "rank"]
KernelShape = Annotated[Literal["uniform", "normal", "epanechnikov", "biweight", "triweight"], Word]

SELECTION_KEYS = ("slentry", "slstay", "include", "max_variables", "if_none")  # which mean nothing without `select`

# What may be asked of a rule besides scoring. To export it is to write it as formulas, in SQL or ONNX.
# An OUTSTAT= table may hold the statistics of a rule that it cannot hold itself.
Use = Literal["leave-one-out", "update", "outstat", "outstat rule", "export"]


@dataclass(frozen=True)
class Traits:
    """How a setting differs from the usual kind, which changes the density and is worded as "key value"."""

    shares_work: bool = False  # candidates that differ in it alone share one evaluation of the density
    beside_model: bool = False  # it acts after the density, so a config may lay it over a saved model
    phrase: str | None = "{key} {value}"  # None where the method's name or the report says it another way
    in_outstat: bool = False  # the rule in an OUTSTAT= table takes it into account, though it changes the density
    rules_out: tuple[Use, ...] = ()  # unless it is at its default
    model_format: int = 2  # the oldest that can hold it, unless format 1 had it

    def allows(self, use: Use) -> bool:
        if use == "outstat rule" and not (self.in_outstat or self.shares_work):
            return False
        return use not in self.rules_out


class Settings(Section):
    """What every method takes."""

    method: Annotated[Literal["normal", "kernel", "knn"], Word, Traits(phrase=None, rules_out=("export",))] = "normal"
    """Normal theory, kernel densities or nearest neighbours."""
    pool: Annotated[Pool, Traits(phrase=None, in_outstat=True)] = "yes"
    """One covariance matrix for all groups, one for each, or as Bartlett's test decides."""
    priors: Annotated[Priors, Traits(shares_work=True, beside_model=True, phrase=None)] = "equal"
    """`equal`, `proportional`, or a positive number for every label."""
    threshold: Annotated[Probability, Traits(shares_work=True, beside_model=True)] = 0.0
    """A row whose largest posterior is below this goes into Other."""
    singular: Annotated[float, Field(gt=0, lt=1), Traits(in_outstat=True)] = 1e-8
    """The criterion for a singular matrix."""
    costs: Annotated[Costs | None, Traits(shares_work=True, beside_model=True, phrase="unequal costs")] = None
    """The cost of each mistake, by true label and then by assigned label. A mistake that is not named costs 1."""
    atypical: Annotated[Probability, Traits(shares_work=True, beside_model=True, rules_out=("export",))] = 0.0
    """A row whose typicality is below this goes into Other."""
    power: Annotated[bool, Traits(phrase="Yeo-Johnson powers", rules_out=("update",), model_format=3)] = False
    """Make each numeric variable more nearly normal, by the power of Yeo and Johnson that suits it best."""
    incomplete: Annotated[
        Incomplete, Traits(beside_model=True, phrase="the {value} for missing values", in_outstat=True, model_format=3)
    ] = "drop"
    """For a row that lacks some variables: `drop` it, fill in each one's `mean`, or score it on the others by their
    `marginal` density."""
    select: Annotated[SelectionMethod | None, Word, Traits(phrase="{value} selection", in_outstat=True)] = None
    """Choose the variables first, as PROC STEPDISC does; or, with `rank`, the `max_variables` of largest F."""
    slentry: Annotated[Probability | None, Traits(in_outstat=True)] = None
    """The significance level for a variable to enter. Default: `slstay`, or else 0.15."""
    slstay: Annotated[Probability | None, Traits(in_outstat=True)] = None
    """The significance level for a variable to stay. Default: `slentry`, or else 0.15."""
    include: Annotated[Names, Traits(phrase="including {value}", in_outstat=True)] = Field(default=[])
    """Variables that selection always keeps."""
    max_variables: Annotated[Count | None, Traits(phrase="at most {value} variables", in_outstat=True)] = None
    """The most variables that selection may keep."""
    if_none: Annotated[Literal["stop", "all"], Word, Traits(phrase=None, in_outstat=True)] = "stop"
    """Where selection keeps no variable: stop, or use them all."""

    @model_validator(mode="after")
    def _selection_keys(self) -> Self:
        if self.max_variables and len(set(self.include)) > self.max_variables:
            raise ValueError("include names more variables than max_variables allows")
        if self.select == "rank" and not self.max_variables:
            raise ValueError("select: rank needs max_variables, the number to keep")
        if self.select == "rank" and (self.slentry, self.slstay) != (None, None):
            raise ValueError("select: rank makes no test, so it takes no slentry or slstay. Remove them")
        return self

    @model_validator(mode="after")
    def _incomplete_rows(self) -> Self:
        if self.incomplete == "marginal" and self.method != "normal":
            raise ValueError(f"incomplete: marginal needs normal theory, and not method {self.method}: set it to mean")
        return self

    def without_priors_of(self, idle: set[str]) -> Self:
        """For labels that have no usable row, and so are no groups."""
        if not idle or not isinstance(self.priors, dict):
            return self
        return self.changed(priors={label: prior for label, prior in self.priors.items() if label not in idle})

    def obstacle(self, use: Use) -> str | None:
        """The setting that rules out this use of the rule, as a config would give it; None where there is none."""
        if use == "outstat rule" and self.blends:
            return f"pool: {_shown(self.pool)}"
        if (use, self.incomplete) in (("update", "mean"), ("export", "marginal")):
            return f"incomplete: {self.incomplete}"
        for key, value in self.model_dump(exclude_defaults=True).items():
            if not self.traits(key).allows(use):
                return f"{key}: {_shown(value)}"
        return None

    @property
    def is_one_normal(self) -> bool:
        """Whether each group's density is one normal, which its mean and a matrix give."""
        return False

    @property
    def n_passes(self) -> int:
        """Those that its fit takes over the rows, besides the one for the moments."""
        return 0

    @property
    def elaborations(self) -> frozenset[str]:
        """What it has that an automatic search accepts only for a clear gain."""
        has = {"powers": self.power, "ranking": self.select == "rank", "subclasses": self.n_passes > 0}
        return frozenset(name for name in has if has[name])

    @property
    def covariance_metric(self) -> str:
        """The part of a covariance matrix that distances use."""
        return "full"

    @property
    def holds_rows(self) -> bool:
        """Whether scoring needs the training rows themselves."""
        return False

    @property
    def counts_votes(self) -> bool:
        """Whether densities are counts, which tie so often that leave-one-out needs a tie-neutral figure."""
        return False

    @property
    def needs_spread(self) -> bool:
        """Whether the densities depend on any variance."""
        return self.covariance_metric != "identity"

    @property
    def is_linear(self) -> bool:
        """Whether the rule is surely linear, and so needs no matrix for each group."""
        return self.is_one_normal and self.pool == "yes"

    @property
    def blends(self) -> bool:
        """Whether each group's matrix lies between its own and the pooled one."""
        return isinstance(self.pool, float)

    @property
    def shrinks(self) -> bool:
        return False

    def is_pooled(self, homogeneity_p_value: float | None) -> bool:
        """Whether all groups use one matrix, given the outcome of Bartlett's test where it was run."""
        return True

    @property
    def given(self) -> dict[str, Any]:
        """The keys of a `rule` section that asks for just this rule."""
        return self.model_dump(exclude_defaults=True)

    def changed(self, **changes: Any) -> Self:
        """A copy with other values, which the caller has checked."""
        return self.model_copy(update=changes)

    def density_key(self, pooled: bool) -> str:
        """Equal for candidates that can share a density. A setting counts unless its traits say that it does not."""
        shared = {key for key in type(self).model_fields if self.traits(key).shares_work}
        values = self.model_dump(exclude=shared)
        if self.pool == "test":
            values["pool"] = "yes" if pooled else "no"
        return json.dumps(values, sort_keys=True)

    @classmethod
    def traits(cls, key: str) -> Traits:
        marks = cls.model_fields[key].metadata
        return next((mark for mark in marks if isinstance(mark, Traits)), Traits())

    @classmethod
    def phrases(cls, values: Mapping[str, Any]) -> dict[str, str]:
        """A phrase for each of these settings that is not at its default."""
        phrases = {}
        for key, field in cls.model_fields.items():
            template = cls.traits(key).phrase
            value = values.get(key, field.default)
            if template and value != field.default:
                phrases[key] = template.format(key=key, value=_shown(value))
        return phrases


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


class _TestedPooling(Settings):
    """For the methods that can give each group a matrix of its own."""

    slpool: Annotated[Probability, Traits(shares_work=True, phrase=None)] = 0.1
    """The significance level of Bartlett's test."""

    def is_pooled(self, homogeneity_p_value: float | None) -> bool:
        if self.pool == "test":
            return homogeneity_p_value is None or homogeneity_p_value >= self.slpool
        return self.pool == "yes"


_SubclassCount = Annotated[int, Field(ge=1, le=limits.SUBCLASSES), Number]
_StepCount = Annotated[int, Field(ge=1, le=limits.ITERATIONS), Number]


class NormalSettings(_TestedPooling):
    """Normal theory: the linear and quadratic rules, and the regularized ones between them."""

    pool: Annotated[Blend, Traits(phrase=None, in_outstat=True)] = "yes"  # type: ignore[assignment]
    """One covariance matrix for all groups, one for each, or as Bartlett's test decides. With `normal`, also a number
    from 0 (`no`) to 1 (`yes`), which blends the two."""
    shrinkage: Annotated[Literal["auto"] | Probability, Word, Traits(phrase=None)] = 0.0
    """How far to shrink each covariance matrix toward `target`: from 0 to 1, or `auto`."""
    target: Annotated[Target, Traits(phrase="the {value} as target", in_outstat=True)] = "variances"
    """What to shrink toward: the pooled variances, so that units do not matter, or the identity."""
    subclasses: Annotated[
        _SubclassCount,
        Traits(phrase="{value} subclasses", rules_out=("leave-one-out", "update", "outstat"), model_format=3),
    ] = 1
    """How many normals each group is a mixture of, at most one for every 10 of its rows."""
    iterations: Annotated[_StepCount, Traits(phrase="{value} iterations", in_outstat=True, model_format=3)] = 5
    """The steps of EM that fit the subclasses. Each is a pass over the rows."""

    @property
    def is_one_normal(self) -> bool:
        return self.subclasses == 1

    @property
    def n_passes(self) -> int:
        return 0 if self.subclasses == 1 else 1 + self.iterations

    @property
    def shrinks(self) -> bool:
        return self.shrinkage != 0


class KernelSettings(_TestedPooling):
    """Kernel densities."""

    metric: Annotated[Metric, Traits(phrase="{value} metric")] = "full"
    """The part of the covariance matrix that kernels and neighbours use."""
    kernel: Annotated[KernelShape, Traits(phrase=None)] = "uniform"
    """The kernel's shape."""
    r: Annotated[Literal["auto"] | Positive, Word, Traits(phrase=None)] = "auto"
    """The kernel's radius: `auto` or a positive number."""

    @property
    def covariance_metric(self) -> str:
        return self.metric

    @property
    def holds_rows(self) -> bool:
        return True

    @property
    def counts_votes(self) -> bool:
        return self.kernel == "uniform"

    @property
    def needs_spread(self) -> bool:
        return self.metric != "identity" or self.r == "auto"


_NeighbourCount = Annotated[int, Field(ge=1, le=limits.NEIGHBOURS), Number]
_NeighbourShare = Annotated[float, Field(gt=0, le=1), Number]


class NeighbourSettings(Settings):
    """Nearest neighbours. One search serves every k up to the largest."""

    metric: Annotated[Metric, Traits(phrase="{value} metric")] = "full"
    """The part of the covariance matrix that kernels and neighbours use."""
    k: Annotated[_NeighbourCount | None, Traits(shares_work=True, phrase=None)] = None
    """The number of neighbours."""
    kprop: Annotated[_NeighbourShare | None, Traits(shares_work=True, phrase=None)] = None
    """The number of neighbours, as a share of the rows."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.k is None) == (self.kprop is None):
            raise ValueError("method knn needs k or kprop, and only one of them")
        if self.pool != "yes":
            raise ValueError("method knn always uses the pooled matrix: remove pool, or set it to yes")
        return self

    @property
    def covariance_metric(self) -> str:
        return self.metric

    @property
    def holds_rows(self) -> bool:
        return True

    @property
    def counts_votes(self) -> bool:
        return True

    def neighbours(self, count: float) -> int:
        """k, among so many training rows."""
        # The nudge keeps 100 × 0.29 from rounding down to 28.
        return self.k or max(1, int(count * (self.kprop or 0) * (1 + 1e-12)))


METHODS: dict[str, type[Settings]] = {"normal": NormalSettings, "kernel": KernelSettings, "knn": NeighbourSettings}


def settings_class(keys: Mapping[str, Any]) -> type[Settings]:
    """The class of the method that the keys name. An unknown method is left for the class to refuse."""
    return METHODS.get(str(as_word(keys.get("method") or "normal")), NormalSettings)


def own_settings(keys: Mapping[str, Any]) -> Settings:
    """Check the named method's keys, and ignore the others', as a grid, the estimator and a saved model all do."""
    kind = settings_class(keys)
    own = {key: value for key, value in keys.items() if key in kind.model_fields and value is not None}
    if not own.get("select"):
        own = {key: value for key, value in own.items() if key not in SELECTION_KEYS}
    elif as_word(own["select"]) == "rank":
        own = {key: value for key, value in own.items() if key not in ("slentry", "slstay")}
    if kind is NeighbourSettings:
        own.pop("pool", None)
    settings = kind.model_validate(own)
    if "iterations" in own and not settings.n_passes:
        return kind.model_validate({key: value for key, value in own.items() if key != "iterations"})
    return settings
