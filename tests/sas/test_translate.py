"""PROC DISCRIM steps become configs that load, and nothing in them goes unmentioned."""

import json
import random
from pathlib import Path

import pytest
import yaml
from sklearn.datasets import load_iris

from discrim_core import InputError, run
from discrim_core.config.load import load_config
from discrim_core.sas import vocabulary
from discrim_core.sas.translate import from_sas

FULL = """
/* proc discrim data=old; */ * it's a comment; %* so is this;
LIBNAME lake 'data/lake';  %let sizes = Len1 - LEN3 'fin width'n;
data junk; input a $; datalines;
O'Hara /* 3
;
Proc Discrim DATA = lake.Fish test=lake.new Meth=NPAR kernel=epa r=.5 /* k=3; */ pool=no metric=diag
             crossval can threshold=0.6 singular=1E-7;
   Classes Species;  VAR &sizes x08-x10;  * var other;
   var Height;
   PRIOR 'No'=.2 "it's; 01" = 0.3 B=0.5;
   freq n; weight w; id Tag; by Lake Year;
   testclass Truth; testfreq m; testid Tag2;
RUN;
proc print; var unrelated; run;
"""


@pytest.fixture
def translate(tmp_path):
    def translate(program, step=None):
        (tmp_path / "fish.sas").write_bytes(program if isinstance(program, bytes) else program.encode())
        translation = from_sas(str(tmp_path / "fish.sas"), step)
        (tmp_path / "fish.yaml").write_text(translation.yaml, "utf-8")
        load_config(tmp_path / "fish.yaml")
        comments = "".join(line[1:] for line in translation.yaml.splitlines() if line.startswith("#"))
        assert all("".join(note.split()) in "".join(comments.split()) for note in translation.notes)
        return yaml.safe_load(translation.yaml), "\n".join(translation.notes)

    return translate


def step(options="", statements="", before=""):
    return f"{before}\nproc discrim data='a.sas7bdat' {options}; class y; {statements} run;"


@pytest.mark.parametrize(
    "saved", [FULL, FULL.replace("\n", "\r\n").encode("utf-16"), f"/* 判别亅 */{FULL}".encode("gbk")], ids=range(3)
)
def test_a_step_with_everything(translate, saved):
    config, notes = translate(saved)
    assert config == {
        "train": {
            "path": "data/lake/fish.sas7bdat",
            "class": "Species",
            "var": ["Len1", "Len2", "Len3", "fin width", "x08", "x09", "x10", "Height"],
            "freq": "n",
            "weight": "w",
            "id": ["Tag"],
            "by": ["Lake", "Year"],
        },
        "test": {"path": "data/lake/new.sas7bdat", "class": "Truth", "freq": "m", "id": ["Tag2"]},
        "rule": {
            "method": "kernel",
            "kernel": "epanechnikov",
            "r": 0.5,
            "pool": "no",
            "metric": "diagonal",
            "threshold": 0.6,
            "singular": 1e-7,
            "priors": {"No": 0.2, "it's; 01": 0.3, "B": 0.5},
        },
        "validate": {"folds": "loo"},
        "output": {"path": "out/fish", "canonical": True},
    }
    assert notes.startswith("line 7: BY with TESTDATA=")
    assert "\n" not in notes


@pytest.mark.parametrize(
    ("program", "key", "value"),
    [
        (step("method=npar k=5 pool=yes"), "rule", {"method": "knn", "k": 5}),
        (step("method=npar kprop=.1"), "rule", {"method": "knn", "kprop": 0.1}),
        (step("pool=test slpool=.05", "priors prop;"), "rule.priors", "proportional"),
        (step("crosslisterr"), "validate.folds", "loo"),
        (step("outcross=c"), "validate.folds", "loo"),
        (step("noclassify"), "validate.resubstitution", False),
        (step("outd=d"), "output.densities", True),
        (step("testdata=t", "freq n;"), "test.freq", False),
        (step("", "var x11-x9;"), "train.var", ["x11", "x10", "x9"]),
        (step("", "var '${HOME}'n null;"), "train.var", ["$${HOME}", "null"]),
        (step("", "by descending a b notsorted;"), "train.by", ["a", "b"]),
        (step("", "var &&v&i;", "%let i=2; %let v2=a b; %setup(x, f(y))"), "train.var", ["a", "b"]),
        (step("", "var &v;", "%let v=a; %macro m(v);"), "train.var", ["&v"]),
        (step("", "var &v;", "%let v=a; %if &x %then %let v=b;"), "train.var", ["&v"]),
        (step("testdata=x.t", "", "libname x xport 't.xpt';"), "test", {"path": "t.xpt"}),
        (step("testdata=x.New", "", "libname x xlsx 'b.xlsx';"), "test", {"path": "b.xlsx", "sheet": "New"}),
        (step("testdata=t", "", "libname x 'd'; data t; set x.u; proc sort; by y;"), "test.path", "d/u.sas7bdat"),
        (step("testdata=t", "", "libname x 'd'; data t; set x.u; if a > 1;"), "test.path", "t.sas7bdat"),
        (step("testdata=other.t"), "test.path", "other/t.sas7bdat"),
        ("filename f 'a.csv'; proc import datafile=f out=work.A; proc discrim; class y;", "train.path", "a.csv"),
    ],
)
def test_what_is_carried_over(translate, program, key, value):
    found = translate(program)[0]
    for part in key.split("."):
        found = found[part]
    assert found == value


