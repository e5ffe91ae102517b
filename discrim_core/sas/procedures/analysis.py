"""A DISCRIM, STEPDISC or CANDISC step as a job, and the data sets that it leaves for later steps."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from discrim_core.config.output import LISTING_OPTIONS
from discrim_core.errors import quoted
from discrim_core.labels import all_numbers
from discrim_core.results.records.job import Results

from ..configs import Config, Keys
from ..data.dataset import DataSet, too_large
from ..data.library import Library
from ..data.selecting import Selection
from ..language import budget
from ..language.options import Option
from ..language.stop import Stop
from ..option_keys import asking_for, output_keys
from ..vocabulary import OUTPUT_OPTIONS
from ..wording import in_sas_words, reworded
from .columns import Columns, named_by, one_named_by, with_formats
from .grouping import Grouping
from .job_files import file_keys, saved_statistics
from .request import Request
from .rule import candisc_rule, discrim_rule, priors, stepdisc_rule
from .scores import SCORED, ScoreLayout, with_scores


class ProcedureRun:
    """`folder` is the job's output. Data sets that are in no file are copied to `copies`."""

    def __init__(self, request: Request, library: Library, folder: Path, copies: Path) -> None:
        self.request = request
        self.library = library
        self.folder = folder
        self.copies = copies
        self.asked = set(request.options)
        self.is_discrim = request.procedure == "discrim"
        formats = [*request.statements["format"], *request.statements["attrib"]]
        given = request.options.get("data", Option("data", "_last_"))
        self.data = with_formats(library.selected(given, request.statements["where"]), formats)
        self.is_saved_rule = _holds_a_rule(self.data)
        self.test: DataSet | None = None
        if "testdata" in request.options:
            self.test = with_formats(library.selected(request.options["testdata"]), formats)
            if request.statements["where"]:
                library.note("WHERE applies to DATA= alone. For TESTDATA=, write (WHERE=(…)) after its name.")
        elif self.asked & {"testout", "testoutd"}:
            raise Stop("TESTOUT= and TESTOUTD= need TESTDATA=. Add it.")
        self.columns = None if self.is_saved_rule else Columns.of(request, self.data)
        # Those of the BY variables, and then that of the class.
        self.groupings = [Grouping.of(self.data, name, library.formats) for name in self._grouped_by]
        self.classes = self.groupings[-1]
        self._files: dict[str, str] = {}  # the data set that each of the job's paths stands for
        self._labels: dict[str, str] = {}  # SAS's label for each that the job has with a mark

    @property
    def _grouped_by(self) -> list[str]:
        if self.columns:
            return [*self.columns.by, self.columns.class_]
        return [variable.name for variable in self.data.variables[: self.data.place("_TYPE_")]]

    def config(self) -> Config:
        sections: dict[str, Keys] = {
            "validate": {},
            "output": {"path": str(self.folder), "listing": self._listing(), "signs": "sas"},
        }
        for key, value in output_keys(self._as_in_discrim).items():
            section, _, name = key.partition(".")
            sections[section][name] = value
        if self.columns is None:
            del sections["validate"]
        config = self._fitting_config(self.columns) if self.columns else self._scoring_config()
        return {name: section for name, section in {**config, **sections}.items() if section}

    @property
    def _as_in_discrim(self) -> list[str]:
        """The options, as PROC DISCRIM would need them to compute the same."""
        if self.is_discrim:
            return list(self.request.options)
        return ["canonical", "out"] if "out" in self.asked else ["noclassify"]

    def _fitting_config(self, columns: Columns) -> Config:
        request = self.request
        train = self._file(self.data, self.groupings, "data") | columns.keys
        config: Config = {"train": train}
        if self.test:
            config["test"] = self._test_keys(self.test)
        if self.is_discrim:
            config["rule"] = discrim_rule(request, self.library.note) | priors(request, self.classes)
        elif request.procedure == "candisc":
            config["rule"] = candisc_rule(request)
        else:
            config["rule"] = stepdisc_rule(request, columns.variables)
            if columns.weight:  # STEPDISC drops a row of negative weight, where DISCRIM counts it with weight 0
                train["where"] = f"missing(`{columns.weight}`) or `{columns.weight}` >= 0"
        return config

    def _scoring_config(self) -> Config:
        """DATA= is what an earlier OUTSTAT= saved."""
        if self.test is None:
            raise Stop("DATA= is a saved rule, and there is no TESTDATA= to score with it. Add one.")
        if needing_rows := asking_for("crossvalidation", self.asked) + asking_for("resubstitution", self.asked):
            raise Stop(f"{min(needing_rows).upper()} needs the training rows, and DATA= is a saved rule. Remove it.")
        if discrim_rule(self.request, self.library.note)["method"] != "normal":
            raise Stop("METHOD=NPAR needs the training rows, and DATA= is a saved rule. Name the rows.")
        saved = [variable.name for variable in self.data.variables[self.data.place("_NAME_") + 1 :]]
        if self.request.statements["var"] and set(named_by(self.request, "var", self.data)) != set(saved):
            raise Stop(f"VAR differs from the saved rule's variables, {quoted(saved)}. Remove it.")
        if self.data.model:
            self._stands_for(self.data.model, self.data, self.groupings)
        return {
            "model": self.data.model or str(self._file(self.data, self.groupings, "data")["path"]),
            "test": self._test_keys(self.test),
            "rule": {"threshold": self.request.number("threshold") or 0} | priors(self.request, self.classes),
        }

    def _test_keys(self, test: DataSet) -> Keys:
        """A test row's class and BY values are formatted as the training rows' are, unless they have a format."""
        class_ = one_named_by(self.request, "testclass", test)
        if class_ is None and test.find(self.classes.variable.name) is not None:
            class_ = test.variable(self.classes.variable.name).name
        twins = {each.variable.name: each for each in self.groupings[:-1]} | ({class_: self.classes} if class_ else {})
        variables = list(test.variables)
        for name, trained in twins.items():
            own = test.variable(name)
            if own.format is None and own.is_text == trained.variable.is_text:
                variables[test.place(name)] = replace(own, format=trained.variable.format)
        test = replace(test, variables=variables)
        groupings = [Grouping.of(test, name, self.library.formats, trained) for name, trained in twins.items()]
        if test.held is None and any(each.is_renamed for each in twins.values()):
            raise too_large(test.name)
        keys = self._file(test, groupings, "testdata")
        keys["class"] = class_ or False
        keys["freq"] = one_named_by(self.request, "testfreq", test) or False
        if ids := named_by(self.request, "testid", test):
            keys["id"] = ids
        return keys

    def _file(self, data: DataSet, groupings: list[Grouping], option: str) -> Keys:
        copy = self.copies / f"{self.folder.name}-{option}.parquet"
        keys = file_keys(data, groupings, copy)
        self._stands_for(str(copy), data, groupings)
        return keys

    def _stands_for(self, path: str, data: DataSet, groupings: list[Grouping]) -> None:
        self._files |= dict.fromkeys([path, os.path.abspath(path)], data.name)
        for grouping in groupings:
            self._labels |= grouping.marked

    def _listing(self) -> list[str] | str:
        if "noprint" in self.asked:
            return "none"
        words = [name for name in self.request.options if name in LISTING_OPTIONS]
        if not self.is_discrim:
            words.insert(0, self.request.procedure)
        elif self._canonical_prefix and "canonical" not in words:
            words.append("canonical")
        if self._n_canonical is not None:
            words.append(f"ncan={self._n_canonical}")
        return words or "short"

    @property
    def _canonical_prefix(self) -> str | None:
        if "output.canonical" not in output_keys(self._as_in_discrim):
            return None
        return self.request.value("canprefix") or self.request.value("prefix") or "Can"

    @property
    def _n_canonical(self) -> int | None:
        number = self.request.number("ncan")
        return None if number is None else max(0, min(int(number), len(self.data.variables)))

    def in_own_words(self, message: str) -> str:
        """One of the job's, as the program would put it."""
        return in_sas_words(message, self._files | self._labels)

    def review(self, results: Results) -> Results:
        """Before the job's results are written: check them, and put them in the program's words."""
        if self.data.held is None:
            results = replace(results, warnings=[*results.warnings, *self._check_groups(results)])
        results = reworded(results, self._files, self._labels)
        # A program names its variables to the job, and a date may be among them.
        notes = [note for note in results.notes if "for dates or times, by the format" not in note]
        if self.request.procedure != "stepdisc":
            return replace(results, notes=notes)
        # The job's `where` is ours, and none of the program's.
        notes = [note.replace("left out by WHERE", "left out for a negative WEIGHT") for note in notes]
        return replace(results, notes=notes, rows=replace(results.rows, excluded=None))

    def _check_groups(self, results: Results) -> Iterator[str]:
        """The job has read the labels of a file that we could not look into. Gives warnings."""
        by_values = [entry.value for entry in results.by.analyses] if results.by else []
        found = [*(set(filter(None, column)) for column in zip(*by_values, strict=True)), set(results.groups)]
        for grouping, labels in zip(self.groupings, found, strict=True):
            grouping.check_apart(labels)
            if grouping.variable.is_text and all_numbers(labels):
                yield (
                    f"{self.data.name} is too large for SAS's rules for labels. In {grouping.variable.name}, "
                    "any NA is taken as missing, and 2.0 as 2."
                )

    def leave_behind(self, results: Mapping[str, Any]) -> None:
        """Enter the data sets and the macro variable that the finished step makes."""
        budget.current().earn_by_analysing(self.data.size)
        if self.request.procedure == "stepdisc" and "selection" in results:
            kept = [] if results["selection"].get("keeps_none") else results["variables"]
            self.library.macro_values.set_global("_stdvar", " ".join(kept))
        made = {name: option for name, option in self.request.options.items() if name in (*SCORED, "outstat")}
        for name, option in made.items():
            self.library.store(option.value or name, partial(self._made, name, option, len(results["variables"])))
        if len(made) > 1:
            self.library.last = Stop("the step before makes several data sets. Name one with DATA=.")

    def _made(self, name: str, option: Option, n_variables: int) -> DataSet:
        data = self._saved_statistics() if name == "outstat" else self._scored(name, n_variables)
        return Selection.of(option.inner).applied(replace(data, name=option.value or name), self.library.formats)

    def _scored(self, name: str, n_variables: int) -> DataSet:
        if "scores" in self.asked:
            raise Stop("we lack the variables that SCORES adds to this data set. Remove it.", self.request.line)
        store = OUTPUT_OPTIONS[name].rows
        n_canonical = n_variables if self._n_canonical is None else min(self._n_canonical, n_variables)
        layout = ScoreLayout(self.classes, self.is_discrim, self._canonical_prefix, n_canonical)
        data = self.test if store == "test" and self.test else self.data
        return with_scores(data, self.folder / f"{store}.zarr", layout, densities=SCORED[name])

    def _saved_statistics(self) -> DataSet:
        if not self.is_discrim:
            raise Stop("we lack PROC CANDISC's OUTSTAT=. Its figures are in results.json.", self.request.line)
        table = saved_statistics(self.folder / "outstat.csv", self.groupings)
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
