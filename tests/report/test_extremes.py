"""The listing and the page are made inside every job, so no result may break them or swell them."""

import decimal
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import clusters

from discrim_core.report.listing import listing
from discrim_core.report.page import page

X, Y = clusters(0, n=60)
WILD = np.vstack([X[:-1], [1e12, 0, 0]])

DEGENERATE = {
    "one variable": (X[:, :1], Y, {}),
    "a copied column": (X[:, [0, 0, 1]], Y, {}),
    "constant": (np.ones((60, 2)), Y, {}),
    "equal means": (np.tile(X[:20], (3, 1)), np.arange(60) // 20, {}),
    "far apart": (X + 1e9 * Y[:, None], Y, {}),
    "a group of one row": (X, np.append(Y[1:], 9), {"rule": {"pool": "test"}, "folds": "loo"}),
    "all Other": (X / 100, np.arange(60) % 3, {"rule": {"threshold": 1}, "test": X}),
    "nothing classified": (X, Y, {"validate": {"resubstitution": False}}),
    "a wild test row alone": (X, Y, {"validate": {"resubstitution": False}, "test": WILD[-1:]}),
    "no test row scored": (X, Y, {"test": np.where(np.eye(3), np.nan, 1)}),
    "kernel": (X, Y, {"rule": {"method": "kernel", "pool": "no", "priors": {"0": 1, "1": 2, "2": 3}}, "folds": "loo"}),
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_results_are_reported(jobs, case):
    x, y, config = DEGENERATE[case]
    results = jobs.fit(x, y, **config)
    for text in listing(results), (results.path / "report.html").read_text("utf-8"):
        assert "Class Level Information" in text
        assert not re.search(r"\b(None|nan|NaN|inf)\b", text)
        assert results["canonical"] or results["undefined"]["canonical"] in " ".join(text.split())


def test_a_wild_row_does_not_squash_the_plot(jobs):
    html = page(jobs.fit(X, Y, validate={"resubstitution": False}, test=WILD))
    assert "1 more fell far outside" in html
    assert len({round(float(x)) for x in re.findall(r'cx="([\d.]+)"', html)}) > 40


def test_size_does_not_grow_with_the_rows(jobs):
    small, large = (page(jobs.fit(*clusters(0, n=n))) for n in (4_000, 100_000))
    assert len(large) < 1.1 * len(small) < 300_000


def test_many_groups_and_variables_are_cut_and_said_to_be(jobs):
    rng = np.random.default_rng(0)
    results = jobs.fit(rng.normal(size=(1200, 110)), np.arange(1200) % 150, folds=2)
    for text, most in (listing(results), 400_000), (page(results), 700_000):
        assert len(text) < most
        assert "the first 40 of 150 groups. results.json has them all" in text
        assert "the first 100 of 110 variables" in text
        assert "Commonest Misclassifications" in text


def test_many_by_values_are_cut_and_said_to_be(example):
    results = example("by")
    one = results["by"]["analyses"][0]
    many = results | {"by": {"columns": ["by"], "analyses": [one | {"value": [str(n)]} for n in range(1000)]}}
    for text in listing(many), page(many):
        assert len(text) < 800_000
        assert "the first 200 of 1,000 by values" in text
        assert "the first 20 of 1,000 analyses" in text


def test_the_page_is_the_same_in_any_thread_and_decimal_context(example):
    results = example("iris")

    def coarsely(_):
        with decimal.localcontext(prec=2, traps=[decimal.FloatOperation, decimal.Inexact]):
            return page(results)

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(coarsely, range(4))) == {page(results)}
