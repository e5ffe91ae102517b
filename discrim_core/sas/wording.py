"""A job's messages in the program's words: its options, statements and data sets, and not our keys and files."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from discrim_core.config.data import Reading, Test, Train
from discrim_core.config.output import Output
from discrim_core.config.rule import RuleKeys
from discrim_core.results.records.codec import as_dict
from discrim_core.results.records.job import Results

from . import vocabulary

_WORDS = {
    **{key: word.upper() for word, key in vocabulary.COLUMN_STATEMENTS.items()},
    **{f"rule.{name}": f"{name.upper()}=" for name in (*vocabulary.RULE_OPTIONS, "slentry", "slstay", "include")},
    "rule.max_variables": "STOP=",
    "rule.priors": "PRIORS",
    "train.drop": "VAR",
    "train.where": "WHERE",
    "train.path": "DATA=",
    "test.path": "TESTDATA=",
    "output.path": "--output",
}
_PHRASES = {
    "pool: test": "POOL=TEST",
    "Set pool to yes": "Write POOL=YES",
    "in var.": "in VAR.",
    "a freq below": "a FREQ below",
    "'auto' or a number": "a number",
    "a var, by or fold column": "a VAR or BY variable",
    "by value": "BY value",
}
_FIELDS = {*Train.model_fields, *Test.model_fields, *RuleKeys.model_fields, *Output.model_fields, "folds", "chunk_rows"}
_KEY_NAMES = "|".join(sorted({*_FIELDS, *(key.partition(".")[2] for key in _WORDS)}))
_KEY = re.compile(rf"(?<![\w./\\'])(?:train|test|rule|output|validate|cluster)\.(?:{_KEY_NAMES})\b(?!')")
_READING_KEYS = "|".join(Reading.model_fields)
# Advice that only a config can follow.
_BARE_KEY = re.compile(rf"\b(the key|[Ss]et) ({_READING_KEYS})\b|\b(shrinkage|pool|select|header|folds): \w")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_ASIDES = re.compile(r" \(key: \w+\)|^config: ")
_MESSAGES = ("warnings", "notes", "skipped", "undefined")  # the keys of results.json that hold them


def in_sas_words(message: str, names: Mapping[str, str] | None = None) -> str:
    """`names` gives the program's own word for each path or label that the job was given in its place."""
    for ours in sorted(names or (), key=len, reverse=True):
        message = message.replace(ours, (names or {})[ours])
    message = _KEY.sub(lambda key: _WORDS.get(key[0], key[0]), _ASIDES.sub("", message))
    for ours, theirs in _PHRASES.items():
        message = message.replace(ours, theirs)
    finding, *advice = _SENTENCE_END.split(message)
    return " ".join([finding, *filter(None, map(_without_keys, advice))])


def _without_keys(sentence: str) -> str:
    """Of "Do this, or set that key.", what a program can do."""
    choices = sentence.removesuffix(".").split(", or ")
    kept = [choice for choice in choices if not (_KEY.search(choice) or _BARE_KEY.search(choice))]
    if len(kept) == len(choices):
        return sentence
    text = ", or ".join(kept)
    return f"{text[0].upper()}{text[1:]}." if text else ""


def reworded(results: Results, files: Mapping[str, str], labels: Mapping[str, str]) -> Results:
    """Labels and messages lie all through a job's results, so it is their plain form that is walked.

    `files` and `labels` are as `names` above.
    """
    names = {**files, **labels}

    def changed(value: Any, is_message: bool) -> Any:
        if isinstance(value, str):
            return in_sas_words(value, names) if is_message else labels.get(value, value)
        if isinstance(value, dict):
            return {
                labels.get(key, key): changed(inner, is_message or key in _MESSAGES) for key, inner in value.items()
            }
        if isinstance(value, list) and value and not isinstance(value[0], int | float):  # figures are passed over
            return [changed(item, is_message) for item in value]
        return value

    plain = changed(as_dict(replace(results, run=None)), False)
    return replace(Results.of(plain), run=results.run)
