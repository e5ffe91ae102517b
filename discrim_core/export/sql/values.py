"""How a database's values are read as a job reads them, and arithmetic that gives NULL where NumPy's is not finite.

The columns' types are not known. PostgreSQL raises on an overflow and even on an underflow, so it needs most guards.
"""

from collections.abc import Collection, Sequence

from sqlglot import exp

from discrim_core.labels import label_text

from .steps import Sql, Steps

LARGEST_LOG = 690  # of 4.6e299: far enough from the end that sums of such numbers are safe

_AS_NUMBER = {
    "postgres": "CAST(:a AS DOUBLE PRECISION)",
    "duckdb": "TRY_CAST(:a AS DOUBLE)",
    # SQLite would take any word for 0.
    "sqlite": "CASE WHEN TYPEOF(:a) = 'integer' OR :a = CAST(:a AS REAL) THEN CAST(:a AS REAL) END",
}
# PostgreSQL has no cast from true and false, and none that gives NULL for a word.
_FROM_ANY_TYPE = """CASE
    WHEN CAST(PG_TYPEOF(:a) AS TEXT) = 'real' THEN CAST(CAST(:text AS REAL) AS DOUBLE PRECISION)
    WHEN :text ~ '^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$' THEN CAST(:text AS DOUBLE PRECISION)
END"""
_LABEL = """CASE
    WHEN :a IN ('', '.') THEN NULL
    WHEN RTRIM(LTRIM(:a, '-0123456789'), '0') = '.' THEN RTRIM(RTRIM(:a, '0'), '.')
    WHEN :a LIKE '____-__-___00:00:00%' AND RTRIM(SUBSTRING(:a, 20), '.0') = '' THEN SUBSTRING(:a, 1, 10)
    WHEN :a LIKE '____-__-_____:__:__%' AND LTRIM(SUBSTRING(:a, 20), '.0123456789') = ''
        THEN REPLACE(SUBSTRING(:a, 1, 19), 'T', ' ') || RTRIM(SUBSTRING(:a, 20), '.0')
    ELSE :a
END"""
_SECONDS = {
    "postgres": "CAST(EXTRACT(EPOCH FROM CAST(:a AS TIMESTAMP)) AS DOUBLE PRECISION)",
    "duckdb": "EPOCH(CAST(:a AS TIMESTAMP))",
    "sqlite": "ROUND((JULIANDAY(:a) - 2440587.5) * 86400, 3)",
}
_TIME_TEXT = """CASE
    WHEN :a LIKE '____-__-__%' THEN :a
    WHEN :a LIKE '____/__/__%' THEN REPLACE(:a, '/', '-')
    WHEN :a LIKE '____-__' THEN :a || '-01'
    WHEN :a LIKE '__' || :colon || '__%' THEN '1970-01-01 ' || :a
END"""
_PART = {
    "postgres": "CAST(EXTRACT({part} FROM TO_TIMESTAMP(:a) AT TIME ZONE 'UTC') AS DOUBLE PRECISION)",
    "duckdb": "CAST({part}(MAKE_TIMESTAMP(CAST(:a * 1e6 AS BIGINT))) AS DOUBLE)",
    "sqlite": "CAST(STRFTIME('%{code}', DATE(FLOOR(:a), 'unixepoch')) AS REAL)",
}


