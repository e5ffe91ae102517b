"""INPUT and INFILE read lines by SAS's rules."""

import pytest

from discrim_core.sas.language.stop import Stop


def read(programs, statements, lines):
    return programs.columns(f"data a; {statements}\ndatalines;\n{lines}\n;")


@pytest.mark.parametrize(
    ("statements", "lines", "expected"),
    [
        ("input g $ x;", "Versicolor 1\n\n. .\nO'Hara\t-2E1", {"g": ["Versicol", "", "O'Hara"], "x": [1, None, -20]}),
        ("length g $10; input x g;", "1 Versicolor", {"g": ["Versicolor"], "x": [1]}),
        ("informat g $9. x comma8.; input g x;", "Versicolor $1,200", {"g": ["Versicolo"], "x": [1200]}),
        ("input g :$12. x :percent5.;", "Versicolor 5%", {"g": ["Versicolor"], "x": [0.05]}),
        ("input g & $12. x;", "New York  3", {"g": ["New York"], "x": [3]}),
        ("input g$ x1-x2 @@;", "a 1 2 b 3\n4 c 5 6 ", {"g": list("abc"), "x1": [1, 3, 5], "x2": [2, 4, 6]}),
        ("input g $ 1-9 x both $ 10-13;", "Red Oak  12 7", {"g": ["Red Oak"], "x": [12], "both": ["12 7"]}),
        ("input a 1 b 2-4 .1 c 5-9;", "1234\n5 .6 7", {"a": [1, 5], "b": [23.4, 0.6], "c": [None, 7]}),
        ("input @3 a 2. +1 b 3.1 @1 g $char2.;", " x12 345", {"a": [12], "b": [34.5], "g": [" x"]}),
        ("input (x1-x3) (1. +1) (g h) ($);", "1 2 3 a b", {"x1": [1], "x2": [2], "x3": [3], "g": ["a"], "h": ["b"]}),
        ("input (a b c) (2*1. 2.1);", "1234", {"a": [1], "b": [2], "c": [3.4]}),
        ("input a / b #3 c;", "1 9\n2 9\n3\n4\n5\n6", {"a": [1, 4], "b": [2, 5], "c": [3, 6]}),
        ("input #2 b #1 a;", "1\n2\n3\n4", {"b": [2, 4], "a": [1, 3]}),
        ("input @'x=' x;", "y=1 x=2", {"x": [2]}),
        ("input d date9. e :mmddyy10.;", "02JAN1960 1/1/61", {"d": [1], "e": [366]}),
        ("input g @; do i = 1, 2; input x @; output; end; drop i;", "0 1 2 9", {"g": [0, 0], "x": [1, 2]}),
        ("array x(2); do i = 1 to 2; input x(i) @; end; drop i;", "1 2", {"x1": [1], "x2": [2]}),
        ("infile cards dsd; input g $ x y;", '"a,b",,2\n c ,3,', {"g": ["a,b", "c"], "x": [None, 3], "y": [2, None]}),
        ("infile datalines dlm=',|'; input g $ x;", "a b,,|1", {"g": ["a b"], "x": [1]}),
        ("infile datalines dlm='09'x dsd; input g $ x y;", "a b\t\t1", {"g": ["a b"], "x": [None], "y": [1]}),
        ("infile cards missover firstobs=2 obs=3; input x y;", "x y\n1\n2 3\n4 5", {"x": [1, 2], "y": [None, 3]}),
        ("infile cards expandtabs; input x 9-10;", "1\t23", {"x": [23]}),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)  # fmt: skip
def test_forms_of_input(programs, statements, lines, expected):
    found = read(programs, statements, lines)
    assert (found, list(found)) == (expected, list(expected))
    assert not programs.said


def test_what_sas_would_log_is_said(programs):
    assert read(programs, "input x y;", "1 NA\n2\n3 4\n5 6") == {"x": [1, 2, 5], "y": [None, 3, 6]}
    assert "read as missing, as in SAS: 1," in programs.notes
    assert "'NA' for y, at line 3 of the program" in programs.notes
    assert "end of line 4" in programs.notes


def test_invalid_data_set_the_error_flag(programs):
    assert read(programs, "input x; if _error_ then delete; y = x + typo;", "a\n2")["x"] == [2]
    assert "typo is used and never gets a value" in programs.notes


def test_other_ways_to_save_text(programs):
    assert read(programs, "input g $ 1-2 x 3;", "e\u0301a1") == {"g": ["éa"], "x": [1]}
    (programs.folder / "a.txt").write_bytes("山东 1".encode("gbk"))
    assert programs.columns("data a; infile 'a.txt' encoding='gbk'; input g $ x;") == {"g": ["山东"], "x": [1]}
    assert not programs.said
    programs.columns("data a; infile 'a.txt'; input g $ x;")
    assert "a.txt looks garbled" in programs.notes


def test_a_last_row_that_is_cut_short_is_lost_and_said(programs):
    assert read(programs, "input x y @@;", "1 2 3") == {"x": [1], "y": [2]}
    assert "ends within a row" in programs.notes


def test_data_lines_end_at_the_line_that_holds_a_semicolon(programs):
    assert programs.columns("data a; input x; cards; /* x; */\n1\n2\nproc print;") == {"x": [1, 2]}
    assert programs.columns("data a; input g $; cards4;\na;b\n;;;;") == {"g": ["a;b"]}
    assert programs.columns("data a; input x; cards;\n1\n2;\nrun;") == {"x": [1]}
    assert "line 3: `2` is skipped" in programs.notes


@pytest.mark.parametrize(
    ("option", "expected"), [("", [34]), ("missover", [None, 34]), ("truncover", [2, 34]), ("pad", [2, 34])]
)
def test_a_short_line_in_a_file(programs, option, expected):
    (programs.folder / "a.dat").write_text("12\n334\n" if option else "12\n34\n")
    assert programs.columns(f"data a; infile 'a.dat' {option}; input x 1. y 2.;")["y"] == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_found_by_name_in_any_case_and_named(programs, encoding):
    (programs.data / "Fish.CSV").write_bytes("g;x\r\nbrème;1\r\n".encode(encoding))
    program = (
        r"""%let dir=C:\My Data; filename in "&dir\fish.csv"; data a; infile in dlm=';' firstobs=2; input g $ x;"""
    )
    assert programs.columns(program) == {"g": ["brème"], "x": [1]}
    assert f"took {programs.data / 'Fish.CSV'} for C:\\My Data\\fish.csv" in programs.notes


def test_the_file_that_shares_most_of_the_path_is_taken(programs):
    for folder, number in ((programs.folder, 1), (programs.data / "Train", 2)):
        folder.mkdir(exist_ok=True)
        (folder / "a.txt").write_text(str(number))
    assert programs.columns("data a; infile '/home/ann/train/a.txt'; input x;") == {"x": [2]}


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("infile 'absent.txt'; input x;", "Put absent.txt in the program's folder"),
        ("infile cards recfm=n; input x;", "RECFM=n"),
        ("input x pd4.;", "informat PD"),
        ("input x 3-4;", "holds a tab"),
        ("input x=;", "not understood"),
        ("infile cards stopover; input x y z;", "too short"),
    ],
)
def test_what_stops_a_step(programs, statements, message):
    with pytest.raises(Stop, match=message):
        read(programs, statements, "1\t2")
