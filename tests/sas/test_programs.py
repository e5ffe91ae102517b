"""Whole programs, held against the figures that SAS's manual prints for iris and against plain refits."""

import functools

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import discrim, settings
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from support import ROOT

import discrim_core
from discrim_core import InputError

IRIS = pd.read_csv(ROOT / "discrim_core/sas/sashelp/iris.csv")
SPECIES = ["Setosa", "Versicolor", "Virginica"]


@pytest.fixture
def run(programs, client):
    return functools.partial(programs.run, client=client)


def errors(results, name):
    return results[name]["error_count"]["total"]


def test_a_course_program(programs, run):
    """A file on a Windows drive, computed variables, a subset, no DATA= and no RUN."""
    IRIS.to_csv(programs.data / "IRIS.csv", index=False, lineterminator="\r\n")
    run(
        r"""options ls=78; title 'Größen';
        data flowers;
           infile 'C:\Stat 448\iris.csv' dlm=',' dsd firstobs=2 missover;
           input kind $ x1-x4;
           if kind = 'Setosa' then delete;
           shape = log(x3 / x4);
           drop x2;
        proc means; var x1;
        proc discrim testdata=flowers(where=(x1 > 60)) listerr; class kind; var x1--x3 sh:; priors prop;
        proc discrim method=npar k=3 crossvalidate noclassify; class kind; where x1 ne 49;""".encode("cp1252")
    )
    rows = IRIS[IRIS.Species != "Setosa"]
    x = np.column_stack([rows.SepalLength, rows.PetalLength, np.log(rows.PetalLength / rows.PetalWidth)])
    wrong = LinearDiscriminantAnalysis().fit(x, rows.Species).predict(x) != rows.Species
    first, second = programs.results(1), programs.results(2)
    assert (first["groups"], first["variables"]) == (["Versicol", "Virginic"], ["x1", "x3", "shape"])
    assert errors(first, "resubstitution") == pytest.approx(wrong.mean())
    assert np.sum(first["test"]["confusion"]) == (rows.SepalLength > 60).sum()
    assert (second["variables"], second["rule"]["k"]) == (["x1", "x3", "x4", "shape"], 3)
    assert np.sum(second["crossvalidation"]["confusion"]) == 98
    assert [line.split(": ", 2)[2] for line in programs.said] == [
        f"took {programs.data / 'IRIS.csv'} for C:\\Stat 448\\iris.csv.",
        "PROC MEANS is skipped.",
    ]
    assert programs.shown[0].startswith("step-1: PROC DISCRIM at line 9")

    again = discrim_core.run(programs.output / "step-1/config.yaml")
    assert again["test"] == first["test"]
    assert (programs.output / "step-1/config.yaml").exists()


def test_outputs_feed_later_steps(programs, run):
    run(
        """proc discrim data=sashelp.iris pool=test threshold=.99 outstat=cal outcross=cv distance; class Species;
        proc discrim data=cal testdata=sashelp.iris testout=scored testoutd=dense; class Species; run;
        data copy; set cal; where _type_ ne 'CORR';
        proc discrim data=copy testdata=scored(where=(_into_ ne Species or Setosa > .5)); class Species; run;
        proc candisc data=sashelp.iris out=can ncan=1 prefix=z; class Species; run;
        proc discrim short; class Species; var z:;"""
    )
    assert errors(programs.results(2), "test") == pytest.approx(0.02)
    assert np.array(programs.results(3)["test"]["confusion"])[:, :3].tolist() == [[50, 0, 0], [0, 0, 2], [0, 1, 0]]
    assert "Canonical" in programs.shown[3]
    assert "Classified into" not in programs.shown[3]
    assert programs.results(5)["variables"] == ["z1"]
    means = pd.read_parquet(programs.output / "data/step-5-data.parquet").groupby("Species").z1.mean()
    assert means.tolist() == pytest.approx([-7.607599927, 1.825049490, 5.782550437])  # with SAS's signs
    scored = pd.read_parquet(programs.output / "data/step-3-testdata.parquet")
    assert list(scored)[5:] == [*SPECIES, "_INTO_"]
    assert "Squared Distance" in programs.shown[0]
    assert "Canonical" not in programs.shown[4]


def test_stepdisc_sets_its_macro_variable(programs, run):
    run(
        """%let level = 0.001;
        proc stepdisc data=sashelp.iris sle=&level fw; class Species; var SepalLength--PetalWidth; run;
        proc discrim data=sashelp.iris; class Species; var &_stdvar; run;"""
    )
    # SAS's manual has these three enter with p < 0.0001, and SepalLength with 0.0103.
    assert sorted(programs.results(2)["variables"]) == ["PetalLength", "PetalWidth", "SepalWidth"]
    assert "Selection Summary" in programs.shown[0]


