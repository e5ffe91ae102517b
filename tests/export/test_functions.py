"""Every function of `derive` gives in SQL what it gives in a job, and none raises, whatever it is given."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from discrim_core.estimator.frames import FrameSource, named_columns
from discrim_core.expressions.functions import FUNCTIONS
from discrim_core.io.readers.derived import with_expressions
from discrim_core.io.readers.table import ColumnSelection

exp = pytest.importorskip("sqlglot.expressions")

from discrim_core.export.sql.expressions import Expressions  # noqa: E402
from discrim_core.export.sql.scoring import DIALECTS  # noqa: E402
from discrim_core.export.sql.steps import Steps  # noqa: E402
from discrim_core.export.sql.values import Values  # noqa: E402

EDGES = [np.nan, 0, 1, -1, 0.5, -2.5, 3, 1000, -800, 1e-7, 1e-200, -1e200]
TABLE = pd.DataFrame(list(product(EDGES, EDGES)), columns=["a", "b"]).assign(row=lambda table: table.index)
NAMED = {
    name: f"{name}(a)" if len(function.operands) == 1 and not function.repeats else f"{name}(a, b)"
    for name, function in FUNCTIONS.items()
    if name.isidentifier()
    and set(function.operands) == {"number"}
    and name not in ("and", "or", "not", "probit", "mod")
}
DERIVE = [
    *("a % -0.5", "mod(floor(atan(a) * 9), floor(tanh(b) * 5))"),
    *NAMED.values(),
    *(f"a {operator} b" for operator in ("+", "-", "*", "/", "<", "==", "!=", "and", "or")),
    *("not a", "a in (1, b)", "a not in (1, -2.5)", "coalesce(a, b, 7)", "a if b else null", "-(a - b) - -b"),
    *("1 / 2 * a", "a - 1 / 0", "1.5 ** a", "a ** 2", "(a > 0) / ((b > 0) + 1)", "log10(b) >= 3", "a / (b / 2)"),
]


def test_functions_at_their_edges(database):
    derive = {f"f{k}": expression for k, expression in enumerate(DERIVE)}
    source = with_expressions(FrameSource(named_columns(TABLE)), derive, None, "train")
    expected = source.table(ColumnSelection(tuple(derive)), "").numbers(tuple(derive), 0, len(TABLE))
    steps = Steps(DIALECTS[database.dialect])
    values = Values(steps, (), ())
    expressions = Expressions(source.formulas, values)
    steps.begin("read")
    results = {name: values.finite(expressions.value(source.formulas.columns[name])) for name in derive}
    database.load("edges", TABLE)
    _, rows = database.select(steps.select(exp.table_("edges"), results))
    found = np.array(sorted(rows, key=lambda row: row[2]), float)[:, 3:]
    for expression, ours, theirs in zip(DERIVE, found.T, expected.T, strict=True):
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-290, err_msg=expression)
