"""Running a DATA step: its statements are compiled once, and then run for each row, as in SAS."""

import re
from collections.abc import Callable

from lark import Token

from ..language.grammar import parse, parts
from ..language.options import Option, options, unquoted
from ..language.statements import Statement
from ..language.steps import Step
from ..language.stop import Stop, shortened
from .combining import Combination
from .control import Continue, Delete, Flow, Leave, Return, nothing
from .dataset import DataSet
from .declarations import DECLARATIONS
from .expressions import WRITING_COST, Compiler
from .functions import FUNCTIONS, defined, is_missing
from .input import InputStatements
from .library import Library
from .outputs import OutputDataSet, RowWriter
from .records import InfileOptions, InputLines
from .selecting import Order, Selection
from .terms import SasTerm
from .variable_lists import listed
from .vector import Action, DataVector, EndOfStep, Slot

_FOR_THE_LOG = {"put", "putlog", "list", "error", "file"}  # nothing is ever written


def output_options(step: Step) -> list[Option]:
    """The data sets that a DATA step makes."""
    named = options(re.sub(r"""/[^()'"]*$""", "", step.head.rest))  # less such as / VIEW=a
    return [option for option in named or [Option("_data_")] if option.name.lower() != "_null_"]


class DataStep:
    def __init__(self, step: Step, library: Library) -> None:
        self.step = step
        self.library = library
        self.vector = DataVector()
        self.compiler = Compiler(self.vector, library.formats)
        self.flow = Flow(self.compiler, step.own_statements, self._compiled)
        self.input = InputStatements(self.compiler, self._current_records)
        self.outputs = [OutputDataSet(option) for option in output_options(step)]
        self.has_output_statement = False
        self.selection = Selection()  # the statements KEEP, DROP and RENAME
        self.wheres: list[Statement] = []
        self.combinations: list[Combination] = []
        self.orders: dict[Combination, Order] = {}
        self.files: list[InputLines] = []
        self.records: InputLines | None = None  # what INPUT now reads
        self.writer: RowWriter  # once the statements are compiled

    def run(self) -> dict[str, DataSet]:
        """The data sets that it makes, by name."""
        counter = self.vector.automatic("_n_")
        self.vector.automatic("_error_")
        body = self.flow.block()
        self._prepare()
        transient = [(slot.place, slot.missing) for slot in self.vector.slots if not slot.is_retained]
        transient.append((self.vector.automatic("_error_").place, 0.0))
        values = self.vector.values
        self.writer = RowWriter(self.vector)
        turn_cost = 8 + len(transient) // 4 + 2 * (len(self.files) + len(self.combinations))
        turn = 0
        while True:
            turn += 1
            self.flow.budget.spend(turn_cost)
            values[counter.place] = float(turn)
            for place, missing in transient:
                values[place] = missing
            n_read = self._n_read()
            if not self._turn(body) or self._n_read() == n_read:  # a turn that reads nothing is the last
                break
        self._report()
        return {output.option.name: self._data_set(output) for output in self.outputs}

    def _prepare(self) -> None:
        for combination in self.combinations:
            combination.prepare(self.orders.get(combination), self.wheres, self.library.formats)
        if self.wheres and not self.combinations:
            raise Stop("WHERE works only with SET or MERGE. Write IF.", self.wheres[0].line)

    def _n_read(self) -> int:
        return sum(records.n_moves for records in self.files) + sum(each.n_read for each in self.combinations)

    def _turn(self, body: Action) -> bool:
        """Whether there may be another."""
        for records in self.files:
            records.release()
        try:
            body()
        except EndOfStep:
            return False
        except Delete:
            return True
        except (Leave, Continue):
            raise Stop("LEAVE or CONTINUE stands outside a loop. Remove it.") from None
        except Return:
            pass
        if not self.has_output_statement:
            self.writer.write(self.outputs)
        return True

    def _data_set(self, output: OutputDataSet) -> DataSet:
        data = output.data_set(self.vector)
        for selection in (self.selection, Selection.of(output.option.inner)):
            data = selection.applied(data, self.library.formats)
        return data

    def _report(self) -> None:
        """What SAS's log would say."""
        if self.input.n_invalid:
            self.library.note(
                f"invalid values are read as missing, as in SAS: {self.input.n_invalid:,}, "
                f"and first {self.input.first_invalid}."
            )
        rows = [row for output in self.outputs for row in output.rows]
        for slot in self.compiler.unknown if rows else ():
            if all(is_missing(row[slot.place]) for row in rows):
                self.library.note(f"{slot.name} is used and never gets a value, so it is missing, as in SAS.")
        for records in self.files:
            if records.looks_garbled:
                self.library.note(f"the text in {records.name} looks garbled. Save the file as UTF-8.")
            if records.is_cut_short:
                self.library.note(f"{records.name} ends within a row, which is left out, as in SAS.")
            if records.flowed and not self.input.holds_lines:
                self.library.note(
                    f"INPUT went on to a new line {len(records.flowed):,} times, as in SAS, first at the end of line "
                    f"{records.flowed[0]} of {records.name}. If each line is one row, add TRUNCOVER to INFILE."
                )

    def _compiled(self, statement: Statement) -> Action:
        """Any statement that does not steer."""
        word = statement.word
        if self.flow.is_assignment(statement):
            return self._assignment(statement.text)
        if word in DECLARATIONS:
            DECLARATIONS[word](self.compiler, statement.rest)
        elif word in ("keep", "drop", "rename"):
            getattr(self.selection, word).append(statement.rest)
        elif word == "where":
            self.wheres.append(statement)
        elif word == "by" and self.combinations:
            self.orders[self.combinations[-1]] = Order.of(statement.rest, self.combinations[-1].members[0].data)
        elif word in ("set", "merge"):
            return self._combination(statement)
        elif word in ("infile", "input", "output", "call"):
            return getattr(self, f"_{word}")(statement.rest)
        elif word in ("else", "end", "when", "otherwise"):
            raise Stop(f"{word.upper()} has no IF, DO or SELECT to belong to. Check the statement before it.")
        elif word not in _FOR_THE_LOG and statement.data is None:
            raise Stop(f"we lack the statement `{shortened(statement)}`. Remove it, or save the data set from SAS.")
        return nothing

    def _assignment(self, text: str) -> Action:
        target, sign, node = parts(parse(text, "assignment"))
        token, subscripts = parts(target)
        name = unquoted(token)
        if name.casefold() in self.vector.arrays:
            index = parts(subscripts or parse("_i_", "expression"))
            slot_of = self.compiler.element(name, index)
            first = self.vector.arrays[name.casefold()].slots[0]
            term = self.compiler.term(node)
        elif subscripts:
            raise Stop(f"{name} is no array. Declare it first.")
        else:
            first = self.vector.mention(name)
            slot_of = _always(first)
            term = self.compiler.term(node)
            self.vector.typed(name, term.length if sign == "=" else None)
        if sign == "+":
            term = self._running_sum(slot_of, first, term, is_element=bool(subscripts))
        if first.is_text != term.is_text:
            self.compiler.cost += WRITING_COST
        value = (term.as_text(first.length) if first.is_text else term.as_number()).value
        return lambda: self.vector.store(slot_of(), value())

    def _running_sum(self, slot_of: Callable[[], Slot], first: Slot, term: SasTerm, is_element: bool) -> SasTerm:
        """total + x; starts at 0, is kept from row to row, and passes over what is missing."""
        if first.is_text or is_element:
            raise Stop(f"a sum statement needs a plain numeric variable. Write {first.name} = sum(…) and RETAIN it.")
        values = self.vector.values
        if not first.is_retained:
            first.is_retained = True
            values[first.place] = 0.0
        self.compiler.cost += 4
        added = term.as_number().value
        return SasTerm(lambda: defined(FUNCTIONS["sum"].apply, values[slot_of().place], added()))

    def _combination(self, statement: Statement) -> Action:
        combination = Combination(self.vector, is_merge=statement.word == "merge")
        given = options(statement.rest)
        for option in [option for option in given if option.value is None] or [Option("_last_")]:
            selection = Selection.of(option.inner)
            for name in self.library.members(option.name):
                combination.add(self.library.data_set(name), selection)
        for option in given:
            if option.name.lower() == "end" and option.value:
                combination.end_flag = self.vector.automatic(option.value)
            elif option.name.lower() == "nobs" and option.value:
                combination.count = self.vector.automatic(option.value)
            elif option.value is not None:
                raise Stop(f"we lack {shortened(option)} in {statement.word.upper()}. Save the data set from SAS.")
        self.combinations.append(combination)
        return combination.read

    def _infile(self, text: str) -> Action:
        source, *given = options(text) or [Option("")]
        layout = InfileOptions()
        for option in [*self.library.files.options_of(source.name), *given]:
            layout.take(option)
        if source.name.lower().rstrip("4") in ("datalines", "cards", "lines"):
            records = self._data_lines(layout)
        else:
            path = self.library.files.named(source.name + (f"({source.inner})" if source.inner else ""))
            records = InputLines(path.name, self.library.files.lines(path, layout.encoding), layout)
        if layout.end_flag:
            self.vector.automatic(layout.end_flag)
        self.files.append(records)
        return lambda: setattr(self, "records", records)

    def _data_lines(self, layout: InfileOptions) -> InputLines:
        last = self.step.body[-1]
        if last.data is None:
            raise Stop("INPUT has nothing to read. Add DATALINES at the step's end, or an INFILE before INPUT.")
        return InputLines("the program", last.data.split("\n") if last.data else [], layout, last.line + 1, True)

    def _current_records(self) -> InputLines:
        if self.records is None:
            self.records = self._data_lines(InfileOptions())
            self.files.append(self.records)
        return self.records

    def _input(self, text: str) -> Action:
        read = self.input.compiled(text)

        def run() -> None:
            read()
            records = self._current_records()
            if records.layout.end_flag:
                self.vector.store(self.vector.automatic(records.layout.end_flag), float(records.is_at_end))

        return run

    def _output(self, text: str) -> Action:
        self.has_output_statement = True
        by_name = {self.library.key(output.option.name): output for output in self.outputs}
        chosen = []
        for option in options(text):
            if self.library.key(option.name) not in by_name:
                raise Stop(f"OUTPUT names {shortened(option.name)}, which the DATA statement does not. Add it there.")
            chosen.append(by_name[self.library.key(option.name)])
        return lambda: self.writer.write(chosen or self.outputs)

    def _call(self, text: str) -> Action:
        call = parts(parse(text, "expression"))[0]
        name, subscripts = parts(call) if call.data == "call" else ("", None)
        arguments = parts(subscripts) if subscripts else []
        if name.lower() == "missing":
            return self._set_missing(text.partition("(")[2][:-1])
        are_values = not any(isinstance(argument, Token) for argument in arguments)
        if name.lower() in ("symput", "symputx") and len(arguments) > 1 and are_values:
            self.compiler.cost += 2 * WRITING_COST
            variable, value = (self.compiler.term(argument).as_text().value for argument in arguments[:2])
            return lambda: self.library.macro_values.set_global(variable().strip(), value().strip())
        if name.lower() != "streaminit":  # which steers only RAND, itself refused
            raise Stop(f"we lack CALL {shortened(text)}. Remove it, or save the data set from SAS.")
        return nothing

    def _set_missing(self, text: str) -> Action:
        words = [word for word in text.split() if word.lower() != "of"]
        slots = list(map(self.vector.typed, listed(" ".join(words), self.vector.variables, self.vector.array_names)))

        self.compiler.cost += len(slots)

        def run() -> None:
            for slot in slots:
                self.vector.store(slot, slot.missing)

        return run


def _always(slot: Slot) -> Callable[[], Slot]:
    return lambda: slot
