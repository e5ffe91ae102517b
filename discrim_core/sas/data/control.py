"""The flow of a DATA step: IF, DO and SELECT, and the statements that jump."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from ..language import budget
from ..language.grammar import MAX_DEPTH, Node, parse, parts
from ..language.statements import Statement
from ..language.stop import Stop, at_line
from .dataset import Value
from .expressions import Compiler
from .terms import remembered
from .vector import Action, EndOfStep

_GUARD = re.compile(r"\b(while|until)\s*\(", re.IGNORECASE)

Branch = tuple[Callable[[], bool], Action]


class Delete(Exception):
    """Start the next turn, without writing this row."""


class Return(Exception):
    """Write this row, and start the next turn."""


class Leave(Exception):
    """End the innermost loop or SELECT."""


class Continue(Exception):
    """Start the innermost loop's next turn."""


_JUMPS = {"delete": Delete, "return": Return, "stop": EndOfStep, "leave": Leave, "continue": Continue}


def nothing() -> None:
    """The action of a statement that only declares."""


class Flow:
    """Compiles a step's statements into one action. `simple` compiles any that does not steer."""

    def __init__(self, compiler: Compiler, statements: Iterable[Statement], simple: Callable[[Statement], Action]):
        self.compiler = compiler
        self.vector = compiler.vector
        self.waiting = deque(statements)
        self.simple = simple
        self.budget = budget.current()
        self._depth = 0

    def block(self, until_end: bool = False) -> Action:
        """Each run pays for its own statements, and a block within it for itself."""
        cost_outside = self.compiler.cost
        actions: list[tuple[int, Action]] = []
        while self.waiting and not (until_end and self._next_is("end")):
            statement = self.waiting.popleft()
            actions.append((statement.line, self._compiled(statement)))
        if until_end:
            self._take_end()
        actions = [(line, action) for line, action in actions if action is not nothing]
        cost = 1 + 2 * len(actions) + self.compiler.cost - cost_outside
        self.compiler.cost = cost_outside
        spend = self.budget.spend

        def run() -> None:
            spend(cost)
            for line, action in actions:
                try:
                    action()
                except Stop as stop:
                    stop.line = stop.line or line
                    raise

        return run

    def _next_is(self, word: str) -> bool:
        return bool(self.waiting) and self.waiting[0].word == word and not self.is_assignment(self.waiting[0])

    def _take_end(self) -> None:
        if not self._next_is("end"):
            raise Stop("it has no END. Add one.")
        self.waiting.popleft()

    def is_assignment(self, statement: Statement) -> bool:
        is_element = statement.word.casefold() in self.vector.arrays and statement.rest.startswith("(")
        is_literal = re.match(r"""['"][^'"]+['"]n\s*=""", statement.text, re.IGNORECASE)
        return statement.sets_a_variable or is_element or bool(is_literal)

    def _compiled(self, statement: Statement) -> Action:
        steering = {"if": self._if, "do": self._do, "select": self._select}
        word = "" if self.is_assignment(statement) else statement.word
        self._depth += 1
        with at_line(statement.line):
            if self._depth > MAX_DEPTH:
                raise Stop(f"the statements are nested past the limit of {MAX_DEPTH} levels.")
            if not statement.text:
                action: Action = nothing
            elif word in _JUMPS and not statement.rest:
                self.compiler.cost += 3
                action = _jump(_JUMPS[word])
            else:
                action = steering.get(word, self.simple)(statement)
        self._depth -= 1
        return action

    def _within(self, statement: Statement, text: str | None) -> Action:
        """The statement that follows THEN, ELSE or WHEN."""
        return self._compiled(replace(statement, text=str(text or "")))

    def _if(self, statement: Statement) -> Action:
        branches: list[Branch] = []
        otherwise: Action = nothing
        while True:  # a chain of ELSE IF is one list of branches, however long
            with at_line(statement.line):
                condition, then, rest = parts(parse(statement.rest, "condition"))
                test = self.compiler.test(condition)
            if then is None:
                otherwise = _first_true([(test, nothing)], _jump(Delete))
                break
            branches.append((test, self._within(statement, rest)))
            if not self._next_is("else"):
                break
            statement = self.waiting.popleft()
            statement = replace(statement, text=statement.rest)
            if statement.word != "if" or self.is_assignment(statement):
                otherwise = self._compiled(statement)
                break
        return _first_true(branches, otherwise)

    def _select(self, statement: Statement) -> Action:
        evaluate, subject = remembered(self.compiler.of_text(statement.rest)) if statement.rest else (nothing, None)
        branches: list[Branch] = []
        while self._next_is("when"):
            when = self.waiting.popleft()
            with at_line(when.line):
                choices = parts(parse(when.rest, "when"))
                rest = choices.pop() if isinstance(choices[-1], str) else None
                tests = [self.compiler.equals(subject, c) if subject else self.compiler.test(c) for c in choices]
            action = self._within(when, rest)
            branches += [(test, action) for test in tests]
        otherwise: Action = _no_branch
        if self._next_is("otherwise"):
            last = self.waiting.popleft()
            otherwise = self._within(last, last.rest)
        self._take_end()
        chosen = _first_true(branches, otherwise)

        def run() -> None:
            evaluate()
            with suppress(Leave):
                chosen()

        return run

    def _do(self, statement: Statement) -> Action:
        if not statement.rest:
            return self.block(until_end=True)
        cost_outside = self.compiler.cost
        spans = self._spans(statement.rest)
        turn_cost = 2 + (self.compiler.cost - cost_outside if _GUARD.search(statement.rest) else 0)
        self.compiler.cost += 5
        body = self.block(until_end=True)
        spend = self.budget.spend

        def run() -> None:
            with suppress(Leave):
                for turns in spans:
                    for _ in turns():
                        spend(turn_cost)
                        try:  # noqa: SIM105 (suppress would double the time of a turn)
                            body()
                        except Continue:
                            pass

        return run

    def _spans(self, text: str) -> list[Callable[[], Iterator[None]]]:
        over = re.fullmatch(r"over\s+(\w+)", text, re.IGNORECASE)
        first, *rest = parts(parse(f"_i_ = 1 to dim({over[1]})" if over else text, "loop"))
        if not rest:
            return [self._guarded(lambda: iter(nothing, True), first)]
        return [self._span(first, *parts(span)) for span in rest[1:]]

    def _span(
        self, name: str, first: Node, last: Node | None, by: Node | None, guard: Node | None
    ) -> Callable[[], Iterator[None]]:
        """One item of DO i = 1 TO 9 BY 2, 20, 30."""
        slot = self.vector.automatic(name) if name.lower() in ("_i_", "_n_") else self.vector.mention(name)
        start = self.compiler.term(first)
        self.vector.typed(name, start.length)
        start = start.as_text() if slot.is_text else start.as_number()
        if slot.is_text and (last or by):
            raise Stop(f"{name} holds text, so it cannot count a loop's turns.")
        end_of = self.compiler.number(last) if last else None
        step_of = self.compiler.number(by) if by else None
        values = self.vector.values

        def turns() -> Iterator[None]:
            value: Value = start.value()
            step = step_of() if step_of else 1.0
            end = end_of() if end_of else step * float("inf")
            self.vector.store(slot, value)
            if not (end_of or step_of):
                yield
                return
            if not (step and step == step and end == end and value == value):
                raise Stop("the loop's start, end or step is missing, or its step is 0.")
            while (end - float(values[slot.place])) * step >= 0:
                yield
                values[slot.place] = float(values[slot.place]) + step

        return self._guarded(turns, guard) if guard else turns

    def _guarded(self, turns: Callable[[], Iterator[None]], guard: Node) -> Callable[[], Iterator[None]]:
        word, condition = parts(guard)
        test = self.compiler.test(condition)

        def guarded() -> Iterator[None]:
            for _ in turns():
                if word.type == "WHILE" and not test():
                    return
                yield
                if word.type == "UNTIL" and test():
                    return

        return guarded


def _jump(kind: type[Exception]) -> Action:
    def jump() -> None:
        raise kind

    return jump


def _no_branch() -> None:
    raise Stop("no WHEN fits a row, and the SELECT has no OTHERWISE. Add one.")


def _first_true(branches: list[Branch], otherwise: Action) -> Action:
    def run() -> None:
        for test, action in branches:
            if test():
                action()
                return
        otherwise()

    return run
