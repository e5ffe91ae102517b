"""In a program, the groups are the formatted values and nothing else; and messages are in the program's words."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

import discrim_core
from discrim_core import InputError
from discrim_core.sas.translate import from_sas

X = np.random.default_rng(0).normal(size=24) + 2 * (np.arange(24) % 3)


def data_step(name, labels, kind="$", x=X):
    lines = "\n".join(f"{label} {value}" for label, value in zip(np.resize(labels, len(x)), x, strict=True))
    return f"data {name}; input g {kind} x; datalines;\n{lines}\n;\n"


def table(labels):
    return pd.DataFrame({"g": np.resize(labels, len(X)), "x": X})


@pytest.mark.parametrize("labels", [["1", "2", "NA"], ["2", "2.0", "3"], ["1e+01", "10", "NaN"]])
@pytest.mark.parametrize("source", ["lines", "xpt"])
def test_each_text_is_a_group(programs, run, labels, source):
    start = data_step("a", labels) if source == "lines" else ""
    pyreadstat.write_xport(table(labels), str(programs.folder / "a.xpt"))
    priors = " ".join(f"'{label}'={n}" for n, label in enumerate(labels, 1))
    run(
        f"""{start} proc discrim data=a out=o outstat=s; class g; priors {priors};
        data copy; set s;
        proc discrim data=s testdata=a; class g;
        proc discrim data=copy testdata=a; class g;
        proc discrim data=o; class _into_; var x; priors prop;"""
    )
    first = programs.results(1)
    order = np.argsort(labels)
    assert first["groups"] == sorted(labels)
    assert first["priors"] == pytest.approx((order + 1) / 6)
    assert np.ravel(first["means"]) == pytest.approx([X[t::3].mean() for t in order])
    for step in (2, 3):
        assert programs.results(step)["test"]["confusion"] == first["resubstitution"]["confusion"]
    into = np.sum(first["resubstitution"]["confusion"], axis=0)[:3]
    assert programs.results(4)["counts"] == into[into > 0].tolist()
    assert "(text)" not in "".join([*programs.shown, *programs.said])
    assert "totals" not in programs.notes
    assert discrim_core.run(programs.output / "step-1/config.yaml")["means"] == first["means"]


def test_a_test_label_in_another_case_is_another_class(programs, run):
    run(data_step("a", ["Red", "Blue"]) + data_step("t", ["red", "Blue"]) + "proc discrim data=a testdata=t; class g;")
    assert np.sum(programs.results(1)["test"]["confusion"], axis=1).tolist() == [12, 0]


def test_by_values_follow_the_same_rules(programs, run):
    run(data_step("a", ["2", "2.0", "NA"]) + "data b; set a; c = mod(_n_, 2); proc discrim; by g; class c;")
    assert [entry["value"] for entry in programs.results(1)["by"]["analyses"]] == [["2"], ["2.0"], ["NA"]]


def test_numbers_are_grouped_by_twelve_characters(programs, run):
    table(["0.3", "0.30000000000000004", "1.5", "1.50"]).to_csv(programs.folder / "a.csv", index=False)
    run("proc discrim data=a; class g; data b; set a; if _n_ = 1 then g = 0.1 + 0.2; proc discrim; class g;")
    for step in (1, 2):
        assert (programs.results(step)["groups"], programs.results(step)["counts"]) == (["0.3", "1.5"], [12, 12])


@pytest.mark.parametrize("is_held", [True, False])
def test_stored_formats(programs, run, monkeypatch, is_held):
    for name, written in {"whole": "F3.", "fine": "F4.1", "own": "STAGE."}.items():
        path = str(programs.folder / f"{name}.xpt")
        pyreadstat.write_xport(table([1.1, 1.2, 2.1, 2.2]), path, variable_format={"g": written})
    if not is_held:
        monkeypatch.setattr("discrim_core.sas.data.library.MAX_VALUES", 10)
    with pytest.raises(InputError, match="did not run"):
        run(
            """proc discrim data=whole; class g; proc discrim data=fine; class g;
            proc discrim data=own; class g; proc discrim data=own; class g; format g;
            proc format; value stage low-<2 = 'early' other = 'late'; proc discrim data=own; class g;"""
        )
    assert re.search(r"step-3.*g of own has a format: the format STAGE is not known.*`format g;`", programs.notes)
    assert programs.results(2)["counts"] == programs.results(4)["counts"] == [6] * 4
    if is_held:
        assert (programs.results(1)["groups"], programs.results(5)["groups"]) == (["1", "2"], ["early", "late"])
    else:
        assert programs.notes.count("may join some of the values") == 2
        assert not (programs.output / "step-1/results.json").exists()


def test_a_time_in_a_sas_file_is_a_variable(programs, run):
    timed = table(["a", "b"]).assign(wait=60.0 * np.arange(24))
    pyreadstat.write_xport(timed, str(programs.folder / "a.xpt"), variable_format={"wait": "TIME8."})
    run("proc discrim data=a; class g;")
    assert [means[1] for means in programs.results(1)["means"]] == [660, 720]
    assert "not variables" not in programs.shown[0]


def test_value_labels_are_formats(programs, run):
    path = str(programs.folder / "a.sav")
    pyreadstat.write_sav(table([1.0, 2.0]), path, variable_value_labels={"g": {1: "low", 2: "high"}})
    lines = run(
        """proc import datafile='a.sav' out=a; proc discrim out=o; class g;
        proc print data=o(obs=1) noobs; var g _into_; where g = 2 and _into_ = 2;"""
    )
    assert programs.results(1)["groups"] == ["high", "low"]
    assert ["high", "high"] in lines


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("proc discrim data=a method=npar k=99; class g;", "K= is 99, but a has only 24 rows"),
        ("proc discrim data=a threshold=2; class g;", "THRESHOLD="),
        ("proc discrim data=a; class g; priors 'A'=1;", "a: PRIORS has no prior for 'B'"),
        ("proc discrim data=a; class g; priors 'A'=1 'B'=0;", "PRIORS"),
        ("proc discrim data=a; class g; where g = 'A';", "a: the usable rows hold only one class"),
        ("proc stepdisc data=a sle=7; class g;", "SLENTRY="),
        ("data t; z = 1; proc discrim data=a testdata=t; class g;", "t .*'x'"),
        (
            "data b; set a; y = x; w = _n_ - 3; if _n_ > 8 then z = x * x; proc discrim; class g; weight w;",
            "sparse column out with VAR",
        ),
        ("data b; set a; y = x; proc discrim; class g;", r"explained by earlier variables: 'y'\."),
        ("proc fastclus data=a out=c; proc candisc data=c; class cluster;", "data set from SAS as c.sas7bdat"),
    ],
    ids=lambda value: value[-20:],
)
def test_messages_use_the_programs_words(programs, run, step, words):
    try:
        run(data_step("a", ["A", "B"]) + step)
    except InputError:
        assert programs.said[-1].startswith("error")
    text = " ".join(" ".join([*programs.said, *programs.shown]).split())
    assert re.search(words, text)
    assert not re.search(r"\b(rule|train|test|output|validate)\.[a-z]|parquet|shrinkage|key:|config", text)


@pytest.mark.parametrize(
    "options",
    ["pool=test slpool=.2 crosslist can", "method=npar k=3 noclassify", "method=npar r=1 noclassify outd=d outstat=s"],
)
def test_a_translated_step_has_the_keys_of_one_that_is_run(programs, run, options):
    run(data_step("a", ["A", "B"]) + f"proc discrim data=a {options}; class g; var x; priors A=1 B=3;")
    ran = yaml.safe_load((programs.output / "step-1/config.yaml").read_text())
    translated = yaml.safe_load(from_sas(str(programs.folder / "p.sas")).yaml)
    for config in (ran, translated):
        del config["train"]["path"]
        config["output"] = {key: on for key, on in config["output"].items() if key not in ("path", "listing", "signs")}
    assert translated == ran
