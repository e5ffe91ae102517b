"""What a program prints: its data sets, STEPDISC's steps, and the details of SAS's tables."""

import re

from discrim_core.sas.procedures import printing

# The program Q2 of tests/corpus/stat_stepdisc_roles.sas in kirha-ai/opensas, whose listing is from SAS 9.4.
PLANTS = """data plants; input g x1 x2 x3 f w @@; datalines;
1 2.1 3.5 1.0 1 1.0  1 2.5 3.1 1.4 2 0.5  1 1.9 3.9 0.8 1 1.5  1 2.8 3.3 1.9 1 1.0  1 2.2 . 1.1 1 1.0
2 3.9 2.2 2.5 1 2.0  2 4.4 2.0 2.9 3 1.0  2 3.6 2.9 2.1 1 1.0  2 4.1 2.4 3.3 0 0.5  3 5.2 4.1 1.2 2 1.0
3 5.9 4.6 0.7 1 -1   3 6.3 3.8 1.6 1 1.5  3 5.5 4.9 1.1 2.7 1.0  3 5.0 4.0 1.3 1 1.0  . 4.0 3.0 2.0 1 1.0
;
"""
TENS = "data a; do i = 1 to 9; x = i * 10; y = i / 4; name = cats('n', i); output; end; run;"


def holds_in_order(lines, expected):
    remaining = iter(" ".join(line) for line in lines)
    return all(any(line.endswith(wanted) for line in remaining) for wanted in expected)


def test_stepdisc_prints_each_step_and_drops_a_negative_weight(run):
    lines = run(f"{PLANTS} proc stepdisc data=plants; class g; freq f; weight w; var x1 x2 x3;")
    assert holds_in_order(
        lines,
        [
            "Total Sample Size 16",
            "Statistics for Entry, DF = 2, 13",
            "x1 0.9161 70.96 <.0001 1.0000",
            "x3 0.8245 30.54 <.0001 1.0000",
            "Variable x1 will be entered.",
            "Statistics for Removal, DF = 2, 13",
            "No variables can be removed.",
            "x2 0.8840 45.74 <.0001 0.9265",
            "Wilks' Lambda 0.004745 81.10 4 24 <.0001",
            "Pillai's Trace 1.758073 47.24 4 26 <.0001",
            "Statistics for Removal, DF = 2, 12",
            "x1 0.9730 215.89 <.0001",
            "Statistics for Entry, DF = 2, 11",
            "x2 0.0056 0.03 0.9695 0.0618",
            "No further steps are possible.",
            "Rows left out for a negative WEIGHT: 1.",
        ],
    )
    assert not any("where" in line or "Prior" in line for line in lines)


def test_stepdisc_goes_on_when_it_keeps_nothing(programs, run):
    """The first step is the program R2 of the same listing."""
    lines = run(
        """data nums; input g y1 y2 @@; half = mod(_n_, 2); datalines;
        1 1 2 1 2 3 1 3 3 1 2 1 2 5 4 2 6 6 2 5 5 2 7 4 3 9 1 3 8 2 3 9 3 3 10 2
        ;
        proc stepdisc data=nums sle=1 sls=0; class g; var y1 y2; run;
        data kept; names = "[&_stdvar]"; proc print noobs;
        proc stepdisc data=nums sle=1e-9 short; class g; var y1 y2; by half;"""
    )
    expected = ["y2 0.7115 11.10 0.0037 1.0000", "Variable y1 will be removed.", "No further steps are possible.", "[]"]
    assert holds_in_order(lines, expected)
    assert [entry["selection"]["steps"] for entry in programs.results(2)["by"]["analyses"]] == [[], []]
    assert "Statistics for" not in programs.shown[-1]


def test_candisc_on_iris(programs, run):
    """The figures are those of the example in the SAS/STAT User's Guide, "The CANDISC Procedure"."""
    lines = run(
        """proc candisc data=sashelp.iris ncan=1; class Species; run;
        proc candisc data=sashelp.iris out=o noprint; class Species; proc print data=o(obs=1); var can:;
        proc discrim data=sashelp.iris ncan=0; class Species;"""
    )
    assert holds_in_order(lines, ["Setosa Setosa 50 50.0000 0.333333", "S=2 M=0.5 N=71", "Setosa -7.607599927"])
    assert holds_in_order(lines, ["Obs Can1 Can2 Can3 Can4", "1 -7.67197 -0.13489 . ."])
    assert "Prior" not in programs.shown[0]
    assert "Canonical Correlations" in programs.shown[-1]
    assert "Raw Canonical" not in programs.shown[-1]


def test_rannor_gives_the_data_of_the_guides_introduction(programs, run):
    """The SAS/STAT User's Guide, "Introduction to Discriminant Procedures"."""
    run(
        """data random; drop n;
           Group = 'H'; do n = 1 to 20; x = 4.5 + 2 * normal(57391); y = x + .5 + normal(57391); output; end;
           Group = 'O'; do n = 1 to 20; x = 6.25 + 2 * normal(57391); y = x - 1 + normal(57391); output; end;
        proc candisc anova; class Group; var x y;"""
    )
    assert re.search(r"Wilks' Lambda +0.64203704", programs.shown[0])


def rows_of(shown):
    return [" ".join(line.split()) for line in shown.splitlines()[4:] if line.strip("-")]


def test_print(programs, run):
    run(
        f"""{TENS} proc print data=a(firstobs=2 obs=3); where x > 50;
        proc print data=a(obs=1) noobs; var y x; format x 5.1;
        proc print data=a(where=(i = 2) drop=y); id name; sum x; format x dollar5.;
        proc print data=absent; proc print data=a; var z;
        proc discrim data=sashelp.iris noprint; class Species;"""
    )
    assert list(map(rows_of, programs.shown)) == [
        ["Obs i x y name", "7 7 70 1.75 n7", "8 8 80 2.00 n8"],
        ["y x", "0.25 10.0"],
        ["name i x", "n2 2 20", "x is shown without its format, dollar5., which we lack.", "SUM is skipped."],
    ]
    assert programs.notes.count("PROC PRINT is not run") == 2  # and yet the program has not failed


def test_print_is_cut_and_keeps_text_harmless(programs, run, monkeypatch):
    monkeypatch.setattr(printing, "MOST_ROWS", 2)
    run(f"{TENS} data a; set a; t = '1b'x; proc print; var t; proc discrim data=sashelp.iris noprint; class Species;")
    assert rows_of(programs.shown[0])[1:3] == [r"1 \x1b", r"2 \x1b"]
    assert "the first 2 of 9 rows" in programs.shown[0]
