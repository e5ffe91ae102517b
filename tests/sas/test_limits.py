"""The bounds are the whole program's."""

import pytest

from discrim_core import InputError
from discrim_core.sas.data import library
from discrim_core.sas.language import budget
from discrim_core.sas.language.stop import Stop


def repeated(steps, times=9_999):
    return f"%macro m; %do i = 1 %to {times}; {steps} %end; %mend; %m"


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(budget, "MAX_OPERATIONS", 200_000)


@pytest.mark.parametrize(
    "program",
    [
        "data a; do while (1); end;",
        "data a; do i = 1 to 999; " + "x = x + 1;" * 99 + "end;",
        "data a; input @1 x @@; cards;\n1 2\n;",
        "%macro m; %do %while(1); %end; %mend; %m",
        repeated("data a; do j = 1 to 20000; end; run;", times=9),
        repeated("proc means; run;"),
        "data a; x = 1; run;" + repeated("data a; set a a; run;", times=15),
        "data a; do x = 1 to 999; output; end; run;" + repeated("proc sort; by x; run;", times=15),
    ],
    ids=lambda program: program[-25:],
)
def test_work_is_bounded(programs, small_budget, program):
    with pytest.raises(InputError, match="line 2: the program is past the limit of 200,000 operations"):
        programs.run("\n" + program, None)


def test_real_data_earn_their_work_once(programs, small_budget):
    (programs.folder / "t.txt").write_text("1.25 2.25 3.25\n" * 9_000)
    step = "data a; infile 't.txt'; input x y z; run;"
    assert len(programs.columns(step)["x"]) == 9_000
    with pytest.raises(InputError, match="operations"):
        programs.run(repeated(step, times=20), None)


def test_held_values_are_bounded(programs, monkeypatch):
    monkeypatch.setattr(library, "MAX_HELD_VALUES", 1_000)
    body = "do x = 1 to 100; output; end; run;"
    assert len(programs.columns(repeated(f"data a; {body}", times=9))["x"]) == 100
    with pytest.raises(InputError, match=r"with a4, .* 1,000 values together"):
        programs.run(repeated(f"data a&i; {body}", times=9), None)
    with pytest.raises(InputError, match="1,000 values together"):
        programs.run(f"data a; s = '{'x' * 999}'; {body}", None)


@pytest.mark.parametrize(
    "statement", ["length a1-a60000 8 b1-b60000 8", "length s1-s20000 $ 32767", "input (x) (" + "99999*2. " * 9 + ")"]
)
def test_one_statement_is_bounded(programs, statement):
    with pytest.raises(Stop, match="past the limit"):
        programs.columns(f"data a; {statement};")