class Values:
    """`codes` and `words` are what `missing` lists: its numbers, and all its spellings."""

    def __init__(self, steps: Steps, codes: Sequence[float], words: Sequence[str]) -> None:
        self.steps = steps
        self.sql = steps.sql
        self._codes = codes
        self._words = [label for label in map(label_text, words) if label]

    def number(self, column: str, of_any_type: bool) -> Sql:
        """NULL for a missing code, NaN and infinity."""
        return self.finite(self.raw_number(column, of_any_type), self._codes)

    def raw_number(self, column: str, of_any_type: bool) -> Sql:
        """`of_any_type` allows for true and false, and for words in PostgreSQL."""
        stored = self.steps.stored(column)
        number = self.sql(_AS_NUMBER[self.steps.dialect], a=stored)
        if of_any_type:
            text = self.sql("CAST(:a AS TEXT)", a=stored)
            if self.steps.dialect == "postgres":
                number = self.sql(_FROM_ANY_TYPE, a=stored, text=text)
            number = self.steps.case([("true", 1), ("false", 0)], number, of=self.sql("LOWER(:a)", a=text))
        return self.steps.let(f"{column} number", number)

    def finite(self, number: Sql, codes: Sequence[float] = ()) -> Sql:
        test = self.sql("ABS(:a) < 1e300", a=number)
        if codes:
            test = exp.And(this=test, expression=self.among(number, codes).not_())
        return self.steps.case([(test, number)])

    def among(self, value: Sql, choices: Collection[Sql | float | str]) -> Sql:
        first, *others = map(self.steps.value, choices)
        return value.isin(first, *others) if others else self.sql(":a = :b", a=value, b=first)

    def label(self, stem: str, value: Sql) -> Sql:
        """Spelt as `label_text` spells it."""
        text = self.steps.let(f"{stem} text", self.sql("TRIM(CAST(:a AS TEXT))", a=value))
        return self.steps.let(f"{stem} label", self.sql(_LABEL, a=text))

    def seconds(self, stem: str, text: Sql) -> Sql:
        """A date or a time, in seconds since 1970. NULL for other text."""
        text = self.steps.let(f"{stem} text", text)
        time = self.sql(_TIME_TEXT, a=text, colon=":")
        if self._words:
            time = self.steps.case([(self.among(text, self._words).not_(), time)])
        return self.steps.let(f"{stem} seconds", self.sql(_SECONDS[self.steps.dialect], a=time))

    def part(self, name: str, seconds: Sql) -> Sql:
        code = {"year": "Y", "month": "m", "day": "d"}[name]
        return self.sql(_PART[self.steps.dialect].format(part=name.upper(), code=code), a=seconds)

    def as_float(self, value: Sql) -> Sql:
        """Whole numbers would be divided as such, and overflow early."""
        return exp.cast(value, exp.DataType.Type.DOUBLE)

    def product(self, a: Sql, b: Sql) -> Sql:
        return self._within_range(":a * :b", "{a} + {b}", a, b)

    def quotient(self, a: Sql, b: Sql) -> Sql:
        return self._within_range(":a / NULLIF(:b, 0)", "{a} - {b}", a, b)

    def _within_range(self, template: str, size: str, a: Sql, b: Sql) -> Sql:
        if self.steps.dialect != "postgres":
            return self.sql(template, a=a, b=b)
        a, b = self.steps.let("operand", a), self.steps.let("operand", b)
        size = size.format(a="LN(ABS(NULLIF(:a, 0)))", b="LN(ABS(NULLIF(:b, 0)))")
        guard = f"WHEN {size} < -700 THEN 0 WHEN {size} > {LARGEST_LOG} THEN NULL"
        return self.sql(f"CASE {guard} ELSE {template} END", a=a, b=b)

    def log1p(self, a: Sql) -> Sql:
        """None of the engines has it. `a` is a name."""
        series = "WHEN ABS(:a) < 1e-17 THEN :a WHEN ABS(:a) < 1e-4 THEN :a * (1 - :a * (0.5 - :a / 3))"
        return self.sql(f"CASE {series} WHEN :a > -1 THEN LN(1 + :a) END", a=a)

    def expm1(self, a: Sql) -> Sql:
        series = "WHEN ABS(:a) < 1e-17 THEN :a WHEN ABS(:a) < 1e-4 THEN :a * (1 + :a * (0.5 + :a / 6))"
        return self.sql(f"CASE {series} WHEN :a < -50 THEN -1 WHEN :a <= {LARGEST_LOG} THEN EXP(:a) - 1 END", a=a)


def spellings_of(label: str, others: Collection[str] = ()) -> list[str]:
    """Those that a database may give a label. It has its own for true and false, and drops a number's leading zeros."""
    alike = {"true": ["true", "1"], "false": ["false", "0"]}.get(label.lower(), [])
    if others and label.isascii() and label.isdigit():
        alike = [str(int(label))]
    return list(dict.fromkeys([label, *(spelling for spelling in alike if spelling not in others)]))
