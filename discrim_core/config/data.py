"""The sections `train` and `test`: where the rows are, how to read them, and what each column is for."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr

from discrim_core.values import Count, Name, NameOrOff, Names, Number, OneOrMore, Section, Word

Format = Literal[
    "text", "xlsx", "xls", "ods", "sas7bdat", "xpt", "sav", "dta", "arff", "jsonl", "parquet", "delta", "zarr", "tiff"
]
_OneOrMoreLines = BeforeValidator(
    lambda lines: [lines] if isinstance(lines, str | int) else lines, json_schema_input_type=list[Count] | Count
)


class Reading(Section):
    """The keys that overrule a reader's guesses."""

    format: Annotated[Format | None, Word] = None
    """Default: by the file's first bytes, and then by its ending."""
    sheet: Name | None = None
    """The sheet of a workbook."""
    encoding: Name | None = None
    """Of a text, SAS, SPSS or Stata file, such as utf-8 or cp1252."""
    delimiter: Name | None = None
    """One character, `tab`, or `space` for runs of blanks."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    thousands: Literal[".", ",", " ", "'"] | None = None
    """The mark between thousands."""
    header: Annotated[int, Field(ge=0), Number] | None = None
    """The line of the column names, from 1; 0 where there is none."""
    missing: Names = Field([])
    """More spellings of a missing number."""
    columns: Annotated[list[Name], Field(min_length=1), OneOrMore] | None = None
    """The names of the columns, where a file has no header, or of the bands. With `header`, they replace its names."""
    transpose: bool = False
    """Whether the file has a column for each sample. For text and workbooks."""
    skip: Annotated[list[Count], Field(max_length=10_000), _OneOrMoreLines] = Field([])
    """The numbers of lines to pass over, such as units under the names."""
    join: Name | None = None
    """A second table with the same rows in the same order, whose columns are added."""
    table: Name | None = None
    """Where `path` is a postgresql:// URL, or a SQLite or DuckDB file with several: the table or view to read."""
    query: Name | None = None
    """In place of `table`: one SELECT."""
    bands: Name | None = None
    """A cube's dimension of variables. Default: `band`, `variable` or `wavelength`."""


class Train(Reading):
    path: Name
    """A file, a store, a glob or an fsspec URL."""
    class_: Name = Field(alias="class")
    """The column that gives each row's group."""
    var: Annotated[list[Name], Field(min_length=1), OneOrMore] | None = None
    """The variables. Default: every numeric column with no other role. Here and in `id`, `drop` and `categorical`,
    a name may be a pattern such as `x_*`, or a range such as `nm400..nm700`."""
    drop: Names = Field([])
    """Columns left out of the default variables, and of patterns."""
    categorical: Literal["auto"] | Names = Field([])
    """Columns whose levels become 0/1 variables; or `auto`, for each text column with no other role and up to 50
    levels."""
    id: Names | None = None
    """Columns copied to the outputs."""
    freq: Name | None = None
    """A column that says how many times each row counts."""
    weight: Name | None = None
    """A column that weights means and cross-products, but not counts."""
    by: Names | None = None
    """Columns; each of their values gets a separate analysis."""
    derive: dict[Name, Name] = Field({})
    """Computed columns, in order: a name and an expression for each. The model applies them to test data too."""
    where: Name | None = None
    """A condition. Only the rows that meet it are used."""
    update: Name | None = None
    """A saved model. These rows are added to those that it was fitted on."""


class Test(Reading):
    path: Name
    """The rows to classify. Variables are matched by name."""
    class_: NameOrOff = Field(None, alias="class")
    """Default: the training class column, if it is there. `false` for none."""
    freq: NameOrOff = None
    """Default: the training freq column, if it is there. `false` for none."""
    id: Names | None = None
    """Default: those of the training id columns that are there."""
    each: bool = False
    """Every match of the glob is a batch, scored once into an output of its own."""
    settle: Annotated[float, Field(ge=0, le=3600), Number] = 2.0
    """With `each`: the seconds for which a batch must be still before it counts as whole."""
    where: Name | None = None
    """A condition. Only the rows that meet it are scored."""
    rescore: bool = True
    """With `each`: whether a new model or config scores the finished batches again."""

    _feed: str | None = PrivateAttr(None)

    @property
    def feed(self) -> str | None:
        """For one batch of `each`, the glob that it is a match of."""
        return self._feed

    def in_feed(self, pattern: str) -> Self:
        batch = self.model_copy()
        batch._feed = pattern
        return batch
