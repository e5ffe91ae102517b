"""The records of a rule's subclasses."""

from discrim_core.model.rule import Rule
from discrim_core.stats.canonical import Signs

from .figures import vector
from .records.subclasses import Subclass


def subclass_results(rule: Rule, signs: Signs | None) -> list[list[Subclass]] | None:
    """By group, the largest first. `signs` is None where there are no canonical variables."""
    if rule.subclasses is None:
        return None
    means = rule.subclasses.moments.mean
    shares = rule.subclasses.shares.tolist()
    scores = rule.canonical.signed(signs).scores(means)[:, :2] if signs else None
    by_group: list[list[Subclass]] = [[] for _ in rule.groups]
    for k, t in enumerate(rule.subclasses.group.tolist()):
        canonical = None if scores is None else vector(scores[k])
        by_group[t].append(Subclass(share=shares[k], mean=vector(means[k]), canonical=canonical))
    return [sorted(own, key=lambda subclass: -round(subclass.share, 9)) for own in by_group]
