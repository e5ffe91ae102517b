"""The keys that a PROC DISCRIM step stands for. Whatever is not carried over exactly is named in a note."""

import re
from typing import Any

from pydantic import ValidationError

from discrim_core import limits
from discrim_core.config.load import load_config
from discrim_core.config.messages import explain
from discrim_core.config.rule import RuleKeys
from discrim_core.errors import InputError, suggestion

from . import vocabulary
from .catalogue import Catalogue
from .configs import literal
from .language.options import Option, is_quoted, listed_names, options, spelt_out, unquoted
from .language.statements import Statement
from .language.steps import Step
from .language.stop import Stop, shortened
from .option_keys import output_keys, priors_given, rule_keys

_SECTIONS = ("train", "model", "test", "rule", "validate", "output")
_LISTS = (".var", ".id", ".by")
_STAND_INS = {"k": 1, "kprop": 0.1, "r": "auto"}  # for a size that only SAS can resolve
_CHANGES_ROWS = "NOT CARRIED OVER, and it may change the results. Apply it to the data first."


def _with_rest(statement: Statement, rest: str) -> Statement:
    return Statement(statement.line, f"{statement.word} {rest}")


class Translator:
    def __init__(self, name: str, step: Step, earlier: list[Step]) -> None:
        self.name = name
        self.step = step
        self.earlier = earlier
        self.catalogue = Catalogue.after(earlier)
        self.keys: dict[str, Any] = {}  # dotted
        self.given: dict[str, Option] = {}  # by full name
        self.notes: list[str] = []

    def note(self, subject: Option | Statement | str, text: str) -> None:
        line = subject.line if isinstance(subject, Statement) else self.step.head.line
        self.notes.append(f"line {line}: {shortened(subject, 300)}: {text}")

    def refusal(self, text: str) -> InputError:
        return InputError(f"{self.name}, line {self.step.head.line}: {text}")

    def config(self, output: str) -> dict[str, Any]:
        self.keys["output.path"] = output
        for option in options(self.step.head.rest)[1:]:
            self.option(option)
        self.keys |= output_keys(self.given)
        saved_rule = self.data()
        self.method()
        for statement in self.step.body:
            self.statement(statement)
        self.surroundings()
        self.test_defaults(saved_rule)
        if saved_rule:
            self.use_saved_rule()
        elif "train.class" not in self.keys:
            macro = next((statement for statement in self.step.body if statement.word.startswith("%")), None)
            hint = f" Write out what {macro.word} gives." if macro else " Add one, or look for a missing semicolon."
            raise self.refusal(f"the step has no CLASS statement.{hint}")
        config: dict[str, Any] = {}
        for key in sorted(self.keys, key=lambda key: _SECTIONS.index(key.partition(".")[0])):
            section, _, inner = key.partition(".")
            if inner:
                config.setdefault(section, {})[inner] = literal(self.keys[key])
            else:
                config[section] = literal(self.keys[key])
        try:
            load_config(config)
        except InputError as error:
            raise self.refusal(f"the step makes no valid {error}") from None
        return config

    def option(self, option: Option) -> None:
        word = option.name.lower()
        name = vocabulary.option_named(word)
        if name is None:
            cause = "a macro" if word[0] in "&%" else "no option that we know"
            hint = suggestion(word, vocabulary.OPTIONS)
            self.note(option, f"NOT CARRIED OVER: it is {cause}." + (f" {hint}" if hint.endswith("?") else ""))
            return
        if name in self.given and self.given[name].after_name != option.after_name:
            self.note(self.given[name], f"left out, since {option} follows it.")
        self.given[name] = option
        if name in vocabulary.OUTPUT_OPTIONS:
            if difference := vocabulary.OUTPUT_OPTIONS[name].difference:
                self.note(option, f"{difference}.")
            elif option.value is not None or option.inner:
                self.note(option, f"read as {name.upper()}, which takes no value.")

    def data(self) -> bool:
        """Set the paths, and say whether DATA= is a saved rule."""
        if "data" not in self.given:
            self.given["data"] = Option("data", self.catalogue.last or "data", "")
            self.note("no DATA=", "SAS reads the data set that was made last. Check train.path.")
        saved_rule = False
        for name, section in (("data", "train"), ("testdata", "test")):
            option = self.given.get(name)
            if option is None:
                continue
            found = self.catalogue.find(option.value or name)
            self.keys |= {f"{section}.{key}": value for key, value in found.keys.items()}
            for text in found.notes:
                self.note(option._replace(inner=""), text)
            kind = re.search(r"\btype ?= ?(linear|quad|mixed)\b", option.inner, re.IGNORECASE)
            saved_rule |= name == "data" and (found.is_rule or kind is not None)
            if rest := option.inner.replace(kind[0] if kind else "", "").strip():
                self.note(f"{option._replace(inner='')}({rest})", f"the part in brackets is {_CHANGES_ROWS}")
        return saved_rule

    def method(self) -> None:
        given = {name: self.rule_value(name) for name in vocabulary.RULE_OPTIONS if name in self.given}
        try:
            rule = rule_keys(given)
        except Stop as stop:
            raise self.refusal(str(stop)) from None
        for name, stand_in in _STAND_INS.items():
            if name in given and given[name] is None and rule.keys["method"] != "normal":
                rule.keys[name] = stand_in
                self.note(self.given[name], f"{stand_in} only stands in for it. Set rule.{name}.")
        self.keys |= {f"rule.{name}": value for name, value in rule.keys.items()}
        for name in rule.idle:
            self.note(self.given[name], f"left out: method {rule.keys['method']} makes no use of it.")

    def rule_value(self, name: str) -> Any:
        option, words = self.given[name], vocabulary.RULE_OPTIONS[name]
        value = unquoted(option.value or "")
        if re.search("[&%]", value):
            self.note(option, f"NOT CARRIED OVER: only SAS can resolve the macro. Set rule.{name}.")
        elif words:
            if word := spelt_out(value, words, shortest=1):
                return word
            self.note(option, f"NOT CARRIED OVER: it takes {', '.join(words)}. Set rule.{name}.")
        elif value.lower() == "auto":
            self.note(option, "NOT CARRIED OVER: it takes a number.")
        else:
            return self.checked(option, name, value)
        return None

    def checked(self, subject: Option | Statement, name: str, value: Any) -> Any:
        """The value with its type, or None and a note where `rule` would refuse it."""
        try:
            return getattr(RuleKeys.model_validate({name: value}), name)
        except ValidationError as error:
            self.note(subject, f"NOT CARRIED OVER: {explain(error, RuleKeys, 'rule')}")
            return None

    def statement(self, statement: Statement) -> None:
        word = vocabulary.statement_named(statement.word)
        if word == "priors":
            self.priors(statement)
        elif word:
            self.columns(statement, vocabulary.COLUMN_STATEMENTS[word])
        elif statement.word == "where":
            self.note(statement, "NOT CARRIED OVER, and it may change the results. Write it as train.where.")
        elif statement.word in ("format", "attrib"):
            self.note(statement, "NOT CARRIED OVER: SAS groups rows by formatted values, and we by stored ones.")
        elif statement.word in ("libname", "filename", "%let"):  # which may hold a password
            self.note(_with_rest(statement, re.split("[ =]", statement.rest)[0]), "not carried over.")
        elif statement.is_global or statement.word == "label":
            self.note(statement, "not carried over: it is for SAS's own output.")
        elif statement.word.startswith("%") or statement.rest.startswith("&"):
            self.note(statement, "NOT CARRIED OVER: macros are not run. Check the config against what this one does.")
        else:
            self.note(statement, "NOT CARRIED OVER: it is no statement of PROC DISCRIM that we know.")

    def columns(self, statement: Statement, key: str) -> None:
        names, unexplained = listed_names(statement.rest)
        earlier = self.keys.get(key, []) if key.endswith(_LISTS) else []
        if len(earlier) + len(names) > limits.VARIABLES:
            raise self.refusal(f"{statement.word.upper()} names more than {limits.VARIABLES:,} variables, the limit.")
        if key == "train.var" and [name.lower() for name in names] == ["_numeric_"]:
            self.note(statement, "read as every numeric column that has no other role, which is the default.")
            return
        if key == "train.by":
            if any(name.lower() == "notsorted" for name in names):
                self.note(statement, "rows with equal values form one analysis, whether or not they are adjacent.")
            elif any(name.lower() == "descending" for name in names):
                self.note(statement, "DESCENDING is left out: the rows need no order.")
            names = [name for name in names if name.lower() not in ("descending", "notsorted")]
        for item in unexplained:
            self.note(statement, f"{item} is NOT CARRIED OVER: it needs the data or a macro. Write out {key}.")
        if not names:
            self.note(statement, "left out: it names no column.")
        elif key.endswith(_LISTS):
            self.keys[key] = list({name.lower(): name for name in earlier + names}.values())
        else:
            if names[1:] or self.keys.get(key, names[0]) != names[0]:
                self.note(statement, f"{key} takes one column. It is {names[0]}; any other is NOT CARRIED OVER.")
            self.keys[key] = names[0]

    def priors(self, statement: Statement) -> None:
        value: Any = priors_given(statement.rest)
        pairs = value if isinstance(value, list) else []
        if pairs:
            value = {unquoted(label): prior for label, prior in pairs if "&" not in label}
            value = value if len(value) == len(pairs) else None
        if value is None:
            self.note(statement, "NOT CARRIED OVER: it needs EQUAL, PROP or LABEL=NUMBER pairs. Set rule.priors.")
        elif value := self.checked(statement, "priors", value):
            if "rule.priors" in self.keys:
                self.note(statement, "this replaces the PRIORS statement before it.")
            self.keys["rule.priors"] = value
            bare_labels = [label for label, _ in pairs if not is_quoted(label)]
            if any(label != label.upper() for label in bare_labels):
                self.note(statement, "SAS wants quotes round lower-case labels. They are kept as typed: check them.")

    def surroundings(self) -> None:
        """What stands before the step, and yet changes its results."""
        grouping = {name.lower() for name in (self.keys.get("train.class", ""), *self.keys.get("train.by", []))}
        row_limits: dict[str, Statement | None] = {}
        for step in self.earlier:
            for statement in (step.head, *step.body):
                formats = statement.word in ("format", "attrib") and step.head.word == "data"
                if formats and grouping & set(statement.rest.lower().split()):
                    self.note(
                        statement, "SAS groups rows by formatted values, and we by stored ones. Check the labels."
                    )
                for option in options(statement.rest) if statement.word in ("options", "option") else []:
                    if option.name.lower() in ("obs", "firstobs"):
                        is_default = str(option).upper() in ("OBS=MAX", "FIRSTOBS=1")
                        row_limits[option.name.lower()] = None if is_default else _with_rest(statement, str(option))
                if statement.word in ("%inc", "%include"):
                    self.note(statement, "not read. Check that it does not change the data or a macro value.")
        for statement in filter(None, row_limits.values()):
            self.note(statement, _CHANGES_ROWS)

    def test_defaults(self, saved_rule: bool) -> None:
        if "test.path" not in self.keys:
            for key in [key for key in self.keys if key.startswith("test.")]:
                self.note(key.replace(".", "").upper(), "left out: the step has no TESTDATA=.")
                del self.keys[key]
            if saved_rule:
                raise self.refusal("DATA= is a saved rule, and there is no TESTDATA= to score with it. Add one.")
            return
        if "train.freq" in self.keys:
            self.keys.setdefault("test.freq", False)  # SAS counts a test row once, unless TESTFREQ says otherwise
        if "train.by" in self.keys:
            self.note("BY with TESTDATA=", "the test data must hold the BY columns. Each row meets its own rule.")

    def use_saved_rule(self) -> None:
        self.keys["model"] = self.keys.pop("train.path")
        if "train.class" in self.keys and "test.class" not in self.keys:
            self.note("CLASS", "the saved rule names its own class column.")
        kept = ("rule.priors", "rule.threshold")
        for key in list(self.keys):
            if key in kept or not key.startswith(("train.", "rule.", "validate.")):
                continue
            value = self.keys.pop(key)
            if value != "normal" and key != "train.class":
                self.note(f"{key} = {value}", "left out: the saved rule is used whole, without its training rows.")
