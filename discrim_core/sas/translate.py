"""A PROC DISCRIM step as a config. Whatever is not carried over exactly is named in a note."""

import os
import re
import textwrap
from dataclasses import dataclass
from typing import Any

import yaml
from pydantic import ValidationError

from discrim_core import limits
from discrim_core.config.document import as_windows_text, read_text
from discrim_core.config.load import load_config
from discrim_core.config.messages import explain
from discrim_core.config.rule import RuleKeys
from discrim_core.errors import InputError, printable, redact, suggestion
from discrim_core.stats.methods.settings import METHODS

from . import syntax, vocabulary
from .datasets import Catalogue, is_global
from .syntax import Option, Statement, Step, spelt_out, unquoted

_SECTIONS = ("train", "model", "test", "rule", "validate", "output")
_LISTS = (".var", ".id", ".by")
_PASSWORD = re.compile(
    r"""\b(pw|read|write|alter|encryptkey|pass\w{0,4}) ?= ?('[^']*'|"[^"]*"|[^\s)]+)""", re.IGNORECASE
)
_CHANGES_ROWS = "NOT CARRIED OVER, and it may change the results. Apply it to the data first."


@dataclass(frozen=True)
class Translation:
    yaml: str
    notes: list[str]  # they head the YAML too, as comments


def from_sas(path: str, step: int | None = None) -> Translation:
    """Translate one PROC DISCRIM step of a program: the first, unless `step` counts to another from 1."""
    name = printable(os.fsdecode(path))
    # Comments come in every code page. Read as Windows-1252, any of them can at least be passed over.
    steps = syntax.steps(as_windows_text(read_text(path, "SAS program", limits.SAS_PROGRAM_BYTES)), name)
    ours = [index for index, found in enumerate(steps) if found.procedure == "discrim"]
    if not ours:
        raise InputError(f"{name} has no PROC DISCRIM step outside comments and quotes. Check that each is closed.")
    lines = ", ".join(str(steps[index].head.line) for index in ours[:40])
    if step is not None and not 1 <= step <= len(ours):
        raise InputError(f"{name} has no step {step}. Choose from 1 to {len(ours)}: PROC DISCRIM is at line {lines}.")
    chosen = ours[(step or 1) - 1]
    translator = _Translator(name, steps[chosen], steps[:chosen])
    if step is None and len(ours) > 1:
        translator.notes.append(f"This is the first of {len(ours)} steps (lines {lines}). Choose another with --step.")
    stem = re.sub(r"[^\w-]+", "-", os.path.splitext(os.path.basename(path))[0])
    config = translator.config(f"out/{stem}" + (f"-{step or 1}" if len(ours) > 1 else ""))
    notes = [printable(redact(_PASSWORD.sub(r"\1=***", note))) for note in dict.fromkeys(translator.notes)]
    title = f"From the PROC DISCRIM step at line {steps[chosen].head.line} of {os.path.basename(name)}."
    comments = [
        line
        for note in (title, *notes)
        for line in textwrap.wrap(note, 116, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    ]
    head = yaml.reader.Reader.NON_PRINTABLE.sub("?", "".join(f"# {line}\n" for line in comments))
    return Translation(head + yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=116), notes)


class _Dumper(yaml.SafeDumper):
    """Sections as blocks, and lists of names on a line."""


_Dumper.add_representer(list, lambda dumper, names: dumper.represent_sequence("tag:yaml.org,2002:seq", names, True))


def _literal(value: Any) -> Any:
    """The value with any ${ made plain text, which the loader would take for the environment."""
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return value.replace("${", "$${") if isinstance(value, str) else value


