"""Fits that take passes over the rows, after the one for the moments: those of rules with subclasses.

One pass draws the samples that they start from. Each later pass weighs the rows, and updates the parameters. A pass
serves every by value, candidate and fold.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, quoted
from discrim_core.stats.methods.settings import NormalSettings
from discrim_core.stats.rows import Rows, split
from discrim_core.stats.subclasses import start
from discrim_core.stats.subclasses.parameters import Subclasses
from discrim_core.stats.subclasses.start import Sample
from discrim_core.stats.subclasses.steps import Sharing, SubclassSums, padded_width, subclasses_of

from .fitted import NO_FOLD, Analysis, Fitted
from .rule import Rule, density_of
from .steps.step import Step, Steps

Key = TypeVar("Key")
Summand = TypeVar("Summand", Sample, SubclassSums)

COPIES = 4  # of the sums, that a job holds at once


@dataclass(frozen=True)
class PassSums:
    """What a pass gathers: the first one samples, and each later one sums."""

    samples: dict[tuple[int, int, int], Sample] = field(default_factory=dict)  # by stratum, group and fold
    sums: dict[tuple[int, int], SubclassSums] = field(default_factory=dict)  # by the fit's place, and group

    @classmethod
    def merge(cls, parts: list["PassSums"]) -> "PassSums":
        return cls(_added([part.samples for part in parts]), _added([part.sums for part in parts]))


def _added(parts: list[dict[Key, Summand]]) -> dict[Key, Summand]:
    total: dict[Key, Summand] = {}
    for part in parts:
        for key, summand in part.items():
            total[key] = total[key] + summand if key in total else summand
    return total


@dataclass(frozen=True)
class PendingFit:
    """One family's rule, for the whole sample or a training part."""

    stratum: int
    family: int
    fold: int  # NO_FOLD for the whole sample
    unseen_folds: tuple[int, ...]
    rule: Rule
    sharings: tuple[Sharing | None, ...] = ()  # by group, for the next pass; () once there is to be none
    subclasses: Subclasses | None = None

    @property
    def settings(self) -> NormalSettings:
        assert isinstance(self.rule.settings, NormalSettings)
        return self.rule.settings

    @property
    def sizes(self) -> list[int]:
        """The most subclasses that each group gets."""
        return [start.n_subclasses(self.settings.subclasses, count) for count in self.rule.statistics.moments.count]

    def started(self, samples: Mapping[int, Mapping[int, Sample]]) -> "PendingFit":
        """`samples` are those of its by value, by group and fold."""
        statistics = self.rule.statistics
        deviations = np.sqrt(statistics.variances())
        unit = np.where(deviations > 0, deviations, statistics.scale)

        def sharing(group: int, k: int) -> Sharing | None:
            by_fold = samples.get(group, {})
            parts = [sample for fold, sample in by_fold.items() if fold not in self.unseen_folds]
            if not parts:
                return None
            sample = Sample.merge(parts, k * start.SAMPLED)
            return Sharing.by_nearest(start.centres(self.rule.steps.apply(sample.x), sample.mass, k, unit), unit)

        return replace(self, sharings=tuple(sharing(group, k) for group, k in enumerate(self.sizes)))

    def updated(self, sums: list[SubclassSums | None], n_steps: int) -> "PendingFit":
        """`n_steps` counts the one that gave these sums."""
        subclasses = subclasses_of(sums, self.rule.pooled)
        if n_steps == self.settings.iterations:
            return replace(self, sharings=(), subclasses=subclasses)
        sharings = Sharing.by_likelihood(subclasses, self.rule.covariance.recipe, self.settings.singular)
        return replace(self, sharings=tuple(sharings))


