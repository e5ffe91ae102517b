"""The Markdown for Prefect's UI, read back by a CommonMark parser with GitHub's tables."""

import numpy as np
from discrim_flows.artifacts import pages
from markdown_it import MarkdownIt


def analysis(groups):
    size = len(groups)
    confusion = 9 * np.eye(size, size + 1, dtype=int)
    confusion[size - 1, 0] = 1
    errors = {"by_group": [0.0] * (size - 1) + [0.1], "total": 0.1 / size}
    return {"groups": groups, "resubstitution": {"confusion": confusion.tolist(), "error_count": errors}}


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


def test_labels_stay_text():
    groups = ["<b>", "[red](x)", "$x$", "a|b", "../x", "*a*", "`", "a``b", "a\\|b", "\\", "![](x)", "&amp;", "~~a~~"]
    head, *rows = table(pages(analysis(groups))["confusion"])
    assert head[1:] == [*groups, "Other"]
    assert [row[0] for row in rows] == groups
    assert rows[-1][1:] == ["1", *["0"] * 11, "9", "0"]
    assert table(pages(analysis(["a\nb", "c"]))["error-rates"])[-2:] == [["a\\nb", "0.0000"], ["c", "0.1000"]]


def test_a_thousand_groups_keep_the_worst():
    made = pages(analysis([f"group {index}" for index in range(1000)]))
    assert max(map(len, made.values())) < 5000
    assert table(made["confusion"])[1:] == [["group 999", "group 0", "1"]]
    assert ["group 999", "0.1000"] in table(made["error-rates"])


def test_many_by_values_are_bounded():
    one = analysis([f"group {index}" for index in range(26)])
    values = [{"value": ["thin|"], "skipped": "one row"}, *(one | {"value": [str(index)]} for index in range(10_000))]
    made = pages({"by": {"analyses": values}})
    assert max(map(len, made.values())) < 40_000
    assert table(made["error-rates"])[1:3] == [["thin|", "skipped"], ["0", "0.0038"]]
