"""Patterns, ranges and train.drop."""

import numpy as np
import pandas as pd
import pytest

from discrim_core import InputError

NUMERIC = ["nm400", "nm400.5", "nm401", "x_1", "x_2", "x_*", "a[1]", "a1", "sample"]


@pytest.fixture
def run(jobs):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, len(NUMERIC))), columns=NUMERIC)
    frame = frame.assign(x_kind=np.resize(list("abc"), 40), y=np.arange(40) % 2)
    frame.to_csv(jobs.folder / "named.csv", index=False)
    return lambda **keys: jobs.run(train={"path": str(jobs.folder / "named.csv"), "class": "y", **keys})


@pytest.mark.parametrize(
    ("keys", "variables"),
    [
        ({"var": ["sample", "nm400..nm401"]}, ["sample", "nm400", "nm400.5", "nm401"]),
        ({"var": ["NM400.5..x_1"]}, ["nm400.5", "nm401", "x_1"]),
        ({"var": ["x_*"]}, ["x_*"]),
        ({"var": ["x_?", "x_1"], "drop": ["x_*"]}, ["x_1", "x_2"]),
        ({"var": ["a[?]"]}, ["a[1]"]),
        ({"var": ["*"], "drop": ["nm*", "x_1..a[1]"], "id": ["s*"]}, ["a1"]),
        ({"drop": ["nm*", "a*", "x_1..x_*"]}, ["sample"]),
        ({"var": ["a1"], "categorical": ["*kind"]}, ["a1", "x_kind=b", "x_kind=c"]),
        ({"var": ["x_k*", "a1"], "categorical": "auto"}, ["x_kind=b", "x_kind=c", "a1"]),
        ({"var": ["a1"], "categorical": "auto", "drop": ["x_kind"]}, ["a1"]),
    ],
)
def test_columns_are_named(run, keys, variables):
    assert run(**keys)["variables"] == variables


def test_text_that_a_pattern_matches_is_left_out_and_said(run):
    output = run(var=["x*"])
    assert output["variables"] == ["x_1", "x_2", "x_*"]
    assert any("'x_kind'" in note and "train.categorical" in note for note in output["notes"])
    assert not any("x_kind" in note for note in run(drop=["x_kind"])["notes"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"var": ["z*"]}, r"train.var: 'z\*' matches no column"),
        ({"drop": ["z?"]}, "train.drop: .* matches no column"),
        ({"drop": ["sampel"]}, "no column 'sampel'.*sample"),
        ({"var": ["nm401..nm400"]}, r"Write nm400\.\.nm401"),
        ({"var": ["nm400..nm700"]}, "no column 'nm700', an end of the range"),
        ({"var": ["nm*"], "drop": ["nm*"]}, "which the config drops"),
        ({"categorical": ["y"]}, "'y' is the class"),
    ],
)
def test_a_name_that_finds_nothing_is_an_error(run, keys, message):
    with pytest.raises(InputError, match=message):
        run(**keys)
