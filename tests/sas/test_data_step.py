"""The DATA step, the procedures that prepare data, and macros. The expected values follow SAS's manuals."""

import datetime
import math

import pandas as pd
import pyreadstat
import pytest
from support import ROOT

from discrim_core import InputError
from discrim_core.sas.language.stop import Stop

START = "data a; input g $ x y; datalines;\nb 1 10\na . 20\nb 3 30\nc 4 .\n;\n"


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("log(x) + 1", [1, None, math.log(3) + 1, math.log(4) + 1]),
        ("-x**2 / (x - 3)", [0.5, None, None, -16]),
        ("x < 0", [0, 1, 0, 0]),
        ("x = .", [0, 1, 0, 0]),
        ("1 <= x lt 4 & g ^= 'a'", [1, 0, 1, 0]),
        ("not x or g eq 'c'", [0, 1, 0, 1]),
        ("x in (1 4)", [1, 0, 0, 1]),
        ("x not in (2:3, .)", [1, 0, 0, 1]),
        ("g in: ('b', 'cd')", [1, 0, 1, 0]),
        ("sum(of x--y) + mean(x, y)", [16.5, 40, 49.5, 8]),
        ("round(x / 8, .01) + int(-1.5) + mod(-7, 3)", [-1.87, None, -1.62, -1.5]),
        ("lag(y)", [None, 10, 20, 30]),
        ("_n_ * '2'", [2, 4, 6, 8]),
        ("cat(g, x)", ["b       1", "a       .", "b       3", "c       4"]),
        ("catx('-', upcase(g), x / 2)", ["B-0.5", "A-.", "B-1.5", "C-2"]),
        ("trim(g) || put(y, z3.)", ["b010", "a020", "b030", "c  ."]),
        ("input(substr(put(y, 2.), 1, 1), 1.)", [1, 2, 3, None]),
        ("scan('p q-r', x)", ["p", "", "r", ""]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_expressions(programs, expression, expected):
    assert programs.columns(f"{START} data b; set a; z = {expression};")["z"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("if x < 2 then z = 'low'; else if x < 4 then z = 'middle'; else z = 'high';", ["low", "low", "mid", "hig"]),
        ("length z $6; if x > 1 then if y > 1 then z = 'both'; else z = 'x only';", ["", "", "both", "x only"]),
        ("if x > 1 then do; z = 1; z = z + x; end; else do; z = 0; end;", [0, 0, 4, 5]),
        ("if g = 'b'; z = x;", [1, 3]),
        ("if missing(x) then delete; z = x;", [1, 3, 4]),
        ("where g ne 'c' and not x > 1; z = _n_;", [1, 2]),
        ("where x between 3 and 1 or y is missing; where also g like '%b'; z = x;", [1, 3]),
        ("z + x;", [1, 1, 4, 8]),
        ("retain z 5; if x > 1 then z = x;", [5, 5, 3, 4]),
        ("select (g); when ('a', 'c') z = 1; otherwise z = 2; end;", [2, 1, 2, 1]),
        ("select; when (x > 3) do; z = 1; end; otherwise; end;", [None, None, None, 1]),
        ("array v{*} x y; z = 0; do i = 1 to dim(v); if v[i] = . then leave; z = z + v{i}; end;", [11, 0, 33, 4]),
        ("array v x y; do over v; if v = . then v = -1; end; z = x + y;", [11, 19, 33, 3]),
        ("array w{2} _temporary_ (2 3); z = w{1} * w{2};", [6] * 4),
        ("if _n_ > 1 then stop; do z = 1, 5 to 2 by -2, 9 while (z < 9); output; end;", [1, 5, 3]),
        ("z = 0; do until (z >= x); z = z + 2; end;", [2, 2, 4, 4]),
        ("run = 1; title = 2; length = 3; z = run + title + length; x = 1; call missing(of x y);", [6] * 4),
        ("rename x = z; keep x; label x = 'it''s; x';", [1, None, 3, 4]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_statements(programs, statements, expected):
    assert programs.columns(f"{START} data b; set a; {statements}")["z"] == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("x1-x3", "x1 x2 x3"),
        ("x2 -- b", "x2 g b"),
        ("x2-numeric-b", "x2 b"),
        ("X:", "x1 x2 x3"),
        ("_character_ a", "a g"),
    ],
)
def test_variable_lists(programs, names, expected):
    assert list(programs.columns(f"data a(keep={names}); a=1; x1=1; x2=1; g='t'; b=1; x3=1;")) == expected.split()


def test_data_set_options_apply_in_sas_order(programs):
    program = f"{START} data b(drop=g); set a(obs=2 where=(z > 0) rename=(x=z) keep=g x firstobs=2);"
    assert programs.columns(program) == {"z": [3]}


def test_several_outputs_and_inputs(programs):
    program = f"""{START} data low high(drop=y); set a; if x < 2 then output low; else output high;
        data both; set high(in=h) work.LOW end=done; from = h + 2 * done; drop g;"""
    assert programs.columns(program) == {"x": [3, 4, 1, None], "y": [None, None, 10, 20], "from": [1, 1, 0, 2]}


def test_sort_merge_and_by_groups(programs):
    program = f"""{START} proc sort; by g descending x;
        data sizes; input g $ size; cards;\nb 7\nc 8\nd 9\n;
        data b; merge a(in=known) sizes; by g; if known; edge = first.g + 2 * last.g; keep x size edge;"""
    assert programs.columns(program) == {"x": [None, 3, 1, 4], "size": [None, 7, 7, 8], "edge": [3, 1, 2, 3]}
    assert programs.columns(f"{START} proc sort data=a out=b nodupkey; by g;")["y"] == [20, 10, None]


def test_standardizing(programs):
    start = "data a; input x @@; cards;\n1 3 5 .\n;"
    assert programs.columns(f"{start} proc standard mean=10 std=1 replace out=b;") == {"x": [9, 10, 11, 10]}
    assert programs.columns(f"{start} proc stdize method=range; var x;") == {"x": [0, 0.5, 1, None]}


def test_formats(programs):
    program = f"""proc format; value size low-<3 = 'small' 3, 3.5-high = big . = 'none';
        value $kind 'a', 'b' = 'early' other = 'late';
        {START} data b; set a; z = catx('/', put(x, size.), put(g, $kind.));"""
    assert programs.columns(program)["z"] == ["small/early", "none/early", "big/early", "big/late"]


def test_ranuni_gives_the_numbers_in_sas_manual(programs):
    """From the example of CALL RANUNI in the SAS 9.1 Language Reference."""
    found = programs.columns("data a; do i = 1 to 4; u = ranuni(45); output; end;")["u"]
    assert found == pytest.approx([0.32332, 0.65399, 0.99209, 0.67294], abs=5e-6)


def test_files_as_data_sets(programs):
    table = pd.DataFrame({"Fin width": [1.5, None], "2nd": ["a", "007"], "id": [7, 8]})
    table.to_csv(programs.data / "t.csv", index=False)
    table.to_excel(programs.data / "t.xlsx", sheet_name="New", index=False)
    pyreadstat.write_xport(table.set_axis(["Fin_width", "_2nd", "id"], axis=1), str(programs.data / "u.xpt"))
    for program in (
        r"proc import datafile='D:\x\T.csv' out=a dbms=csv replace; getnames=yes; guessingrows=max;",
        "libname book xlsx '/old/t.xlsx'; data a; set book.new;",
        "libname book excel path='t.xlsx'; data a; set book.'New$'n;",
        "libname old '/gone'; data a; set old.U;",
        "data a; set sashelp.t;",
    ):
        assert programs.columns(program) == {"Fin_width": [1.5, None], "_2nd": ["a", "007"], "id": [7, 8]}
    assert programs.columns("data a; set t; where 'fin width'n > 1;")["id"] == [7]
    assert list(programs.columns("proc import file='t.csv' out=a; getnames=no;")) == ["VAR1", "VAR2", "VAR3"]
    assert not list(programs.output.iterdir())


def test_a_date_is_a_number_and_a_stored_format_holds(programs):
    table = pd.DataFrame({"day": [datetime.date(1960, 1, 3)], "text": ["1960-01-03"], "size": [1.0]})
    pyreadstat.write_xport(table, str(programs.data / "t.xpt"), variable_format={"size": "KIND8."})
    table.to_csv(programs.data / "u.csv", index=False)
    library = programs.library("proc format; value kind 1 = 'one'; data a; set t; data b; set u;")
    assert list(library.data_set("a").rows[0]) == [2, "1960-01-03", 1]
    assert library.data_set("a").variable("size").format == "KIND8."
    assert list(library.data_set("b").rows[0]) == [2, 2, 1]


def test_sashelp_iris_is_our_iris_in_millimetres(programs):
    found = pd.DataFrame(programs.columns("data a; set sashelp.iris;"))
    ours = pd.read_csv(ROOT / "configs/data/iris.csv")[list(found)]
    ours.iloc[:, 1:] = (ours.iloc[:, 1:] * 10).round()
    assert list(found) == ["Species", "SepalLength", "SepalWidth", "PetalLength", "PetalWidth"]
    assert sorted(found.to_numpy().tolist()) == sorted(ours.to_numpy().tolist())


def test_macros(programs):
    (programs.data / "setup.sas").write_text("%let n = 3; %macro kept; x: %mend;")
    program = r"""%include 'C:\lib\setup.sas'; %let v2 = 20;
        %macro make(name, step=1);
          data &name._set; y = 0;
          %do i = 1 %to &n %by &step;
            %if &i = 2 %then %do; x&i = &&v&i; %end; %else %if &name = b %then x&i = 0; %else x&i = %eval(&i * 2);
          %end;
          keep %kept; run;
        %mend make;
        data _null_; call symputx('by', 1 + 1); run;
        %make(a) %make(%scan(a b, 2), step=&by)"""
    assert programs.columns(program, "a_set") == {"x1": [2], "x2": [20], "x3": [6]}
    assert programs.columns(program) == {"x1": [0], "x3": [0]}
    program = "%macro m(a, b); data a; x = &a; y = &b; %mend; %m(max(1, abs(min(-4, 2)), 3), 5)"
    assert programs.columns(program) == {"x": [4], "y": [5]}


@pytest.mark.parametrize(
    ("program", "line", "message"),
    [
        ("data b; set a;\nz = rand('normal');", 2, "function RAND"),
        ("data b; set a; z = ranuni(0);", 1, "clock"),
        ("data b; set a;\nupdate a;\ndata b; set b;", 2, "statement `UPDATE a`"),
        ("data b; set a; z = x <> y;", 1, "larger of two"),
        ("data b; set a; by g;", 1, "not sorted"),
        ("data b; set a; if x then do;", 1, "no END"),
        ("data b; set a; z = &k;", 1, "&k has no value"),
        ("data b; set a; where w > 1;", 1, "WHERE names 'w'"),
        ("data b; z = " + "(" * 60 + "1" + ")" * 60 + ";", 1, "50 levels"),
        ('%let k = b; proc sql; select g into :k from a; quit; data b; set a; if g = "&k";', 1, "only SAS can give"),
        ("data b; set a;\nproc surveyselect data=a out=b;", 2, "PROC SURVEYSELECT makes"),
        ("data b; set a;\nproc sql; delete from b where x > 1;", 2, "PROC SQL makes"),
        ("data b; set a;\nproc datasets; run; modify b; rename x=y y=x;", 2, "PROC DATASETS makes"),
        ("data b; set a;\nproc append base=b data=a;", 2, "PROC APPEND makes"),
        ("data b; set a;\nproc sort data=b dupout=c; by g;", 2, "DUPOUT"),
        ("data b; set a; run;\n%clean(data=b)", 2, "is not run"),
        ("data b; set a; run;\n%include 'more.sas';", 2, "Put its file"),
        ("data b; set a; run;\n%if %sysfunc(exist(a)) %then %do; data b; set b; x = 1; run; %end;", 2, "is not run"),
        ("options obs=2;\ndata b; set a;", 1, "OBS=2"),
        ("ods output Means=b; proc means;", 1, "ODS OUTPUT"),
        ("proc export data=a outfile='t.csv';\nproc import file='t.csv' out=b;", 1, "PROC EXPORT"),
        ("filename f pipe 'touch ran'; data b; infile f; input x;", 1, "PIPE, which we never open"),
        ("filename f url 'http://127.0.0.1:9/u.csv'; data b; infile f; input x;", 1, "never fetched"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_not_understood_spoils_what_depends_on_it(programs, program, line, message):
    (programs.folder / "t.csv").write_text("x\n1\n")
    with pytest.raises(Stop, match=message) as caught:
        programs.columns(START + program, "b")
    assert caught.value.line == line + START.count("\n")


def test_and_nothing_else(programs):
    program = f"""{START} data other; set a; update a; run; %tidy(other) %plotit(data=a)
        proc means data=a; output out=m; title 'x'; ods graphics on; goptions reset=all; symbol1 v=dot; x 'cd /tmp';"""
    assert programs.columns(program, "a")["y"] == [10, 20, 30, None]
    assert len(programs.said) == 5
    program = f"{START} title Before proc discrim; proc logistic; model dropout = a x; run;"
    assert programs.columns(program)["y"] == [10, 20, 30, None]


def test_a_macro_with_no_end(programs):
    with pytest.raises(InputError, match="macro with no end"):
        programs.run("%macro m; %m %mend; %m", None)
