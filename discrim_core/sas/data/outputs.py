"""The data sets that a DATA step writes."""

from dataclasses import dataclass, field

from ..language import budget
from ..language.options import Option
from .dataset import CHARACTERS_IN_VALUE, MAX_VALUES, DataSet, Row, too_large, truncated
from .vector import DataVector


@dataclass
class OutputDataSet:
    option: Option  # its name, with its data set options
    rows: list[Row] = field(default_factory=list)  # each the whole of the vector

    def data_set(self, vector: DataVector) -> DataSet:
        """Without the automatic variables, and with each number cut to its LENGTH."""
        slots = [slot for slot in vector.slots if not slot.is_automatic and slot.is_text is not None]
        places = [slot.place for slot in slots]
        rows = [[row[place] for place in places] for row in self.rows]
        for place, slot in enumerate(slots):
            if not slot.is_text and slot.n_bytes and slot.n_bytes < 8:
                budget.spend(3 * len(rows))
                for row in rows:
                    row[place] = truncated(float(row[place]), slot.n_bytes)
        return DataSet(self.option.name, [slot.variable for slot in slots], rows)


class RowWriter:
    """Copies the vector to a step's outputs, within the limit on their values. Made once the vector is whole."""

    def __init__(self, vector: DataVector) -> None:
        self._values = vector.values
        self._long_texts = [slot.place for slot in vector.slots if slot.length >= CHARACTERS_IN_VALUE]
        self._cost = 5 + len(vector.values) // 4 + len(self._long_texts)
        self._budget = budget.current()
        self._n_values = 0

    def write(self, outputs: list[OutputDataSet]) -> None:
        n_values = max(len(self._values) - 2, 1)  # less _N_ and _ERROR_
        for place in self._long_texts:
            n_values += len(str(self._values[place])) // CHARACTERS_IN_VALUE
        for output in outputs:
            self._budget.spend(self._cost)
            self._n_values += n_values
            if self._n_values > MAX_VALUES:
                raise too_large(output.option.name)
            output.rows.append(tuple(self._values))