class _Translator:
    def __init__(self, name: str, step: Step, earlier: list[Step]) -> None:
        self.name, self.step, self.earlier = name, step, earlier
        self.catalogue = Catalogue.after(earlier)
        self.keys: dict[str, Any] = {}  # dotted
        self.given: dict[str, Option] = {}  # by full name
        self.notes: list[str] = []

    def note(self, subject: Option | Statement | str, text: str) -> None:
        line = subject.line if isinstance(subject, Statement) else self.step.head.line
        shown = " ".join(str(subject)[:2000].split())
        self.notes.append(f"line {line}: {shown if len(shown) <= 300 else shown[:297] + '...'}: {text}")

    def refusal(self, text: str) -> InputError:
        return InputError(f"{self.name}, line {self.step.head.line}: {text}")

    def config(self, output: str) -> dict[str, Any]:
        self.keys["output.path"] = output
        for option in syntax.options(self.step.head.rest)[1:]:
            self.option(option)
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
            value = _literal(self.keys[key])
            config[section] = config.get(section, {}) | {inner: value} if inner else value
        try:
            load_config(config)
        except InputError as error:
            raise self.refusal(f"the step makes no valid {error}") from None
        return config

    def option(self, option: Option) -> None:
        word = option.name.lower()
        name = vocabulary.OPTION_SYNONYMS.get(word) or spelt_out(word, [*vocabulary.OPTIONS, "mahalanobis"])
        if name is None:
            cause = "a macro" if word[0] in "&%" else "no option that we know"
            hint = suggestion(word, vocabulary.OPTIONS)
            self.note(option, f"NOT CARRIED OVER: it is {cause}." + (f" {hint}" if hint.endswith("?") else ""))
            return
        name = vocabulary.OPTION_SYNONYMS.get(name, name)
        if name in self.given and self.given[name][1:] != option[1:]:
            self.note(self.given[name], f"left out, since {option} follows it.")
        self.given[name] = option
        if name in vocabulary.OUTPUT_OPTIONS:
            keys, difference = vocabulary.OUTPUT_OPTIONS[name]
            self.keys |= keys
            if difference:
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
            if (option := self.given.get(name)) is None:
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
        rule = {name: self.rule_value(name) for name in vocabulary.RULE_OPTIONS if name in self.given}
        sizes = [name for name in ("k", "kprop", "r") if name in rule]
        if rule.get("method") in ("npar", "nonparametric") or (sizes and "method" in rule and rule["method"] is None):
            if len(sizes) != 1:
                raise self.refusal("METHOD=NPAR needs one of K=, KPROP= and R=, and only one. Write it in the step.")
            rule["method"] = "kernel" if sizes == ["r"] else "knn"
            if rule[sizes[0]] is None:
                rule[sizes[0]] = {"k": 1, "kprop": 0.1, "r": "auto"}[sizes[0]]
                self.note(self.given[sizes[0]], f"{rule[sizes[0]]} only stands in for it. Set rule.{sizes[0]}.")
        else:
            rule["method"] = "normal"
        for name in ("method", *rule):
            if rule[name] is None:
                continue
            if name in METHODS[rule["method"]].model_fields and (rule["method"], name) != ("knn", "pool"):
                self.keys[f"rule.{name}"] = rule[name]
            elif (name, rule[name]) not in (("pool", "yes"), ("metric", "full")):
                self.note(self.given[name], f"left out: method {rule['method']} makes no use of it.")

    def rule_value(self, name: str) -> Any:
        option, words = self.given[name], vocabulary.RULE_OPTIONS[name]
        value = unquoted(option.value or "")
        if re.search("[&%]", value):
            self.note(option, f"NOT CARRIED OVER: only SAS can resolve the macro. Set rule.{name}.")
        elif words:
            if word := spelt_out(value, words, shortest=1):
                return word
            self.note(option, f"NOT CARRIED OVER: it takes {', '.join(words)}. Set rule.{name}.")
        elif (number := self.checked(option, name, value)) != "auto":
            return number
        else:
            self.note(option, "NOT CARRIED OVER: it takes a number.")
        return None

    def checked(self, subject: Option | Statement, name: str, value: Any) -> Any:
        """The value with its type, or None and a note where `rule` would refuse it."""
        try:
            return getattr(RuleKeys.model_validate({name: value}), name)
        except ValidationError as error:
            self.note(subject, f"NOT CARRIED OVER: {explain(error, RuleKeys, 'rule')}")
            return None

    def statement(self, statement: Statement) -> None:
        word = spelt_out(statement.word, [*vocabulary.STATEMENTS, *vocabulary.STATEMENT_SYNONYMS])
        # A short form such as `clas` starts both a word and its synonym.
        word = word or spelt_out(statement.word, vocabulary.STATEMENTS)
        word = vocabulary.STATEMENT_SYNONYMS.get(word or "", word)
        if word == "priors":
            self.priors(statement)
        elif word:
            self.columns(statement, vocabulary.COLUMN_STATEMENTS[word])
        elif statement.word == "where":
            self.note(statement, _CHANGES_ROWS)
        elif statement.word in ("format", "attrib"):
            self.note(statement, "NOT CARRIED OVER: SAS groups rows by formatted values, and we by stored ones.")
        elif statement.word in ("libname", "filename", "%let"):  # which may hold a password
            self.note(statement._replace(rest=re.split("[ =]", statement.rest)[0]), "not carried over.")
        elif is_global(statement) or statement.word == "label":
            self.note(statement, "not carried over: it is for SAS's own output.")
        elif statement.word.startswith("%") or statement.rest.startswith("&"):
            self.note(statement, "NOT CARRIED OVER: macros are not run. Check the config against what this one does.")
        else:
            self.note(statement, "NOT CARRIED OVER: it is no statement of PROC DISCRIM that we know.")

    def columns(self, statement: Statement, key: str) -> None:
        names, unexplained = syntax.names(statement.rest)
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
        pairs = syntax.options(statement.rest)
        value: Any = None
        if len(pairs) == 1 and pairs[0].value is None:
            value = spelt_out(pairs[0].name, ("equal", "proportional"), shortest=1)
        elif pairs and all(pair.value and "&" not in pair.name for pair in pairs):
            value = {unquoted(pair.name): pair.value for pair in pairs}
            value = value if len(value) == len(pairs) else None
        if value is None:
            self.note(statement, "NOT CARRIED OVER: it needs EQUAL, PROP or LABEL=NUMBER pairs. Set rule.priors.")
        elif value := self.checked(statement, "priors", value):
            if "rule.priors" in self.keys:
                self.note(statement, "this replaces the PRIORS statement before it.")
            self.keys["rule.priors"] = value
            if any(p.value and not syntax.is_quoted(p.name) and p.name != p.name.upper() for p in pairs):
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
                for option in syntax.options(statement.rest) if statement.word in ("options", "option") else []:
                    if option.name.lower() in ("obs", "firstobs"):
                        is_default = str(option).upper() in ("OBS=MAX", "FIRSTOBS=1")
                        row_limits[option.name.lower()] = None if is_default else statement._replace(rest=str(option))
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
        for key in [key for key in self.keys if key.startswith(("train.", "rule.", "validate.")) and key not in kept]:
            if (value := self.keys.pop(key)) != "normal" and key != "train.class":
                self.note(f"{key} = {value}", "left out: the saved rule is used whole, without its training rows.")
