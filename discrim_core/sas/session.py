"""Running a SAS program: each step in order, and each analysis as a job."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from discrim_core import limits
from discrim_core.errors import InputError, RunError, printable

from . import vocabulary
from .configs import Config, literal, output_name, without_secrets, write_config
from .data.expressions import Compiler
from .data.files import Files
from .data.formats import Formats
from .data.library import Library
from .data.step import DataStep
from .data.vector import DataVector
from .language import budget
from .language.macro_values import MacroValues
from .language.macros import MacroProcessor
from .language.options import options
from .language.statements import STRING, Statement, read_program
from .language.steps import Step, steps
from .language.stop import Stop, at_line, shortened
from .procedures import effects
from .procedures.analysis import ProcedureRun
from .procedures.preparing import PREPARERS
from .procedures.printing import printed
from .procedures.request import Request
from .system_options import set_system_options

MAX_ANALYSES = 1_000

_COMMANDS = ("x", "systask", "%sysexec", "rsubmit")
_ANALYSIS = re.compile(r"\bproc\s+(discrim|stepdisc|candisc)\b", re.IGNORECASE)


def run_program(
    program: str,
    data: str | None = None,
    output: str | None = None,
    *,
    show: Callable[[str], None],
    say: Callable[[str], None],
    client: Any = None,
) -> None:
    """Run a program's DISCRIM, STEPDISC and CANDISC steps, into `output`/step-1, step-2, ….

    Parameters
    ----------
    program : str
        The path of a SAS program.
    data : str, optional
        A second folder in which to look for its files, after its own.
    output : str, optional
        By default out/NAME, where NAME is the program's.
    show, say : callable
        They are given each step's listing, and each one-line note.
    client : distributed.Client, optional
        By default the jobs run on this machine.

    Raises
    ------
    InputError
        Once all that can run has run, if any of those steps was stopped.
    """
    statements = read_program(program)
    if data is not None and not os.path.isdir(data):
        raise InputError(f"--data: {data} is no folder. Name the one that holds the program's files.")
    output = output or f"out/{output_name(program)}"
    if "://" in output or os.path.isfile(output):
        raise InputError(f"--output: {output} is no folder on this machine. Name one.")
    folders = [Path(program).parent, *([Path(data)] if data else [])]
    Session(program, folders, Path(output), show, say, client).run(statements)


class Session:
    def __init__(
        self,
        program: str,
        folders: Sequence[Path],
        output: Path,
        show: Callable[[str], None],
        say: Callable[[str], None],
        client: Any,
    ) -> None:
        self.name = printable(os.path.basename(program))
        self.output = output
        self.show = show
        self.say = lambda text: say(without_secrets(text))
        self.client = client
        self.library = Library(Files(folders, self._note), MacroValues(self.name), output, self._note)
        self.line = 1  # of the step that is running
        self.n_analyses = 0
        self.stopped: list[str] = []

    def _note(self, text: str, line: int | None = None) -> None:
        budget.spend(budget.STEP)
        self.say(f"note: line {line or self.line}: {text}")

    def run(self, statements: Sequence[Statement]) -> None:
        macros = MacroProcessor(self.library.macro_values, _calculate, self._included)
        line = None  # of the step that is running; None while the macros are
        try:
            with budget.bounded():
                for step in steps(statement for statement in macros.run(statements) if self._is_needed(statement)):
                    if step.head.word == "endsas":
                        break
                    line = step.head.line
                    self._step(step)
                    line = None
        except budget.PastLimit as limit:
            raise InputError(f"{self.name}, line {line or macros.line}: {limit}") from None
        if self.stopped:
            counted = f"{len(self.stopped)} of {max(self.n_analyses, len(self.stopped))} analyses"
            raise InputError(f"{self.name}: {counted} did not run. {self.stopped[0]}")
        if not self.n_analyses:
            raise InputError(
                f"{self.name} runs no PROC DISCRIM, STEPDISC or CANDISC step. Check that each comment and quote is "
                "closed, and that a macro which holds one is called."
            )

    def _is_needed(self, statement: Statement) -> bool:
        if effects.only_reports(statement):
            self._note(f"{statement.word.upper()} is skipped.", statement.line)
            return False
        return True

    def _included(self, text: str) -> list[Statement]:
        given = options(text.partition(" /")[0])
        if len(given) != 1:
            raise Stop("%INCLUDE names several files")
        with at_line(self.line):
            member = f"({given[0].inner})" if given[0].inner else ""
            path = self.library.files.named(given[0].name + member)
            budget.spend(min(path.stat().st_size, limits.SAS_PROGRAM_BYTES))
            return read_program(str(path))

    def _step(self, step: Step) -> None:
        self.line = step.head.line
        if step.head.word not in ("proc", "data") or step.head.sets_a_variable:
            self._outside_steps(step.head)
            return
        budget.spend(budget.STEP)
        for statement in step.body:
            if statement.is_global or _is_command(statement):
                self._outside_steps(statement)
        step.body = [statement for statement in step.body if not _is_command(statement)]
        if step.cancelled:
            return
        if step.procedure in vocabulary.OPTIONS_OF:
            self._analysis(step)
        elif step.head.word == "data" or step.procedure in PREPARERS:
            self._preparation(step)
        elif step.procedure == "print":
            self._print_data_set(step)
        else:
            self._skip(step)
        for statement in step.body:  # with no RUN, a macro call that follows a step falls within it
            if _is_macro(statement):
                self._outside_steps(statement, is_counted=step.procedure in vocabulary.OPTIONS_OF)

    def _outside_steps(self, statement: Statement, is_counted: bool = False) -> None:
        word = statement.word
        if word == "libname":
            self.library.assign(statement.rest)
        elif word == "filename":
            self.library.files.assign(statement.rest)
        elif word in ("options", "option"):
            set_system_options(statement, self.library)
        elif word == "ods":
            effects.mark_ods_output(statement, self.library)
        elif _is_command(statement):
            self._note(f"{word.upper()} is skipped: a command is never run.", statement.line)
            why = Stop("this command may write the file that is read, and is never run. Remove it.", statement.line)
            self.library.files.may_be_written(statement.rest, why)
        elif _is_macro(statement):
            self._note(f"`{shortened(statement.text)}` is skipped: we cannot run it.", statement.line)
            effects.mark_macro_not_run(statement, self.library)
            if _ANALYSIS.search(statement.text) and not is_counted:
                self._stop("A macro's analysis", Stop("we cannot run this macro. Write out its steps.", statement.line))
        elif _swallows_an_analysis(statement):
            self._stop_swallowed([statement])
        elif not statement.is_global:
            self._note(f"`{shortened(statement.text)}` is skipped: it stands outside any step.", statement.line)

    def _skip(self, step: Step) -> None:
        name = f"PROC {shortened(step.procedure).upper()}"
        self._note(f"{name} is skipped.")
        effects.mark_skipped(step, self.library)
        self._stop_swallowed([step.head, *step.own_statements])

    def _print_data_set(self, step: Step) -> None:
        """It changes nothing, so a fault in it stops no analysis."""
        from discrim_core.report.listing import table_lines

        try:
            with at_line(self.line):
                table = printed(step, self.library)
        except Stop as stop:
            self._note(f"PROC PRINT is not run. Line {stop.line}: {stop}")
        else:
            self.show("\n".join([f"PROC PRINT at line {self.line}", "", *table_lines(table), ""]))
        self._stop_swallowed([step.head, *step.own_statements])

    def _preparation(self, step: Step) -> None:
        try:
            with at_line(self.line):
                self._prepare(step)
        except Stop as stop:
            name = f"PROC {step.procedure.upper()}" if step.procedure else "the DATA step"
            self._note(f"{name} is not run. Line {stop.line}: {stop}")
            effects.mark_not_run(step, self.library, stop)
            self._stop_swallowed([step.head, *step.own_statements])

    def _stop_swallowed(self, statements: Sequence[Statement]) -> None:
        for statement in filter(_swallows_an_analysis, statements):
            cause = f"`{shortened(statement.text)}` runs into it. Add the missing semicolon."
            self._stop("An analysis", Stop(cause, statement.line))

    def _prepare(self, step: Step) -> None:
        for obstacle in self.library.obstacles.values():
            if step.procedure != "format":
                raise obstacle
        if step.procedure:
            PREPARERS[step.procedure](step, self.library)
            return
        for name, data in DataStep(step, self.library).run().items():
            self.library.hold(name, data)
        effects.mark_files_written(step, self.library)

    def _analysis(self, step: Step) -> None:
        self.n_analyses += 1
        if self.n_analyses > MAX_ANALYSES:
            raise InputError(f"{self.name} is past the limit of {MAX_ANALYSES:,} analyses. Split it.")
        folder = self.output / f"step-{self.n_analyses}"
        title = f"{folder.name}: PROC {step.procedure.upper()} at line {self.line}"
        if step.procedure == "stepdisc":
            self.library.macro_values.mark_unknown("_stdvar")
        try:
            with at_line(self.line):
                analysis = ProcedureRun(Request.of(step), self.library, folder, self.output / "data")
                config = analysis.config()
                results = self._job(config, analysis)
            write_config(
                config, folder, f"From the PROC {step.procedure.upper()} step at line {self.line} of {self.name}."
            )
        except Stop as stop:
            earlier = f" {folder} still holds an earlier run." if (folder / "results.json").exists() else ""
            self._stop(title, stop, earlier)
            effects.mark_not_run(step, self.library, stop)
            return
        except OSError as error:
            raise RunError(f"Cannot write in {self.output}: {error.strerror}. Name another --output.") from None
        analysis.leave_behind(results)
        self._print(results, f"{title}, in {folder}")

    def _stop(self, what: str, why: Stop, more: str = "") -> None:
        self.stopped.append(without_secrets(f"At line {why.line}: {why}"))
        self.say(f"error: {what} did not run. {self.name}, line {why.line}: {why}{more}")

    def _job(self, config: Config, analysis: ProcedureRun) -> dict[str, Any]:
        from discrim_core.config.load import load_config
        from discrim_core.job.pipeline import execute
        from discrim_core.job.plan import make_plan

        try:
            return execute(make_plan(load_config(literal(config))), self.client, before_publish=analysis.review)
        except InputError as error:
            raise Stop(analysis.in_own_words(str(error))) from None

    def _print(self, results: dict[str, Any], heading: str) -> None:
        from discrim_core.report.listing import listing

        if text := listing(results):
            self.show(f"{printable(heading)}\n\n{text}\n")
            return
        self.say(heading)
        for warning in results.get("warnings", ()):
            self.say(f"warning: {warning}")


def _is_command(statement: Statement) -> bool:
    return statement.word in _COMMANDS and not statement.sets_a_variable and not statement.rest.startswith("(")


def _is_macro(statement: Statement) -> bool:
    return statement.text.startswith(("%", "&")) and not statement.is_global


def _calculate(text: str) -> float:
    return Compiler(DataVector(), Formats()).of_text(text).as_number().value()


def _swallows_an_analysis(statement: Statement) -> bool:
    """For want of a semicolon, a PROC statement may have become part of the one before."""
    unquoted = re.sub(STRING, "", statement.text)
    is_prose = statement.is_global and not re.search(r"\bdata ?=", unquoted, re.IGNORECASE)
    return bool(_ANALYSIS.search(unquoted)) and not is_prose and not _is_macro(statement)
