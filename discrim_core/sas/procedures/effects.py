"""What a step or a statement that did not run would have changed. Whatever depends on that must stop too."""

import re

from ..data.library import Library
from ..data.step import output_options
from ..language.macro_values import set_at_run_time
from ..language.options import options
from ..language.statements import Statement
from ..language.steps import Step
from ..language.stop import Stop, shortened

# With no OUT=, these make a data set of their own naming, which a step with no DATA= then reads.
_ALWAYS_WRITE = {"standard", "stdize", "rank", "score", "transpose", "surveyselect", "cluster", "tree", "distance"}
_ALWAYS_WRITE |= {"expand", "import", "copy", "cimport", "ds2", "fedsql"}
# SAS's and Michael Friendly's macros that draw plots or print tests, and leave their input as it is.
_REPORTING_MACROS = re.compile(
    r"%?(plotit|multi?norm|modstyle|canplot|cqplot|heplot|hemat|boxplot|scatmat|ellipses|biplot|contour|gdispla|"
    r"panels|gskip|outlier|boxm|_eg_\w+|web_\w+)(_macro)?",
    re.IGNORECASE,
)


def mark_skipped(step: Step, library: Library) -> None:
    """A procedure that we do not have. Each data set that it makes can be saved from SAS."""
    procedure = f"PROC {shortened(step.procedure).upper()}"

    def why(data_set: str, file: str) -> Stop:
        cure = f"Save that data set from SAS as {file}, put it beside the program, and remove this step."
        return Stop(f"{procedure} makes or changes {data_set}, and we do not run it. {cure}", step.head.line)

    mark_not_run(step, library, why("a data set that is needed", "a SAS7BDAT file"))
    for _, name in step.outputs():
        library.spoil([name], why(shortened(name), f"{shortened(library.key(name)[1])}.sas7bdat"))


def mark_not_run(step: Step, library: Library, why: Stop) -> None:
    if step.head.word == "data":
        names = [option.name for option in output_options(step)]
        mark_files_written(step, library)
    else:
        names = [name for _, name in step.outputs()] + _changed_in_place(step, library)
        makes_output = any(statement.word == "output" for statement in step.body)
        if not names and (step.procedure in _ALWAYS_WRITE or makes_output):
            library.last = why
    if step.procedure in ("export", "http", "cport"):
        named = [option.value or "" for option in options(step.head.rest) if option.name.lower() != "data"]
        library.files.may_be_written(" ".join(named), why)
    for name in names:
        library.store(name, why)
    if step.procedure == "copy":
        library.spoil_library(dict(step.outputs()).get("out", "work"), why)
    if step.head.word == "data" or step.procedure in ("sql", "iml"):
        for name in set_at_run_time(step.text):
            library.macro_values.mark_unknown(name)


def _changed_in_place(step: Step, library: Library) -> list[str]:
    if step.procedure == "sort" and not any(option == "out" for option, _ in step.outputs()):
        named = [option.value for option in options(step.head.rest) if option.name.lower() == "data" and option.value]
        return named or ([library.last] if isinstance(library.last, str) else [])
    changes = {"datasets": ("change", "exchange", "age", "modify", "select"), "iml": ("create", "edit")}
    libref = re.search(r"\b(?:lib|library|dd) ?= ?(\w+)", step.head.rest, re.IGNORECASE)
    names = []
    for statement in step.own_statements:
        if statement.word in changes.get(step.procedure, ()):
            words = re.findall(r"[\w.]+", statement.rest)
            names += words[:1] if statement.word in ("modify", "create", "edit") else words
    return [f"{libref[1]}.{name}" for name in names] if libref else names


def mark_files_written(step: Step, library: Library) -> None:
    for statement in step.own_statements:
        if (
            statement.word == "file"
            and not statement.sets_a_variable
            and statement.rest.lower() not in ("print", "log")
        ):
            why = Stop("FILE would write the file that is read here, and we write none. Remove it.", statement.line)
            library.files.may_be_written(statement.rest, why)


def mark_ods_output(statement: Statement, library: Library) -> None:
    if statement.rest.lower().startswith("output"):
        why = Stop("ODS OUTPUT makes the data set, and we lack it. Save that from SAS.", statement.line)
        library.spoil([option.value for option in options(statement.rest) if option.value], why)


def only_reports(statement: Statement) -> bool:
    """It calls, or includes, a macro that is known to change nothing."""
    if statement.word in ("%inc", "%include"):
        return bool(_REPORTING_MACROS.fullmatch(re.split(r"[\\/'\"(]", statement.rest.strip("'\")"))[-1].split(".")[0]))
    return statement.word.startswith("%") and bool(_REPORTING_MACROS.fullmatch(statement.word))


def mark_macro_not_run(statement: Statement, library: Library) -> None:
    """A macro may change the data sets that its call names. One that names none may change any."""
    is_include = statement.word in ("%inc", "%include")
    cure = "Put its file beside the program" if is_include else "Define it in the program, or write out what it does"
    why = Stop(f"`{shortened(statement.text)}` is not run, and may change the data. {cure}.", statement.line)
    is_call = statement.rest.startswith("(") and ";" not in statement.text
    named = [word for word in re.findall(r"[^\W\d][\w.]*", statement.rest) if library.has(word)] if is_call else []
    outputs = [name for _, name in Step(statement).outputs()]
    outputs += re.findall(r"(?:;|%then|%else) *data +([\w.]+)", statement.text, re.IGNORECASE)
    library.spoil(named or None, why)
    library.spoil(outputs, why)
    library.last = why
