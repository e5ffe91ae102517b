"""A DISCRIM, STEPDISC or CANDISC step as a job, and the data sets that it leaves for later steps."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from discrim_core.config.output import LISTING_OPTIONS
from discrim_core.errors import quoted

from ..configs import Config, Keys
from ..data.dataset import DataSet, Value, Variable
from ..data.library import Library
from ..data.selecting import Selection, meeting_where
from ..language.options import Option
from ..language.stop import Stop
from .columns import Columns, file_keys, labels_of, named_by, one_named_by, with_formats
from .request import Request
from .rule import candisc_rule, discrim_rule, priors, stepdisc_rule
from .scores import SCORED, ScoreLayout, with_scores

_NEED_LEAVE_ONE_OUT = {"crossvalidate", "crosslist", "crosslisterr", "outcross"}
_NEED_RESUBSTITUTION = {"out", "outd", "list", "listerr"}
_NEED_CANONICAL = {"canonical", "ncan", "canprefix"}
_NEED_TEST_DATA = {"testout", "testoutd"}


class ProcedureRun:
    """`folder` is the job's output. Data sets that are in no file are copied to `copies`."""

    def __init__(self, request: Request, library: Library, folder: Path, copies: Path) -> None:
        self.request = request
        self.library = library
        self.folder = folder
        self.copies = copies
        self.asked = set(request.options)
        self.is_discrim = request.procedure == "discrim"
        given = library.selected(request.options.get("data", Option("data", "_last_")))
        self.data = with_formats(meeting_where(given, request.statements["where"], library.formats), request)
        self.is_saved_rule = _holds_a_rule(self.data)
        self.test: DataSet | None = None
        if "testdata" in request.options:
            self.test = with_formats(library.selected(request.options["testdata"]), request)
            if request.statements["where"]:
                library.note("WHERE applies to DATA= alone. For TESTDATA=, write (WHERE=(…)) after its name.")
        elif self.asked & _NEED_TEST_DATA:
            raise Stop("TESTOUT= and TESTOUTD= need TESTDATA=. Add it.")

    def config(self) -> Config:
        config = self._scoring_config() if self.is_saved_rule else self._fitting_config()
        output: Keys = {"path": str(self.folder), "listing": self._listing(), "signs": "sas"}
        wanted = {
            "canonical": self._canonical_prefix is not None and self.asked & set(SCORED),
            "densities": self.asked & {"outd", "testoutd"},
            "outstat": self.is_discrim and "outstat" in self.asked,
        }
        output |= {key: True for key, is_wanted in wanted.items() if is_wanted}
        if self.asked & set(SCORED):
            output["tables"] = "csv"
        return {name: section for name, section in {**config, "output": output}.items() if section}

    def _fitting_config(self) -> Config:
        request = self.request
        columns = Columns.of(request, self.data)
        config: Config = {"train": self._file(self.data, [columns.class_, *columns.by], "data") | columns.keys}
        if self.test:
            config["test"] = self._test_keys(self.test, columns.class_, columns.by)
        if self.is_discrim:
            config["rule"] = discrim_rule(request, self.library.note) | priors(request, self._groups)
        else:
            is_stepdisc = request.procedure == "stepdisc"
            config["rule"] = stepdisc_rule(request, columns.variables) if is_stepdisc else candisc_rule(request)
        validate: Keys = {"folds": "loo"} if self.asked & _NEED_LEAVE_ONE_OUT else {}
        if not self.asked & _NEED_RESUBSTITUTION and ("noclassify" in self.asked or not self.is_discrim):
            validate["resubstitution"] = False
        return config | {"validate": validate}

    def _scoring_config(self) -> Config:
        """DATA= is what an earlier OUTSTAT= saved."""
        if self.test is None:
            raise Stop("DATA= is a saved rule, and there is no TESTDATA= to score with it. Add one.")
        if needing_rows := self.asked & (_NEED_LEAVE_ONE_OUT | _NEED_RESUBSTITUTION):
            raise Stop(f"{min(needing_rows).upper()} needs the training rows, and DATA= is a saved rule. Remove it.")
        if discrim_rule(self.request, self.library.note)["method"] != "normal":
            raise Stop("METHOD=NPAR needs the training rows, and DATA= is a saved rule. Name the rows.")
        *by, class_ = (variable.name for variable in self.data.variables[: self.data.place("_TYPE_")])
        saved = [variable.name for variable in self.data.variables[self.data.place("_NAME_") + 1 :]]
        if self.request.statements["var"] and set(named_by(self.request, "var", self.data)) != set(saved):
            raise Stop(f"VAR differs from the saved rule's variables, {quoted(saved)}. Remove it.")
        return {
            "model": self.data.model or str(self._file(self.data, [], "data")["path"]),
            "test": self._test_keys(self.test, class_, by),
            "rule": {"threshold": self.request.number("threshold") or 0} | priors(self.request, self._groups),
        }

    def _test_keys(self, test: DataSet, trained_class: str, by: list[str]) -> Keys:
        """A test row's class and BY values are formatted as the training rows' are, unless they have a format."""
        class_ = one_named_by(self.request, "testclass", test)
        if class_ is None and test.find(trained_class) is not None:
            class_ = test.variable(trained_class).name
        twins = {name: name for name in by} | ({class_: trained_class} if class_ else {})
        variables = list(test.variables)
        for name, twin in twins.items():
            own = test.variable(name)
            trained = self.data.variable(twin)
            if own.format is None and own.is_text == trained.is_text:
                variables[test.place(name)] = replace(own, format=trained.format)
        keys = self._file(replace(test, variables=variables), list(twins), "testdata")
        keys["class"] = class_ or False
        keys["freq"] = one_named_by(self.request, "testfreq", test) or False
        if ids := named_by(self.request, "testid", test):
            keys["id"] = ids
        return keys

    def _file(self, data: DataSet, labelled: list[str], option: str) -> Keys:
        return file_keys(data, labelled, self.library.formats, self.copies / f"{self.folder.name}-{option}.parquet")

    def _listing(self) -> list[str] | str:
        if "noprint" in self.asked:
            return "none"
        words = [name for name in self.request.options if name in LISTING_OPTIONS]
        if not self.is_discrim:
            return [self.request.procedure, *words]
        if self.asked & _NEED_CANONICAL and "canonical" not in words:
            words.append("canonical")
        return words or "short"

    @property
    def _canonical_prefix(self) -> str | None:
        if self.is_discrim and not self.asked & _NEED_CANONICAL:
            return None
        return self.request.value("canprefix") or self.request.value("prefix") or "Can"

    @property
    def _class_variable(self) -> Variable:
        if self.is_saved_rule:
            return self.data.variables[self.data.place("_TYPE_") - 1]
        return self.data.variable(one_named_by(self.request, "class", self.data) or "")

    def _class_values(self) -> dict[str, Value]:
        name = self._class_variable.name
        labels = labels_of(self.data, name, self.library.formats)
        return dict(zip(reversed(labels), reversed(self.data.column(name)), strict=True))

    def _groups(self) -> list[str]:
        return [] if self.data.held is None else list(self._class_values())

    def leave_behind(self, results: Mapping[str, Any]) -> None:
        """Enter the data sets and the macro variable that the finished step makes."""
        if self.request.procedure == "stepdisc" and "variables" in results and not self.request.statements["by"]:
            self.library.macro_values.set_global("_stdvar", " ".join(results["variables"]))
        made = {name: option for name, option in self.request.options.items() if name in (*SCORED, "outstat")}
        for name, option in made.items():
            self.library.store(option.value or name, partial(self._made, name, option))
        if len(made) > 1:
            self.library.last = Stop("the step before makes several data sets. Name one with DATA=.")

    def _made(self, name: str, option: Option) -> DataSet:
        data = self._saved_statistics() if name == "outstat" else self._scored(name)
        return Selection.of(option.inner).applied(replace(data, name=option.value or name), self.library.formats)

    def _scored(self, name: str) -> DataSet:
        if "scores" in self.asked:
            raise Stop("we lack the variables that SCORES adds to this data set. Remove it.", self.request.line)
        store, densities = SCORED[name]
        n_canonical = self.request.number("ncan")
        layout = ScoreLayout(
            self._class_variable,
            self._class_values(),
            classifies=self.is_discrim,
            canonical_prefix=self._canonical_prefix,
            n_canonical=None if n_canonical is None else min(int(n_canonical), len(self.data.variables)),
        )
        data = self.test if store == "test" and self.test else self.data
        return with_scores(data, self.folder / f"{store}.zarr", layout, densities)

    def _saved_statistics(self) -> DataSet:
        if not self.is_discrim:
            raise Stop("we lack PROC CANDISC's OUTSTAT=. Its figures are in results.json.", self.request.line)
        table = self.library.load("outstat", self.folder / "outstat.csv", {})
        original = self._class_variable
        values = self._class_values() | {"": original.missing}
        labels = labels_of(table, original.name, self.library.formats)
        table = table.with_columns([original], [[values.get(label, original.missing) for label in labels]])
        return replace(table, model=str(self.folder / "model.zarr"))


def _holds_a_rule(data: DataSet) -> bool:
    """Refuses a table of other statistics, whose rows must not pass for observations."""
    if data.find("_TYPE_") is None or data.find("_NAME_") is None or not data.variable("_TYPE_").is_text:
        return False
    kinds = {str(kind).upper() for kind in data.column("_TYPE_")}
    if kinds & {"LINEAR", "QUAD"} and 0 < data.place("_TYPE_") < data.place("_NAME_"):
        return True
    if kinds & {"CORR", "COV", "CSSCP", "SSCP", "LINEAR", "QUAD"}:
        raise Stop(f"{data.name} holds statistics, and no rule of METHOD=NORMAL. Name the data set of the rows.")
    return False
