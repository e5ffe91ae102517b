"""From densities to verdicts, for every pass alike."""

from collections.abc import Iterator
from dataclasses import dataclass

from discrim_core.arrays import Floats
from discrim_core.model.fitted import NO_FOLD, Fitted
from discrim_core.model.judging import decision_rule, row_typicality
from discrim_core.model.rule import Rule
from discrim_core.model.scoring import Scheme, Scored, Training, score
from discrim_core.stats.decision import Decision
from discrim_core.stats.rows import Index, Rows


@dataclass(frozen=True)
class Verdicts:
    """One candidate's view of some rows, all of one by value and one fold."""

    scored: Scored
    fitted: Fitted
    scheme: Scheme
    known_typicality: Floats | None  # (n,), where the decision rule or the output needs it of every row

    @property
    def fold(self) -> int:
        """The fold that the rule was fitted without."""
        return int(self.scored.rows.fold[0]) if self.scheme == "folds" else NO_FOLD

    @property
    def fold_rule(self) -> Rule:
        """The one that gave the densities. Leave-one-out has none but the whole sample's."""
        scored = self.scored
        if self.fold == NO_FOLD:
            return scored.rule
        return self.fitted.analyses[scored.stratum].family_of(scored.candidate).fold_rules[self.fold]

    def decide(self, out: Floats | None = None) -> Decision:
        return decision_rule(self.scored.rule).decide(self.scored.densities.relative, self.known_typicality, out)

    def decide_neutrally(self) -> Decision | None:
        """The tie-neutral decision, where the method has one."""
        log_density = self.scored.densities.tie_neutral
        if log_density is None:
            return None
        return decision_rule(self.scored.rule).decide(log_density, self.known_typicality)

    def typicality(self, index: Index) -> Floats:
        """Of some of the rows. In cross validation, each is judged by a rule that has not seen it."""
        if self.known_typicality is not None:
            return self.known_typicality[index]
        return row_typicality(self.fold_rule, self.scored.rows[index], self.scored.left_out)


def judge(
    fitted: Fitted,
    rows: Rows,
    scheme: Scheme,
    training: Training | None,
    levels: bool = False,
    typicality: bool = False,
) -> Iterator[Verdicts]:
    """`levels` asks for whole densities and not only their ratios, and `typicality` for that of every row."""
    for scored in score(fitted, rows, scheme, training, levels):
        verdicts = Verdicts(scored, fitted, scheme, None)
        if typicality or scored.rule.settings.atypical:
            verdicts = Verdicts(scored, fitted, scheme, verdicts.typicality(slice(None)))
        yield verdicts
