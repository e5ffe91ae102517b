"""Expressions give what plain Python gives row by row, and any text gets a result or a message."""

import math
import random

import numpy as np
import pytest

from discrim_core import InputError
from discrim_core.estimator.frames import FrameSource
from discrim_core.expressions.formulas import check_syntax
from discrim_core.expressions.syntax import MAX_DEPTH, MAX_LENGTH
from discrim_core.io.readers.derived import with_expressions
from discrim_core.io.readers.table import ColumnSelection

NAN = math.nan
COLUMNS = {
    "x": [1.0, -2.0, NAN, 4.5],
    "index": [1, 2, 3, 0],
    "Site": ["a", None, "b", "it's"],
    "fin width": [1, 2, 3, 4],
    "Sepal.Length": [5, 6, 7, 8],
}


def derive_columns(derive, columns, wanted):
    source = with_expressions(FrameSource(columns.items()), derive, None, "train")
    table = source.table(ColumnSelection(ids=tuple(wanted)), "")
    return {name: table.ids(name, 0, table.n_rows) for name in wanted}


def value_of(expression):
    return derive_columns({"y": expression}, COLUMNS, ["y"])["y"].tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * x - index - 1", [1, -6, NAN, 9]),
        ("-x ** 2 + 2 ^ -1", [-0.5, -3.5, NAN, -19.75]),
        ("2 ** 3 ** index", [8, 512, 2**27, 2]),
        ("x / index", [1, -1, NAN, NAN]),
        ("1 / (1 / index)", [1, 2, 3, NAN]),
        ("x ** 0", [1, 1, NAN, 1]),
        ("LOG(X)", [0, NAN, NAN, math.log(4.5)]),
        ("index % 2 + `fin width` + Sepal.Length", [7, 8, 11, 12]),
        ("round(x) + round(index / 8, 2)", [1.13, -1.75, NAN, 5]),
        ("max(x, index, 1.5)", [1.5, 2, NAN, 4.5]),
        ("0 < x <= 1", [1, 0, NAN, 0]),
        ("x > 0 or site = 'b'", [1, NAN, 1, 1]),
        ("x > 0 AND index < 3", [1, 0, 0, 1]),
        ("not x > 0", [0, 1, NAN, 0]),
        ("site in ('a', 'it''s')", [1, NAN, 0, 1]),
        ("x not in [1, -2,]", [0, 0, NAN, 1]),
        ("index == '2'", [0, 1, 0, 0]),
        ("missing(x) + missing(site)", [0, 1, 1, 0]),
        ("coalesce(x, index)", [1, -2, 3, 4.5]),
        ("log(index) if index > 0 else -1", [0, math.log(2), math.log(3), -1]),
        ("null if x == -2 else x", [1, NAN, NAN, 4.5]),
        ("if x > 2 then 'high' else if x > 0 then site else null", ["a", "", "", "high"]),
        ("cat(upper(site), '-', index * 2)", ["A-2", "", "B-6", "IT'S-0"]),
        ("substr(site, 2, 2)", ["", "", "", "t'"]),
        ("+".join(["index"] * 1000), [1000, 2000, 3000, 0]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(expression, expected):
    found = value_of(expression)
    assert found == (expected if isinstance(expected[0], str) else pytest.approx(expected, nan_ok=True))


def test_columns_are_derived_in_order_and_may_replace_one():
    found = derive_columns({"a": "x + 1", "x": "a * 2", "b": "x - a"}, COLUMNS, ["b"])
    assert found == {"b": pytest.approx([2, -1, NAN, 5.5], nan_ok=True)}


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("x +", "at its end: it is not finished"),
        ("x + fin width", r"character 9 \(`width`\).*back quotes"),
        ("x > 1 && x < 2", "Write `and`"),
        ("site == 'a", "Close the quote"),
        ("lgo(x)", "Did you mean 'log'"),
        ("log(x, 2)", "log takes 1"),
        ("1 + indx", "character 5.*no column 'indx'. Did you mean 'index'"),
        ("'a' + 1", "this is text"),
        ("x + 1 == 'a'", "a number stands beside text"),
        ("x == null", r"missing\(NAME\)"),
        ("log(site)", "column 'Site': 'a' is not a number"),
        ("__import__('os').getcwd()", "cannot stand here|no meaning"),
        ("abs(" * (MAX_DEPTH + 1) + "x" + ")" * (MAX_DEPTH + 1), "limit of 100 levels"),
        ("x" + " " * MAX_LENGTH, "limit of 20,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named_with_their_place(expression, message):
    with pytest.raises(InputError, match=message):
        value_of(expression)


def test_random_arithmetic_agrees_with_python():
    rng = random.Random(1)

    def build(depth):
        if not depth:
            return rng.choice(["a", "b", "2.5", "3"])
        form = rng.choice(["{} + {}", "{} - {}", "{} * {}", "({}) / 7 / (9 + abs({}))", "({} - {})", "-max({}, {})"])
        return form.format(build(depth - 1), build(rng.randrange(depth)))

    for _ in range(100):
        text, row = build(4), {"a": rng.random(), "b": -rng.random()}
        found = derive_columns({"y": text}, {name: [value] for name, value in row.items()}, ["y"])["y"]
        assert found[0] == eval(text, {}, row), text


def test_any_text_gets_a_result_or_a_message():
    rng = random.Random(0)
    values = ["x", "site", "1", "1e999", "'a'", "''", "null", "`fin width`", "(x > 0)", "log(x)", "cat(x, site)"]
    joints = [*"+-*/^%<=,", "and", "or", "in (1, 2) +", "not in ('a') or", "if x else", "if site = 'a' else"]
    noise = [*"()'`\0\n.é", "if", "not", "substr(", "round(", "coalesce(", "ifelse(", "length(", "missing("]
    results = 0
    for _ in range(1500):
        parts = [rng.choice(joints if k % 2 else values) for k in range(rng.choice([1, 3, 5]))]
        if rng.random() < 0.5:
            parts = [rng.choice(noise), *parts, rng.choice([")", ""])]
        try:
            check_syntax(" ".join(parts), "y")
            found = value_of(" ".join(parts))
        except InputError:
            continue
        assert len(found) == 4
        assert not any(isinstance(value, float) and np.isinf(value) for value in found)
        results += 1
    assert results > 200