@dataclass(frozen=True)
class Refinement:
    """All of a job's fits that take passes, between two of those."""

    fitted: Fitted
    fits: tuple[PendingFit, ...]
    n_made: int = 0  # passes

    @classmethod
    def of(cls, fitted: Fitted) -> "Refinement":
        fits = []
        for stratum, analysis in enumerate(fitted.analyses):
            for place, family in enumerate(analysis.families):
                for fold, rule in {NO_FOLD: analysis.rules[family.candidates[0]], **family.fold_rules}.items():
                    if rule.takes_passes and rule.subclasses is None:
                        unseen = () if fold == NO_FOLD else fitted.unseen_folds(fold)
                        fits.append(PendingFit(stratum, place, fold, unseen, rule))
        _check_size(fits)
        return cls(fitted, tuple(fits))

    @property
    def n_passes(self) -> int:
        """After so many, every fit is done."""
        return max((fit.settings.n_passes for fit in self.fits), default=0)

    def weigh(self, blocks: Iterable[Rows]) -> PassSums:
        """What the next pass makes of some training rows."""
        return self._shared_out(blocks) if self.n_made else self._sampled(blocks)

    def updated(self, total: PassSums) -> "Refinement":
        samples: dict[int, dict[int, dict[int, Sample]]] = defaultdict(lambda: defaultdict(dict))
        for (stratum, group, fold), sample in total.samples.items():
            samples[stratum][group][fold] = sample
        fits = []
        for place, fit in enumerate(self.fits):
            sums = [total.sums.get((place, group)) for group in range(len(fit.sharings))]
            if not self.n_made:
                fits.append(fit.started(samples[fit.stratum]))
            else:
                fits.append(fit.updated(sums, self.n_made) if sums else fit)
        return replace(self, fits=tuple(fits), n_made=self.n_made + 1)

    def completed(self) -> Fitted:
        """Once every fit has made its steps."""
        by_stratum = defaultdict(list)
        for fit in self.fits:
            by_stratum[fit.stratum].append(fit)
        fitted = self.fitted
        analyses = [_with_subclasses(each, by_stratum[stratum]) for stratum, each in enumerate(fitted.analyses)]
        rules = {value: analysis.rules[0] for value, analysis in zip(fitted.model.rules, analyses, strict=True)}
        return replace(fitted, model=replace(fitted.model, rules=rules), analyses=analyses)

    def _sampled(self, blocks: Iterable[Rows]) -> PassSums:
        size = start.SAMPLED * max(fit.settings.subclasses for fit in self.fits)
        n_folds = len(self.fitted.folds) + 1  # counting NO_FOLD
        total = PassSums()
        for block in blocks:
            keys = start.row_keys(block.x)
            mass = block.freq * block.weight
            places = np.arange(len(block))
            cells = np.where(mass > 0, self._classes(block) * n_folds + (block.fold - NO_FOLD), -1)
            drawn = PassSums()
            for cell, index in split(cells):
                code, fold = divmod(cell, n_folds)
                stratum, group = divmod(code, self._n_groups)
                drawn.samples[stratum, group, fold + NO_FOLD] = Sample.of(keys, block.x, mass, places[index], size)
            total = PassSums.merge([total, drawn])
        return total

    def _shared_out(self, blocks: Iterable[Rows]) -> PassSums:
        """Each row is shared among its own group's subclasses, in every fit that has it."""
        by_stratum = defaultdict(list)
        for place, fit in enumerate(self.fits):
            if fit.sharings:
                by_stratum[fit.stratum].append((place, fit))
        sums: dict[tuple[int, int], SubclassSums] = {}
        for stratum, group, rows in self._by_class(blocks):
            apply = _remembering(rows.x)
            for place, fit in by_stratum[stratum]:
                sharing = fit.sharings[group]
                if sharing is None:
                    continue
                freq = rows.freq
                for fold in fit.unseen_folds:
                    freq = freq * (rows.fold != fold)
                x = apply(fit.rule.steps)
                if (place, group) not in sums:
                    sums[place, group] = SubclassSums.about(sharing.means)
                sums[place, group].add(x, sharing.of_rows(x), freq, rows.weight)
        return PassSums(sums=sums)

    @property
    def _n_groups(self) -> int:
        return len(self.fitted.model.groups)

    def _classes(self, block: Rows) -> Integers:
        """A code for each row's stratum and group; negative for a row that is in no fit."""
        return np.where(self.fitted.is_in_fit(block), block.stratum * np.int64(self._n_groups) + block.group, -1)

    def _by_class(self, blocks: Iterable[Rows]) -> Iterator[tuple[int, int, Rows]]:
        for block in blocks:
            for code, index in split(self._classes(block)):
                yield *divmod(code, self._n_groups), block[index]


def _remembering(x: Floats) -> Callable[[Steps], Floats]:
    """What applies steps to these rows. Folds and candidates share their powers, which are costly, and come first."""

    @lru_cache(maxsize=1)
    def after(first: Step) -> Floats:
        return first.apply(x)

    return lambda steps: Steps(steps.steps[1:]).apply(after(steps.steps[0])) if steps else x


def _with_subclasses(analysis: Analysis, fits: list[PendingFit]) -> Analysis:
    rules = list(analysis.rules)
    families = list(analysis.families)
    for fit in fits:
        assert fit.subclasses
        family = families[fit.family]
        rule = replace(fit.rule, subclasses=fit.subclasses)
        density = density_of([rule])
        if fit.fold == NO_FOLD:
            warnings = list(_about_singular_matrices(rule))
            for candidate in family.candidates:
                own = rules[candidate]
                rules[candidate] = replace(own, subclasses=fit.subclasses, warnings=own.warnings + warnings)
            families[fit.family] = replace(family, whole=density)
        else:
            by_fold = family.by_fold | {fit.fold: density}
            families[fit.family] = replace(family, by_fold=by_fold, fold_rules=family.fold_rules | {fit.fold: rule})
    return replace(analysis, rules=rules, families=families)


def _about_singular_matrices(rule: Rule) -> Iterator[str]:
    assert rule.subclasses
    covariance = rule.mixture.components.covariance
    is_singular = [covariance.whitener(k).is_singular for k in range(covariance.statistics.g)]
    if any(is_singular):
        groups = quoted(rule.groups[t] for t in np.unique(rule.subclasses.group[is_singular]))
        yield (
            f"Subclasses of group {groups} have singular covariance matrices, so quasi inverses are used. Leave out "
            "any variable that is constant, and try pool: 0.3 with shrinkage: 0.01, or fewer subclasses."
        )


def _check_size(fits: list[PendingFit]) -> None:
    numbers = COPIES * sum(sum(fit.sizes) * padded_width(fit.rule.statistics.p) ** 2 for fit in fits)
    if numbers > limits.MOMENTS:
        raise InputError(
            f"The subclasses of all the groups, folds and candidates need {numbers / 2**27:,.1f} GiB for their "
            f"matrices; the limit is {limits.MOMENTS / 2**27:g} GiB. Use fewer subclasses, folds or candidates, or "
            "fewer variables (rule.select)."
        )
