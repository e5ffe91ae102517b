"""The keys of a config that a step's options stand for. `discrim sas` and `from-sas` both take them from here."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from discrim_core.stats.methods.settings import METHODS

from .configs import Keys
from .language.options import options, spelt_out
from .language.stop import Stop
from .vocabulary import OUTPUT_OPTIONS

_DEFAULTS = (("pool", "yes"), ("metric", "full"))


class RuleChoice(NamedTuple):
    keys: Keys  # of the section `rule`
    idle: list[str]  # the options that were given, and that this method makes no use of


def rule_keys(given: Mapping[str, object]) -> RuleChoice:
    """From the values of those RULE_OPTIONS that a step has. A value of None is one that could not be read."""
    sizes = [name for name in ("k", "kprop", "r") if name in given]
    asked = given.get("method", "normal")
    method = "normal"
    if asked != "normal" and (asked or sizes):
        if len(sizes) != 1:
            raise Stop("METHOD=NPAR needs one of K=, KPROP= and R=, and only one. Write it in the step.")
        method = "kernel" if sizes == ["r"] else "knn"
    choice = RuleChoice({"method": method}, [])
    for name, value in given.items():
        if name == "method" or value is None:
            continue
        if name in METHODS[method].model_fields and (method, name) != ("knn", "pool"):
            choice.keys[name] = value
        elif (name, value) not in _DEFAULTS:
            choice.idle.append(name)
    return choice


def output_keys(asked: Collection[str]) -> dict[str, str | bool]:
    """The dotted keys of `validate` and `output` for these options."""
    keys: dict[str, str | bool] = {}
    for name in asked:
        keys |= OUTPUT_OPTIONS[name].keys if name in OUTPUT_OPTIONS else {}
    if asking_for("resubstitution", asked):  # NOCLASSIFY does not empty an OUT=
        keys.pop("validate.resubstitution", None)
    return keys


def asking_for(rows: str, asked: Collection[str]) -> list[str]:
    """Those of the options that need the scores of this pass."""
    return [name for name in asked if name in OUTPUT_OPTIONS and OUTPUT_OPTIONS[name].rows == rows]


def priors_given(text: str) -> str | list[tuple[str, str]] | None:
    """What a PRIORS statement says: a word, or each label and prior as typed. None where it is neither."""
    pairs = options(text)
    if len(pairs) == 1 and pairs[0].value is None:
        return spelt_out(pairs[0].name, ("equal", "proportional"), shortest=1)
    if pairs and all(pair.value for pair in pairs):
        return [(pair.name, pair.value or "") for pair in pairs]
    return None