@pytest.mark.parametrize(
    ("program", "mentioned"),
    [
        (
            step("testdata=t(where=(a in (1, 2)) keep=a b)"),
            "(where=(a in (1, 2)) keep=a b): the part in brackets is NOT",
        ),
        (step("", "where a > 1;"), "WHERE a > 1: NOT CARRIED"),
        (step("", "format y grade.;"), "FORMAT y grade.: NOT CARRIED"),
        (step("", "", "data a; set b; format Y grade.;"), "line 1: FORMAT Y grade.: SAS groups"),
        (step("", "", "options nodate obs=50;"), "OPTIONS OBS=50: NOT CARRIED"),
        (step("", "", "%include 'setup.sas';"), "setup.sas"),
        (step("", "var a -- d;"), "a--d is NOT CARRIED"),
        (step("", "var x: b;"), "x: is NOT CARRIED"),
        (step("", "var a-numeric-d;"), "a-numeric-d is NOT CARRIED"),
        (step("", "var %names(a);"), "%names(a) is NOT CARRIED"),
        (step("", "%more(1) var a;"), "%MORE (1): NOT CARRIED"),
        (step("", "&more;"), "&more: NOT CARRIED"),
        (step("", "model y = a;"), "MODEL y = a: NOT CARRIED"),
        (step("", "testid a;"), "TESTID: left out"),
        (step("", "weight a b;"), "any other is NOT CARRIED"),
        (step("", "priors A=0 B=1;"), "rule.priors.A must be a number (above 0)"),
        (step("", "priors A=.5 A=.2 B=.3;"), "NOT CARRIED"),
        (step("", "priors a=.5 b=.5;"), "lower-case"),
        (step("crosvalidate"), "Did you mean 'crossvalidate'?"),
        (step("pool=maybe"), "POOL=maybe: NOT CARRIED"),
        (step("pool=no pool=yes"), "POOL=no: left out"),
        (step("threshold=2"), "THRESHOLD=2: NOT CARRIED"),
        (step("k=3"), "K=3: left out"),
        (step("method=npar k=3 pool=no"), "POOL=no: left out"),
        (step("method=npar k=&k"), "only stands in"),
        (step("testdata=t", "", r"proc import datafile='C:\in\t.csv' out=t; getnames=no;"), "GETNAMES=no"),
        (step("testdata=t", "", "proc import datafile='t.csv' out=t; proc sort data=t nodupkey;"), "PROC SORT writes"),
        (step("", "title 'a\nrule: \x1b[0m';"), "TITLE 'a rule: \\x1b[0m'"),
    ],
)
def test_what_is_not_is_named(translate, program, mentioned):
    assert mentioned in translate(program)[1]


def test_passwords_stay_behind(translate):
    before = "filename f url 'https://ann:hunter2@host/t.csv'; proc import datafile=f out=t;"
    assert "hunter2" not in str(translate(step("testdata=t(pw=hunter2)", "libname d odbc pwd=hunter2;", before)))


def test_several_steps_and_a_saved_rule(translate):
    program = step("outstat=cal pool=no") + "\nproc discrim data=cal testdata=new threshold=.7; class y; var a;"
    assert "first of 2 steps (lines 2, 3)" in translate(program)[1]
    assert translate(program, 2)[0] == {
        "model": "cal.sas7bdat",
        "test": {"path": "new.sas7bdat"},
        "rule": {"threshold": 0.7},
        "output": {"path": "out/fish-2"},
    }
    with pytest.raises(InputError, match="Choose from 1 to 2"):
        translate(program, 3)


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("/* proc discrim; */ proc print;", "no PROC DISCRIM step"),
        ("proc discrim data=a; var x; run; class y;", "no CLASS statement"),
        (step("method=npar"), "needs one of K="),
        (step("method=npar k=1 r=1"), "needs one of K="),
        (step("", "var x1-x999999999;"), "more than 100,000 variables"),
        ("proc discrim data=a(type=linear); class y;", "no TESTDATA="),
    ],
)
def test_a_step_that_makes_no_config(translate, program, expected):
    with pytest.raises(InputError, match=expected):
        translate(program)


def test_slips_of_the_hand_give_a_config_or_a_message(translate):
    slips, translated = random.Random(0), 0
    for _ in range(100):
        at = slips.randrange(len(FULL))
        slip = slips.choice([*"=();'\"&%-\n", "", "/*", "${", "''"])
        try:
            translated += bool(translate(FULL[:at] + slip + FULL[at + slips.randrange(5) :]))
        except InputError as error:
            assert "fish.sas" in str(error)  # noqa: PT017 (and not the config that it became)
    assert translated > 50


def test_the_manual_lists_every_option_and_statement():
    manual = (Path(__file__).parents[2] / "docs/reference/sas.md").read_text("utf-8")
    cells = " ".join(line.split("|")[1] for line in manual.splitlines() if line.startswith("|"))
    words = set(cells.replace("`", " ").replace("=", " ").split())
    assert {name.upper() for name in (*vocabulary.OPTIONS, *vocabulary.STATEMENTS)} <= words


def test_a_translated_step_runs(translate, tmp_path):
    """SAS's manual gives these error rates for the quadratic rule on iris: 0.0200, and 0.0267 cross-validated."""
    iris = load_iris(as_frame=True).frame.set_axis(["x1", "x2", "x3", "x4", "Species"], axis=1)
    iris.to_csv(tmp_path / "iris.csv", index=False)
    translate("proc import datafile='iris.csv' out=a; proc discrim pool=test crosslisterr; class SPECIES; var X1-X4;")
    run(tmp_path / "fish.yaml")
    results = json.loads((tmp_path / "out/fish/results.json").read_text())
    errors = [results[part]["error_count"]["total"] for part in ("resubstitution", "crossvalidation")]
    assert errors == pytest.approx([0.0200, 0.0267], abs=5e-5)
