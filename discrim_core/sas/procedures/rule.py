"""The section `rule`, from a step's options and its PRIORS statement."""

from collections.abc import Callable, Sequence

from discrim_core.errors import quoted

from .. import vocabulary
from ..configs import Keys
from ..data.informats import plain_number
from ..language.options import unquoted
from ..language.stop import Stop, shortened
from ..option_keys import priors_given, rule_keys
from .grouping import Grouping
from .request import Request


def discrim_rule(request: Request, note: Callable[[str], None]) -> Keys:
    given: Keys = {}
    for name, words in vocabulary.RULE_OPTIONS.items():
        if name in request.options:
            given[name] = request.word(name, words) if words else request.number(name)
    rule = rule_keys(given)
    for name in rule.idle:
        method = "NORMAL" if rule.keys["method"] == "normal" else "NPAR with " + ("R=" if "r" in rule.keys else "K=")
        note(f"{shortened(request.options[name])} has no effect under METHOD={method}.")
    return rule.keys


def candisc_rule(request: Request) -> Keys:
    return {"singular": request.number("singular")} if "singular" in request.options else {}


def stepdisc_rule(request: Request, variables: Sequence[str]) -> Keys:
    method = request.word("method", ("stepwise", "forward", "backward")) or "stepwise"
    lacking = ["start", "maxstep", "pr2entry", "pr2stay", *(["stop"] if method == "backward" else [])]
    for name in lacking:
        if name in request.options:
            raise Stop(f"we lack {name.upper()}= in {method} selection. Remove it, or steer by SLENTRY= and SLSTAY=.")
    rule: Keys = {"select": method, "if_none": "all"}
    for name in ("slentry", "slstay", "singular"):
        if name in request.options:
            rule[name] = request.number(name)
    if n_included := request.number("include"):
        rule["include"] = list(variables[: int(n_included)])
    if method == "forward" and "stop" in request.options:  # SAS passes over it in stepwise selection
        rule["max_variables"] = most = request.number("stop")
        if (most or 0) < (n_included or 0):
            raise Stop("STOP= is less than INCLUDE=. Raise it.")
    return rule


def priors(request: Request, classes: Grouping) -> Keys:
    if not request.statements["priors"]:
        return {}
    statement = request.statements["priors"][-1]
    given = priors_given(statement.rest)
    if isinstance(given, str):
        return {"priors": given}
    numbers = [plain_number(prior) for _, prior in given or ()]
    if not given or not all(number and number > 0 for number in numbers):
        raise Stop("PRIORS takes EQUAL, PROPORTIONAL, or pairs such as 'a'=0.3 'b'=0.7, each above 0.", statement.line)
    labels = [classes.group_meant(unquoted(label)) for label, _ in given]
    if len(set(labels)) < len(labels):
        named = quoted(classes.sas_labels(labels))
        raise Stop(f"PRIORS names a group twice, among {named}. Remove one.", statement.line)
    return {"priors": dict(zip(labels, numbers, strict=True))}
