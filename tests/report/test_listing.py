import re
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
from listings import after
from support import clusters

from discrim_core.report.listing import listing


def columns(line):
    return sum(2 if unicodedata.east_asian_width(character) == "W" else 1 for character in line)


def test_iris_reads_as_in_sas(example):
    """The figures are SAS's, from the iris example of the SAS/STAT manual as listed in github.com/kirha-ai/opensas."""
    text = listing(example("iris"))
    assert after(text, "Within Covariance Matrix Information")[3:7] == [
        "Setosa 4 5.35332",
        "Versicolor 4 7.54636",
        "Virginica 4 9.49362",
        "Pooled 4 8.46214",
    ]
    assert after(text, "Test of Homogeneity")[2] == "140.943050 20 <.0001"
    assert after(text, "Squared Distance to y")[3] == "Versicolor 323.06203 0.00000 13.83875"
    assert after(text, "Generalized Squared Distance to y")[2] == "Setosa 5.35332 110.74017 178.26121"
    assert re.fullmatch(r"x1 8.2807 5.1479 7.9506 0.6187 \S+ 119.26 <.0001", after(text, "Univariate Test")[4])
    assert after(text, "Multivariate Statistics")[2:6] == [
        "Wilks' Lambda 0.02343863 199.15 8 288 <.0001",
        "Pillai's Trace 1.19189883 53.47 8 290 <.0001",
        "Hotelling-Lawley Trace 32.47732024 582.20 8 203.4 <.0001",
        "Roy's Greatest Root 32.19192920 1166.96 4 145 <.0001",
    ]
    assert after(text, "Cross-validation Summary", "Number of Observations and Percent")[4:6] == [
        "Versicolor 0 47 3 50",
        "0.00 94.00 6.00 100.00",
    ]
    assert after(text, "Resubstitution Summary", "Error Count")[2] == "Rate 0.0000 0.0400 0.0200 0.0200"
    assert after(text, "Cross-validation Summary", "Error Count")[2] == "Rate 0.0000 0.0600 0.0200 0.0267"


def test_lines_are_narrow_and_plain(any_example):
    text = listing(any_example)
    assert max(map(columns, text.splitlines())) <= 120
    assert not re.search(r"[\x00-\x09\x0b-\x1f]|\bNone\b|\bnan\b", text)


def test_panels_lose_no_cell(example):
    results = example("26 groups")
    text = listing(results)
    table = text[text.index("Cross-validation Summary") :].split("Error Count")[0]
    assert table.count("From y") > 1
    for label, row in zip(results["groups"], results["crossvalidation"]["confusion"], strict=True):
        cells = " ".join(line.removeprefix(label) for line in table.splitlines() if line.startswith(label))
        assert list(map(int, cells.split())) == [*row[:-1], 50]


def test_awkward_labels_stay_text_and_line_up(example):
    text = listing(example("awkward"))
    rows = text[text.index("Class Level Information") :].split("\n\n")[1].splitlines()[2:]
    assert len({columns(line) for line in rows}) == 1
    assert {"<b>", "[red]", "日本語", r"a\x1b[2J\nb"} <= {line.split()[0] for line in rows}
    assert {"Share of Other", "Share of (Other)"} <= {line.rsplit(" ", 3)[0] for line in after(text, "Drift")}
    unknown = after(text, "Observations with Unknown Labels")[2].split()
    assert (unknown[0], unknown[-1]) == ("<script>", "30")
    assert "WARNING: The test data have labels" in text


def test_long_labels_that_differ_in_the_middle_stay_apart(jobs):
    x, y = clusters(0)
    rows = after(listing(jobs.fit(x, [f"{'a' * 200}{t}{'z' * 200}" for t in y])), "Class Level Information")[3:6]
    assert len({row.rsplit(" ", 4)[0] for row in rows}) == 3


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_extreme_units_keep_their_digits(jobs, unit):
    x, y = clusters(0)
    results = jobs.fit(x * unit, y)
    text = listing(results)

    def shown(title, skip=2):
        return np.array([line.split()[1:] for line in after(text, title)[skip : skip + 3]], float)

    means = np.array([x[y == t].mean(axis=0) for t in range(3)])
    pooled = (x - means[y]).T @ (x - means[y]) / (len(x) - 3)
    np.testing.assert_allclose(shown("Class Means"), means.T * unit, rtol=1e-4)
    np.testing.assert_allclose(shown("Pooled Within-Class Covariance"), pooled * unit**2, rtol=1e-4)
    np.testing.assert_allclose(shown("Function for y", 3), np.linalg.solve(pooled, means.T) / unit, rtol=1e-4)


def test_folds_and_their_spread(example):
    results = example("2 groups")
    lines, errors = after(listing(results), "by Fold"), results["crossvalidation"]["folds"]["error"]
    assert [line.split()[-1] for line in lines[2:6]] == [f"{error:.4f}" for error in errors]
    assert lines[6] == f"Mean {np.mean(errors):.4f}, standard deviation {np.std(errors, ddof=1):.4f}"


def test_the_winner_leads_and_is_called_optimistic(example):
    results = example("experiment")
    lines = after(listing(results), "Candidates by")[2:6]
    errors = sorted(candidate["error"] for candidate in results["experiment"]["candidates"])
    assert [re.search(r"0\.\d{4}", line)[0] for line in lines] == [f"{error:.4f}" for error in errors]
    assert ["optimistic" in line for line in lines] == [True, False, False, False]


def test_the_tie_neutral_error_leads_where_it_differs(example):
    results = example("ties")
    validated, lines = results["crossvalidation"], after(listing(results), "\nSummary\n")
    assert lines[2].startswith(f"Tie-neutral error {validated['tie_neutral']['error_count']['total']:.4f}")
    assert lines[4].startswith(f"Cross-validated error {validated['error_count']['total']:.4f}")


def test_a_saved_model_shows_drift(example):
    results = example("saved")
    text, before, now = listing(results), results["training"]["shares"][0], results["test"]["shares"][0]
    assert now > before + 0.3
    assert after(text, "beside Training Data")[2] == f"Share of 0 {before:.4f} {now:.4f} {now - before:+.4f}"
    assert "Observations Read" not in text.split("Test Data Summary")[0]


def test_each_by_value_has_its_tables_or_its_reason(example):
    text = listing(example("by"))
    assert re.findall(r"by = (\S+): Classes", text) == ["<b>", "south"]
    assert "thin No rule . . ." in after(text, "Error Rates by Value")
    assert "'thin' has no rule" in text


def test_the_listing_needs_no_heavy_library():
    code = "import sys, discrim_core.report.listing; print({'numpy', 'jinja2', 'leather', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
