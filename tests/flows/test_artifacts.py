"""The Markdown for Prefect's UI, read back by a CommonMark parser with GitHub's tables."""

import numpy as np
from discrim_flows.artifacts import pages
from markdown_it import MarkdownIt


def one_mistake(jobs, groups, copies=1):
    """Groups far apart, of ten rows each. One row of the last lies in the first."""
    place = np.repeat(np.arange(len(groups)), 10)
    x = 100 * np.column_stack([np.cos(place / len(groups) * 6), np.sin(place / len(groups) * 6)])
    x += np.random.default_rng(0).normal(size=x.shape) / 100
    x[-1] = x[0]
    columns = {"by": np.repeat(np.arange(copies), len(x))} if copies > 1 else {}
    labels = np.tile(np.array(groups)[place], copies)
    return jobs.fit(np.tile(x, (copies, 1)), labels, columns=columns)


def table(markdown):
    """The cells of every table's rows. Any markup but a code span fails."""
    found = []
    for token in MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(markdown):
        if token.type == "tr_open":
            found.append([])
        if token.type == "inline" and token.level > 1:
            assert {child.type for child in token.children} <= {"text", "code_inline"}
            found[-1].append("".join(child.content for child in token.children).replace("\u200b", ""))
    return found


def test_labels_stay_text(jobs):
    groups = ["<b>", "[red](x)", "$x$", "a|b", "../x", "*a*", "`", "a``b", "a\\|b", "\\", "![](x)", "&amp;", "~~a~~"]
    groups.sort()
    head, *rows = table(pages(one_mistake(jobs, groups))["confusion"])
    assert head[1:] == [*groups, "Other"]
    assert [row[0] for row in rows] == groups
    assert rows[-1][1:] == ["1", *["0"] * 11, "9", "0"]
    rates = pages(one_mistake(jobs, ["a\nb", "c"]))["error-rates"]
    assert table(rates)[-2:] == [["a\\nb", "0.0000"], ["c", "0.1000"]]


def test_many_groups_keep_the_worst(jobs):
    made = pages(one_mistake(jobs, [f"group {index:03}" for index in range(200)]))
    assert max(map(len, made.values())) < 5000
    assert table(made["confusion"])[1:] == [["group 199", "group 000", "1"]]
    assert ["group 199", "0.1000"] in table(made["error-rates"])


def test_many_by_values_are_bounded(jobs):
    found = one_mistake(jobs, [f"group {index:02}" for index in range(26)], copies=2)
    one = found["by"]["analyses"][0]
    values = [one | {"value": [str(index)]} for index in range(300)]
    found["by"]["analyses"] = [{"value": ["thin|"], "skipped": "one row"}, *values]
    made = pages(found)
    assert max(map(len, made.values())) < 40_000
    assert table(made["error-rates"])[1:3] == [["thin|", "skipped"], ["0", "0.0038"]]
