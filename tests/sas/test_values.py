"""Values in a DATA step, where SAS's rules are not the obvious ones."""

import struct

import pandas as pd
import pyreadstat
import pytest

from discrim_core.sas.data.numerals import best
from discrim_core.sas.language.stop import Stop

FOUR = "data a; do x = 1, 3, 4, 9; output; end; run;"


def test_lag_under_and_and_or(programs):
    """The listing in Chris Hemedinger's "Pitfalls of the LAG function", The SAS Dummy, 3 January 2012."""
    found = programs.columns(
        """data t; input a b @@; datalines;
        51 878 51 878 51 887 54 878 54 881 54 893 55 878 55 878
        ;
        data u; retain e f (1 1); set t;
          if a = lag(a) and b > lag(b) then e = e + 1; else if a ^= lag(a) or lag(a) = . then e = 1;
          if a ^= lag(a) or lag(a) = . then f = 1; else if a = lag(a) and b > lag(b) then f = f + 1;"""
    )
    assert found["e"] == [1, 1, 2, 1, 2, 3, 1, 1]
    assert found["f"] == [1, 1, 2, 1, 1, 2, 1, 1]


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("z = x > 3 and lag(x) = 3", [0, 0, 1, 0]),
        ("z = x < 4 or dif(x) = 1", [1, 1, 1, 0]),
        ("z = 0 < dif(x) < 3", [0, 1, 1, 0]),
        ("z = 3 < x < lag(x) + 2", [0, 0, 1, 0]),
        ("z = lag(x) in (4, 1)", [0, 1, 0, 1]),
        ("z = dif(x) in (1:2)", [0, 1, 1, 0]),
        ("z = lag(lag(x))", [None, None, 1, 3]),
        ("select (lag(x)); when (4) z = 1; when (1) z = 2; otherwise z = 0; end", [0, 2, 0, 1]),
        ("if x ne 3 then z = lag(x)", [None, None, 1, 4]),  # a statement that is not run makes no call
    ],
)
def test_each_lag_is_called_once(programs, statements, expected):
    assert programs.columns(f"{FOUR} data b; set a; {statements};")["z"] == expected


def test_a_short_length_drops_bytes_when_the_row_is_written(programs):
    """8,192 is the last whole number that 3 bytes are sure to hold."""
    program = """data a; length x 3 y 4; array v{1} 3 w; x = 8193; w = 8193; y = 0.3; same = y = 0.3; run;
        data b; set a; less = y < 0.3; copy = y + 1e-12; x = x + 1; run;
        data c; set a; length x 8; x = x + 1;"""
    b = programs.columns(program, "b")
    assert (b["x"], b["w"], b["same"], b["less"]) == ([8192], [8192], [1], [1])
    assert b["y"] == list(struct.unpack(">d", bytes.fromhex("3fd3333300000000")))
    assert b["copy"] == [b["y"][0] + 1e-12]
    assert programs.columns(program)["x"] == [8193]
    with pytest.raises(Stop, match="3 to 8"):
        programs.columns("data a; length name 20;")


@pytest.mark.parametrize(("option", "years"), [("", [1976, 2025]), ("options yearcutoff=1980;", [2076, 2025])])
def test_years_of_two_digits(programs, option, years):
    found = programs.columns(
        f"""{option} data a; retain r '04jul76'd; input d mmddyy8. y;
        read = year(d); made = year(mdy(7, 4, y)); kept = year(r); typed = year('04jul76'd); none = mdy(7, 4, 976);
        datalines;\n07/04/76 76\n07/04/25 25\n;"""
    )
    assert found["read"] == found["made"] == years
    assert found["kept"] == found["typed"] == years[:1] * 2
    assert found["none"] == [None, None]


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ("set a nobs=k; where x > 3", [4, 9]),
        ("set a(where=(x > 3)) nobs=k", [4, 9]),
        ("set a(firstobs=2 obs=3) nobs=k", [3, 4]),
        ("set a(obs=2) nobs=k; where x > 1", [3, 4]),  # OBS= counts the rows that meet the condition
    ],
)
def test_nobs_counts_the_stored_rows(programs, reading, expected):
    found = programs.columns(f"{FOUR} data b; {reading}; n = k;")
    assert (found["x"], found["n"]) == (expected, [4, 4])


@pytest.mark.parametrize(
    ("call", "text"),
    [
        ("12, 1.", "*"),
        ("123.456, 5.2", "123.5"),
        ("1257000, 6.", "1.26E6"),
        ("1257000, best3.", "1E6"),
        ("-5, 1.", "*"),
        ("99.7, 2.", "**"),
        ("0.25, 3.2", ".25"),
        ("123, z2.", "**"),
        ("-7, z4.", "-007"),
        ("0, date9.", "01JAN1960"),
    ],
)
def test_put_never_cuts_digits_off(programs, call, text):
    assert programs.columns(f"data a; z = put({call});")["z"] == [text]


def test_best():
    """The column BEST10. in "The best D formats that you have ever seen", SAS Users blog, 30 May 2017."""
    from math import exp

    printed = {-20: "2.06115E-9", -14: "8.31529E-7", -11: "0.0000167", -9: "0.00012341", -3: "0.04978707", 0: "1"}
    printed |= {2: "7.3890561", 4: "54.59815", 10: "22026.4658", 17: "24154952.8"}
    assert {power: best(exp(power), 10) for power in printed} == printed


def test_times_in_a_sas_file_are_seconds(programs):
    start = 86_400.0 * 22_000  # at midnight, which must not make it a date
    table = pd.DataFrame({"admit": [start], "seen": [start + 7_200], "wait": [1_860.0], "born": [-3.0]})
    formats = {"admit": "DATETIME20.", "seen": "E8601DT19.", "wait": "TIME8.", "born": "MONYY7."}
    pyreadstat.write_xport(table, str(programs.folder / "v.dat"), variable_format=formats)
    found = programs.columns("libname l xport 'v.dat'; data a; set l.v; hours = (seen - admit) / 3600;")
    assert found == table.to_dict("list") | {"hours": [2]}


def test_a_skipped_row_of_totals_leaves_every_column(programs):
    rows = "".join(f"a,{n},{n * n}\n" for n in range(1, 11))
    (programs.folder / "t.csv").write_text(f"g,x,y\n{rows}Total,55,385\n")
    assert programs.columns("proc import datafile='t.csv' out=a;")["g"] == ["a"] * 10
    assert "line 12" in programs.notes


def test_imported_times_are_seconds(programs):
    (programs.folder / "t.csv").write_text(
        "day,at,wait\n1960-01-03,1960-01-02 00:00:00,0:31:00\n,1960-01-02 01:00:01,\n"
    )
    found = programs.columns("proc import datafile='t.csv' out=a;")
    assert found == {"day": [2, None], "at": [86_400, 90_001], "wait": [1_860, None]}
