"""The program data vector: the variables of a DATA step, in the order of their first mention, and their values."""

from collections.abc import Callable
from dataclasses import dataclass, field

from discrim_core import limits

from ..language import budget
from ..language.stop import Stop
from .dataset import CHARACTERS_IN_VALUE, MAX_VALUES, MISSING, Value, Variable, place_of, too_large
from .informats import MAX_TEXT


@dataclass
class Slot:
    """One variable. RETAIN can give it its place before anything gives it a type."""

    name: str
    place: int
    is_text: bool | None = None
    length: int = 8
    n_bytes: int | None = None  # of a number, where LENGTH or SET gives them
    format: str | None = None
    informat: str | None = None
    is_retained: bool = False
    is_automatic: bool = False  # such as _N_ and first.x, which are not written out

    @property
    def variable(self) -> Variable:
        return Variable(self.name, self.length if self.is_text else None, self.format, self.n_bytes or 8)

    @property
    def missing(self) -> Value:
        return "" if self.is_text else MISSING


@dataclass
class Array:
    slots: list[Slot]
    first: int = 1  # its lower bound

    def element(self, index: Value) -> Slot:
        if not self.first <= float(index) < self.first + len(self.slots):
            raise Stop(f"the subscript {index:g} is outside its array. Check the loop's bounds.")
        return self.slots[int(index) - self.first]


@dataclass
class DataVector:
    slots: list[Slot] = field(default_factory=list)
    values: list[Value] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)
    _places: dict[str, int] = field(default_factory=dict)
    _n_characters: int = 0  # that all the variables can hold

    @property
    def variables(self) -> list[Variable]:
        budget.spend(10 * len(self.slots))
        return [slot.variable for slot in self.slots if not slot.is_automatic]

    @property
    def array_names(self) -> dict[str, list[str]]:
        budget.spend(sum(len(array.slots) for array in self.arrays.values()))
        return {name: [slot.name for slot in array.slots] for name, array in self.arrays.items()}

    def find(self, name: str) -> Slot | None:
        budget.spend(20)
        place = place_of(name, self._places)
        return None if place is None else self.slots[place]

    def mention(self, name: str) -> Slot:
        slot = self.find(name)
        if slot is None:
            if len(self.slots) >= limits.COLUMNS:
                raise Stop(f"the step is past the limit of {limits.COLUMNS:,} variables.")
            slot = Slot(name, len(self.slots))
            self._places[name.casefold()] = slot.place
            self.slots.append(slot)
            self.values.append(MISSING)
        return slot

    def shorten(self, slot: Slot, n_bytes: int) -> None:
        """A number keeps all its bytes within the step, and loses the rest when it is written out."""
        if not 3 <= n_bytes <= 8:
            raise Stop(f"{slot.name} is a number, so its length is 3 to 8. For text, write $ before the length.")
        slot.n_bytes = n_bytes

    def typed(self, name: str, length: int | None = None) -> Slot:
        """The first use settles a variable's type and length: text of this length, or else a number."""
        slot = self.mention(name)
        if slot.is_text is None:
            slot.is_text = length is not None
            slot.length = min(length or 8, MAX_TEXT)
            self.values[slot.place] = slot.missing
            self._n_characters += slot.length
            if self._n_characters > MAX_VALUES * CHARACTERS_IN_VALUE:
                raise too_large("one row of the step")
        return slot

    def automatic(self, name: str) -> Slot:
        slot = self.typed(name)
        if not slot.is_automatic:
            slot.is_automatic = True
            slot.is_retained = True
            self.values[slot.place] = 0.0
        return slot

    def store(self, slot: Slot, value: Value) -> None:
        """Text is cut to the variable's length."""
        self.values[slot.place] = value[: slot.length].rstrip() if isinstance(value, str) else value


Action = Callable[[], None]  # a compiled statement


class EndOfStep(Exception):
    """The input has run out, or STOP was met."""
