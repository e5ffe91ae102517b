"""Adding rows to a fitted model by merging moments, so that the old rows are not needed."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.errors import InputError, quoted
from discrim_core.stats.accumulator import Form
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.moments import Moments
from discrim_core.stats.rows import Rows

from .extent import Extent, choose_form
from .model import Model
from .roles import ByValue, Roles
from .rule import Rule
from .steps.categories import MoreLevels

SIGNATURE_BITS = 28  # of each figure. The rest may differ with the rows' order


def with_levels(earlier: Model, roles: Roles) -> Model:
    """The saved model's moments, in the variables of an update whose rows may have brought new levels."""
    if earlier.roles.levels == roles.levels:
        return earlier
    more = MoreLevels(earlier.roles.categories, roles.categories)
    rules = {}
    for value, rule in earlier.rules.items():
        statistics = GroupStatistics(more.map_moments(rule.statistics.moments), rule.settings.singular)
        rules[value] = replace(rule, statistics=statistics)
    return replace(earlier, rules=rules)


def earlier_moments(rule: Rule, groups: list[str]) -> Moments:
    """A saved rule's moments, among groups that may have gained some."""
    place = {label: t for t, label in enumerate(groups)}
    places = np.array([place[label] for label in rule.groups])
    return rule.statistics.moments.regrouped(places, len(groups))


def merged_moments(earlier: Moments, later: Moments, candidates: Sequence[Settings]) -> Moments:
    """Moments that are kept as rows become matrices once those are the smaller form."""
    merged = earlier + later
    form = Form.of(merged)
    if not form.keeps_rows:
        return merged
    extent = Extent(int(merged.n_rows.sum()), merged.p, len(merged))
    best = choose_form(extent, candidates, matrices=form is Form.ROWS_FOR_MATRICES, source="The rows together")
    if best.keeps_rows:
        return merged
    return merged.as_pooled() if best is Form.POOLED else merged.as_matrices()


def regrouped_rows(rows: Rows, places: Integers) -> Rows:
    """Group t becomes group places[t]."""
    return replace(rows, group=np.append(places, -1).astype(np.int32).take(rows.group))


def continued(model: Model, earlier: Model, added: Mapping[ByValue, Moments], source: str) -> Model:
    """The updated model, with what it takes over from the earlier one. `added` are the new rows' moments."""
    whole = {value: rule.statistics.moments for value, rule in earlier.rules.items()}
    held = (*earlier.inputs, sample_signature(earlier, whole))
    signature = sample_signature(model, added)
    if signature in held or _first_signature(added.values()) in held:
        raise InputError(
            f"{source}: the saved model already holds these very rows, which would count twice. Give train.path the "
            "new data alone."
        )
    return replace(
        model,
        skipped=earlier.skipped | model.skipped,
        inputs=tuple(dict.fromkeys([*held, signature, *model.inputs])),
    )


def refuse_skipped(values: Iterable[ByValue], earlier: Model, source: str) -> None:
    lost = [", ".join(value) for value in values if value in earlier.skipped]
    if lost:
        raise InputError(
            f"{source}: the saved model had no rule for the by value {quoted(lost)}, and kept nothing of its rows. Fit "
            "the rule again on all the rows, or leave that value out with train.where."
        )


def about_update(n_added: int, earlier: Model) -> str:
    n_earlier = sum(n_rows_of(rule) for rule in earlier.rules.values())
    return (
        f"{n_added:,} new rows are added to the saved model's {n_earlier:,}. The rule, its counts, means, matrices and "
        "tests cover all of them. The error rates, the scores and the plots cover only the new rows."
    )


def n_rows_of(rule: Rule) -> int:
    return int(rule.statistics.moments.n_rows.sum())


def sample_signature(model: Model, parts: Mapping[ByValue, Moments]) -> str:
    """Equal for the same rows, in whatever file, order or chunks they came. It needs only what every model stores."""
    digests = []
    for value, moments in parts.items():
        deviations = np.sqrt(moments.squares() / moments.weight_sum[:, None].clip(min=1e-300))
        for t in np.flatnonzero(moments.count).tolist():
            # A mean near 0 is all rounding, so it is taken with its deviation. No decimal times π lies on a boundary.
            figures = np.concatenate([moments.count[t : t + 1], deviations[t], moments.mean[t] + np.e * deviations[t]])
            mantissas, exponents = np.frexp(np.pi * figures)
            rounded = [np.rint(mantissas * 2**SIGNATURE_BITS).astype(int).tolist(), exponents.tolist()]
            digests.append(_digest(ascii([value, model.rules[value].groups[t], rounded])))
    return f"moments {_digest(' '.join(sorted(digests)))}"


def _first_signature(parts: Iterable[Moments]) -> str | None:
    """As the first release made it. None for rows with no spread, which it could not tell apart."""
    count = 0.0
    sizes = 0.0
    squares = 0.0
    for moments in parts:
        count += moments.count.sum()
        sizes += moments.count @ np.abs(moments.mean).sum(axis=1)
        squares += np.sqrt(moments.squares()).sum()
    return f"rows {_digest(f'{count:.15g} {sizes:.8e} {squares:.8e}')}" if squares else None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
