import re

from support import ROOT

DESCRIBED_ELSEWHERE = {"config", "rule", "versions", "seconds", "id", "undefined"}


def keys(value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield key
            if key not in DESCRIBED_ELSEWHERE:
                yield from keys(inner)
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner)


def test_the_manual_names_every_key_of_the_results(any_example):
    manual = (ROOT / "docs/reference/outputs.md").read_text("utf-8")
    section = manual[manual.index("## `results.json`") :]
    named = {word for code in re.findall(r"`([\w.]+)`", section) for word in code.split(".")}
    assert set(keys(any_example)) - named == set()
