"""The columns of scores. To add one, add its record to `SCORE_COLUMNS`: the stores and the tables follow from that."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.config.output import Output
from discrim_core.engine.rows.encoding import places_among
from discrim_core.io.readers.table import Values
from discrim_core.io.stores.row_store import Column
from discrim_core.io.stores.scores import Heading
from discrim_core.model.model import Model
from discrim_core.model.reasons import NO_REASON
from discrim_core.model.roles import Roles
from discrim_core.model.scoring import Scheme
from discrim_core.stats.decision import NOT_SCORED, OTHER, log_posteriors

from .judged import Chunk, Judged


@dataclass(frozen=True)
class Request:
    """What decides which columns a store has."""

    output: Output
    scheme: Scheme
    roles: Roles  # of the table that is scored


@dataclass(frozen=True)
class ScoreColumn:
    name: str  # of its array
    meaning: str
    wanted: Callable[[Request], object]
    heading: Heading | None  # in the tables; None leaves it out of them
    # One of these two gives its values. Those of `of_scored` may be None, which leaves the fill.
    of_scored: Callable[[Judged], Values | None] | None = None
    of_chunk: Callable[[Chunk, Model], Values] | None = None  # for every row, scored or not
    across: str | None = None  # its second dimension
    dtype: str = "<f8"
    fill: float = np.nan  # what a row holds if it is not scored
    needs: Literal["levels", "typicality"] | None = None  # which are not worked out unless a column asks

    def stored(self, width: int = 0) -> Column:
        """`width` is the length of its second dimension."""
        attributes = {"long_name": self.meaning} | (self.heading.as_attributes() if self.heading else {})
        return Column(self.dtype, self.fill, (self.across, width) if self.across else None, attributes)


def coordinates(model: Model, output: Output) -> dict[str, Values]:
    """The labels along each dimension that a column may run across, or index."""
    return {
        "group": np.array(model.groups, dtype=object),
        "component": np.arange(1, _n_components(model) + 1),
        "rank": np.arange(1, output.reasons + 1),
        "column": np.array(model.roles.predictors, dtype=object),
    }


def _n_components(model: Model) -> int:
    return max(min(rule.statistics.p, rule.statistics.g - 1) for rule in model.rules.values())


def _own_places(judged: Judged) -> Integers | None:
    """Those of the rule's groups among the model's; None where it has them all."""
    model = judged.verdicts.fitted.model
    if len(judged.rule.groups) == len(model.groups):
        return None
    return np.flatnonzero(model.local_groups[judged.verdicts.scored.stratum] >= 0).astype(np.int32)


def _by_group(values: Floats, judged: Judged, absent: float) -> Floats:
    """One by value's columns, at their places among those of all."""
    places = _own_places(judged)
    if places is None:
        return values
    wide = np.full((len(values), len(judged.verdicts.fitted.model.groups)), absent, dtype=float)
    wide[:, places] = values
    return wide


def _actual(chunk: Chunk, model: Model) -> Values:
    assert chunk.labels
    return places_among(chunk.labels.texts, model.groups).take(chunk.labels.codes)


def _into(judged: Judged) -> Values:
    places = _own_places(judged)
    return judged.decision.into if places is None else np.append(places, OTHER)[judged.decision.into]


def _posterior(judged: Judged) -> Values:
    posterior = _by_group(judged.decision.posterior, judged, absent=0)
    if posterior is not judged.decision.posterior:
        posterior[np.isnan(judged.decision.confidence)] = np.nan
    return posterior


def _canonical(judged: Judged) -> Values | None:
    rule = judged.rule
    if not rule.canonical.is_defined:
        return None
    scores = rule.canonical.signed(judged.purpose.output.signs).scores(rule.steps.apply(judged.rows.x))
    n_lacking = _n_components(judged.verdicts.fitted.model) - scores.shape[1]
    return np.pad(scores, [(0, 0), (0, n_lacking)], constant_values=np.nan) if n_lacking else scores


_IN_THE_TABLES_ORDER = [
    ScoreColumn(
        "actual",
        "index into group of the row's own class; -1 none, or unknown",
        wanted=lambda request: request.roles.class_,
        heading=Heading("actual", labels="group"),
        of_chunk=_actual,
        dtype="<i4",
        fill=-1,
    ),
    ScoreColumn(
        "freq",
        "how many times the row counts",
        wanted=lambda request: request.roles.class_ and request.roles.freq,
        heading=None,
        of_chunk=lambda chunk, model: chunk.rows.freq,
    ),
    ScoreColumn(
        "into",
        "index into group; -1 Other; -2 not scored",
        wanted=lambda request: True,
        heading=Heading("into", labels="group", other=True),
        of_scored=_into,
        dtype="<i4",
        fill=NOT_SCORED,
    ),
    ScoreColumn(
        "fold",
        "fold, from 0; -1 in no fold",
        wanted=lambda request: request.scheme == "folds",
        heading=Heading("fold"),
        of_chunk=lambda chunk, model: chunk.rows.fold,
        dtype="<i4",
        fill=-1,
    ),
    ScoreColumn(
        "posterior",
        "posterior probability",
        wanted=lambda request: request.output.posteriors,
        heading=Heading("posterior_{}"),
        of_scored=_posterior,
        across="group",
    ),
    ScoreColumn(
        "log_posterior",
        "natural logarithm of the posterior probability",
        wanted=lambda request: False,  # the estimator asks for it by name
        heading=None,
        of_scored=lambda judged: _by_group(log_posteriors(judged.log_density, judged.rule.priors), judged, -np.inf),
        across="group",
    ),
    ScoreColumn(
        "log_density",
        "natural logarithm of the density",
        wanted=lambda request: request.output.densities,
        heading=Heading("log_density_{}"),
        of_scored=lambda judged: _by_group(judged.verdicts.scored.densities.whole(), judged, absent=-np.inf),
        across="group",
        needs="levels",
    ),
    ScoreColumn(
        "canonical",
        "canonical score",
        wanted=lambda request: request.output.canonical,
        heading=Heading("canonical_{}"),
        of_scored=_canonical,
        across="component",
    ),
    ScoreColumn(
        "typicality",
        "typicality, the largest for any group",
        wanted=lambda request: request.output.typicality,
        heading=Heading("typicality"),
        of_scored=lambda judged: judged.verdicts.typicality(slice(None)),
        needs="typicality",
    ),
    ScoreColumn(
        "reason",
        "index into column of those that most favoured the assigned group; -1 none",
        wanted=lambda request: request.output.reasons,
        heading=Heading("reason_{}", labels="column"),
        of_scored=lambda judged: judged.reasons.column if judged.reasons else None,
        across="rank",
        dtype="<i4",
        fill=NO_REASON,
    ),
    ScoreColumn(
        "reason_weight",
        "what the reason adds to the log odds against the likeliest other group",
        wanted=lambda request: request.output.reasons,
        heading=Heading("reason_{}_weight", beside="reason"),
        of_scored=lambda judged: judged.reasons.weight if judged.reasons else None,
        across="rank",
    ),
]
SCORE_COLUMNS = {column.name: column for column in _IN_THE_TABLES_ORDER}


def stored_columns(request: Request, labels: dict[str, Values]) -> dict[str, Column]:
    """The arrays of a store, given its `coordinates`."""
    wanted = [column for column in SCORE_COLUMNS.values() if column.wanted(request)]
    return {column.name: column.stored(len(labels[column.across]) if column.across else 0) for column in wanted}
