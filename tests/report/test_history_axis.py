import re

import pytest

from discrim_core.report.history_plots import history_plots
from discrim_core.results.batch import BatchSummary, Figures


@pytest.mark.parametrize(
    ("pattern", "tick"),
    [("month-2024-{}~0123456fd616", "month-2024-{}"), ("monthly-loans-extract-{}-final~0123456fd616", "{}")],
)
def test_the_axis_shows_what_tells_the_batches_apart(pattern, tick):
    figures = Figures(10, 0, 0, 0, {"a": 1}, None, {})
    batches = [BatchSummary(pattern.format(k), "", "", "", "", "", figures, [], {}, 0, []) for k in (11, 12, 13)]
    texts = re.findall(r">([^<]+)</text>", history_plots(batches, ["a"], [])[0].svg)
    assert {tick.format(11), tick.format(13)} <= set(texts)
