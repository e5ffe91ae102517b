"""A bad config gets a message with the file, the line, the key and the cure."""

import random

import pytest

from discrim_core import InputError, limits
from discrim_core.config.load import load_config

JOB = "train:\n  path: a.csv\n  class: y\noutput:\n  path: out\n"
GRID = JOB + "validate: {folds: 5}\nexperiment:\n  grid:\n    "
LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))
MERGES = "a0: &a0 {x: 1}\n" + "".join(f"a{i + 1}: &a{i + 1} {{<<: [{f'*a{i}, ' * 9}]}}\n" for i in range(8))

REFUSALS = {
    "line 3: train.clas is an unknown key. Did you mean 'class'?": JOB.replace("class", "clas"),
    "line 6: tset is an unknown key. Did you mean 'test'?": JOB + "tset:",
    "line 6: pool is an unknown key. Did you mean rule.pool?": JOB + "pool: no",
    "rule.crossvalidate is an unknown key. Did you mean validate.folds?": JOB + "rule: {crossvalidate: yes}",
    "with a colon and a space": JOB + "rule: {k:3}",
    "line 1: train.class is missing": JOB.replace("  class: y\n", ""),
    "line 7: rule.method must be 'normal', 'kernel' or 'knn'; it is 'kernal'. Did you mean 'kernel'?": JOB
    + "rule:\n  method: kernal",
    "rule.r must be 'auto' or a number (above 0); it is '-1'.": JOB + "rule: {method: kernel, r: -1}",
    "line 9: rule.priors.b must be a number (above 0); it is nothing": JOB + "rule:\n  priors:\n    a: 1\n    b:",
    "needs each label once": JOB + "rule: {priors: {1: 1, 1.0: 2}}",
    "decimal point": JOB + "rule:\n  threshold: 0,5",
    "rule.threshold must be a number (at least 0 and at most 1); it is 'nan'": JOB + "rule: {threshold: nan}",
    "validate.folds must be 'loo', a whole number (at least 2": JOB + "validate: {folds: 1}",
    "validate.folds.colum is an unknown key": JOB + "validate: {folds: {colum: f}}",
    "line 8: rule: method normal does not take 'k'": JOB + "rule:\n  pool: no\n  k: 3",
    "needs k or kprop": JOB + "rule: {method: knn}",
    "takes only priors, threshold, costs": "model: m\ntest: {path: t}\noutput: {path: o}\nrule: {pool: no}",
    "Set validate.folds": JOB + "experiment: {grid: {pool: [yes, no]}}",
    "line 10: experiment.grid, candidate method='knn', k='0': rule.k must": GRID + "method: knn\n    k: [1, 0]",
    "experiment.grid.pol is an unknown key": GRID + "pol: [yes]",
    "experiment.grid.k is an empty list": GRID + "k: []",
    "more than 1,000 candidates": GRID + f"{{k: &n {list(range(1000))}, r: *n, slpool: *n, threshold: *n}}",
    "line 6: output is repeated from line 4": JOB + "output: {path: again}",
    "line 2 is not valid YAML: found character": JOB.replace("  ", "\t"),
    "indent with spaces": JOB.replace("  class", "\tclass"),
    "no-break spaces": JOB.replace("  ", "\xa0\xa0"),
    "from line 6 on": JOB + "rule: {pool: no\nvalidate: {}",
    "line 2 is not valid YAML: found unknown escape": JOB.replace("a.csv", r'"data\d.csv"'),
    "line 2: train.path holds a control character. Between double quotes": JOB.replace("a.csv", r'"data\new.csv"'),
    "on a Windows drive": JOB.replace("a.csv", r"C:\data\a.csv"),
    "line 2: train.path reads ${NOT_SET_ANYWHERE}, which is not set": JOB.replace("a.csv", "${NOT_SET_ANYWHERE}"),
    "Write $${": JOB.replace("a.csv", "${A:-b}"),
    "quotes round text that starts with *": JOB.replace("a.csv", "*all"),
    "follows no whole anchor": "a: &a [*a]",
    "tags are not read": JOB + "rule: !!python/name:os.getcwd ''",
    "a second document": JOB + "---\n" + JOB,
    "line 6 has a character": JOB + "# \x07",
    "is empty": "# nothing\n",
    "is not a YAML map": "a,b\n1,2\n",
    "is not text": "PK\x03\x04\0\0",
    "100,000 keys and values": LAUGHS,
    "keys and values, with any aliases": MERGES,
    "1,048,576 characters": f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 20}]",
    "20 levels": "a: " + "[" * 100_000,
    "over 1,048,576 bytes": JOB + "#" * limits.CONFIG_BYTES,
}


@pytest.mark.parametrize("expected", REFUSALS)
def test_a_bad_file(tmp_path, expected):
    (path := tmp_path / "job.yaml").write_text(REFUSALS[expected], "utf-8")
    with pytest.raises(InputError) as caught:
        load_config(path)
    [message] = str(caught.value).splitlines()
    assert message.startswith(str(path))
    assert expected in message


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("rule.k", "KEY=VALUE"),
        ("rule..k=1", "KEY=VALUE"),
        ("rule.kk=null", "--set: rule.kk is an unknown key"),
        ("train.var.0=a", "train.var is a list"),
        ("train.var=[a", "not valid YAML"),
    ],
)
def test_a_bad_override(override, expected):
    with pytest.raises(InputError, match=expected):
        load_config({"train": {"path": "a", "class": "y", "var": ["a"]}, "output": {"path": "o"}}, [override])


def test_bad_python_values(tmp_path):
    loop = {}
    loop["rule"] = loop
    job = {"train": {"path": "a", "class": "y"}, "output": {"path": "o"}}
    for source, expected in [
        (loop, "levels of nesting"),
        (job | {"rule": {"method": "knn", "k": True}}, "rule.k must be a whole number"),
        (job | {"rule": {"priors": {1: 1, "1": 2}}}, "a key twice"),
        (job | {"test": {"path": "t", "id": {"a", "b"}}}, "test.id is a set"),
        (tmp_path, "cannot read the config"),
        (tmp_path / "absent.yaml", "cannot read the config"),
        (None, "a path or a mapping"),
    ]:
        with pytest.raises(InputError, match=expected):
            load_config(source)


def test_slips_of_the_hand_never_give_a_traceback(tmp_path):
    clean = GRID + "k: [1, 2]\nrule: &r {method: knn, priors: {a: 1, b: 2}}\nschedule: {cron: '0 2 * * *'}\n"
    slips, refused = random.Random(0), 0
    for _ in range(150):
        at = slips.randrange(len(clean))
        slip = slips.choice([*":[]{},'\"\n\t &*!-?%~", "", "null", "<<: ", "*r", "${"])
        (tmp_path / "job.yaml").write_text(clean[:at] + slip + clean[at + slips.randrange(4) :])
        try:
            load_config(tmp_path / "job.yaml")
        except InputError:
            refused += 1
    assert 75 < refused < 150