def test_formats_group_the_class_and_by_needs_no_more_than_a_sort(programs, run):
    IRIS.assign(Species=IRIS.Species.map(SPECIES.index), Half=np.arange(150) % 2).to_csv(
        programs.folder / "iris.csv", index=False
    )
    run(
        """proc import datafile='iris.csv' out=iris dbms=csv replace; run;
        proc format; value kind 0 = 'small' 1-2 = 'large'; run;
        proc discrim data=iris testdata=iris noprint; class species; var petal:; format species kind.;
           priors small=1 'large'=3;
        proc sort data=iris out=sorted; by descending half;
        proc discrim; by descending half; class species;
        proc discrim data=iris; class species; var SepalLength;"""
    )
    first = programs.results(1)
    assert (first["groups"], first["priors"]) == (["large", "small"], [0.75, 0.25])
    assert np.sum(first["test"]["confusion"], axis=1).tolist() == [100, 50]
    assert len(programs.shown) == 2
    second, third = (yaml.safe_load((programs.output / f"step-{n}/config.yaml").read_text()) for n in (2, 3))
    assert (second["train"]["by"], second["train"]["var"]) == (["Half"], list(IRIS)[1:])
    assert third["train"]["path"] == str(programs.folder / "iris.csv")  # a file that nothing changed is read in place


def test_only_the_steps_that_depend_on_a_fault_stop(programs, run, monkeypatch):
    monkeypatch.chdir(programs.folder)
    with pytest.raises(InputError, match=r"2 of 3 analyses did not run\. At line 3: we lack the function RAND"):
        run(
            """x 'touch ran'; libname here '.'; data here.kept; set sashelp.iris; file 'written.txt'; put Species;
            data noisy; set sashelp.iris;
               PetalWidth = PetalWidth + rand('normal');
            proc discrim data=noisy outstat=cal; class Species;
            proc discrim data=cal testdata=sashelp.iris; class Species;
            proc discrim data=here.kept outstat='rule.sas7bdat'; class Species;"""
        )
    assert errors(programs.results(3), "resubstitution") == pytest.approx(0.02)
    assert sorted(path.name for path in programs.output.iterdir()) == ["data", "step-3"]
    assert [path.name for path in programs.folder.iterdir()] == ["p.sas"]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("proc discrim data=sashelp.iris crosvalidate; class Species;", "Did you mean 'crossvalidate'"),
        ("proc discrim data=sashelp.iris; class Species;\nmodel a = b;", "line 2: `MODEL a = b`"),
        ("proc discrim data=sashelp.iris; class Specie;", "Did you mean 'Species'"),
        ("proc discrim data=sashelp.iris; class PetalWidth; var Species;", "Species holds text"),
        ("proc discrim data=sashelp.iris; var x;", "no CLASS"),
        ("proc discrim data=sashelp.iris; class Species; format Species $lost.;", r"\$LOST is not known"),
        ("proc discrim data=sashelp.iris; class Species; priors a=1 b=2;", "which is no group"),
        ("proc discrim data=sashelp.iris; class Species; where PetalWidth > 99;", "has no rows"),
        ("proc discrim data=sashelp.iris method=npar; class Species;", "needs one of K="),
        ("proc discrim data=sashelp.iris pool=maybe; class Species;", "YES, NO, TEST"),
        ("proc discrim data=sashelp.fish; class Species;", "fish.sas7bdat or fish.csv"),
        ("proc discrim; class Species;", "no DATA="),
        ("data a; set sashelp.iris; proc cluster; proc discrim; class Species;", "PROC CLUSTER makes"),
        ("data a; _type_ = 'CORR'; _name_ = 'x'; x = 1; proc discrim; class x;", "holds statistics"),
        ("proc stepdisc data=sashelp.iris start=2; class Species;", "START="),
        ("proc print data=sashelp.iris\nproc discrim; class Species;", "missing semicolon"),
        ("%if %sysfunc(exist(a)) %then %do; proc discrim data=sashelp.iris; class Species; %end;", "this macro"),
        ("/* proc discrim;", "runs no PROC DISCRIM"),
    ],
    ids=lambda value: value[:20],
)
def test_a_step_that_cannot_run(programs, run, step, message):
    with pytest.raises(InputError, match=message):
        run(step)
    assert not list(programs.output.glob("step-*/results.json"))


def test_the_command(tmp_path):
    """On a real SAS7BDAT file in a library, and with one step that cannot run."""
    (tmp_path / "p.sas").write_text(
        r"""libname lab 'C:\lab';
        proc discrim data=lab.Plants; class kind; run;
        proc discrim data=lab.absent; class a; run;"""
    )
    done = discrim("sas", "p.sas", "--data", ROOT / "tests/io/data", cwd=tmp_path, env=settings(tmp_path / "prefect"))
    assert done.returncode == 2
    assert "Linear Discriminant Function for kind" in done.stdout
    assert "step-2: PROC DISCRIM at line 3 did not run" in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "out/p/step-1/config.yaml").exists()
    assert not (tmp_path / "prefect").exists()
