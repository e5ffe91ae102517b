"""CONTRIBUTING's recipe for a new setting, followed to the letter on a copy of the package."""

import re
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import reference
import zarr
from numpy.testing import assert_allclose
from support import ROOT, clusters

JOBS = """
import discrim_core
for name in "wide", "tall":
    results = discrim_core.run({
        "train": {"path": f"{name}.csv", "class": "y"},
        "test": {"path": f"{name}-new.csv"},
        "rule": {"ridge": 0.5},
        "output": {"path": name, "outstat": True},
    })
    print(results["warnings"])
"""


def edit(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1
    path.write_text(text.replace(old, new))


def test_adding_a_ridge(tmp_path):
    section = (ROOT / "CONTRIBUTING.md").read_text().partition("## Add a setting")[2].partition("\n## ")[0]
    setting, field, term = (textwrap.dedent(code) for code in re.findall(r"```python\n(.*?)\n *```", section, re.S))
    stats = shutil.copytree(ROOT / "discrim_core", tmp_path / "discrim_core") / "stats"
    after = '    """How far to shrink each covariance matrix toward `target`: from 0 to 1, or `auto`."""\n'
    edit(stats / "methods/settings.py", after, after + textwrap.indent(setting, "    ") + "\n")
    edit(stats / "rule_covariance.py", '    metric: str = "full"\n', f'    metric: str = "full"\n    {field}\n')
    edit(stats / "rule_covariance.py", "amount * level", term)

    expected = {}
    for name, p in ("wide", 40), ("tall", 3):
        x, y = clusters(0, n=24, p=p, g=2, spread=0.2)
        new = np.random.default_rng(1).normal(size=(20, p))
        pd.DataFrame(x).add_prefix("x").assign(y=y).to_csv(tmp_path / f"{name}.csv", index=False)
        pd.DataFrame(new).add_prefix("x").to_csv(tmp_path / f"{name}-new.csv", index=False)
        means = np.array([x[y == t].mean(axis=0) for t in (0, 1)])
        pooled = (x - means[y]).T @ (x - means[y]) / 22
        inverse = np.linalg.inv(pooled + 0.5 * np.diag(pooled.diagonal()))
        deviations = new[:, None] - means
        expected[name] = reference.posteriors(-np.einsum("itj,jk,itk->it", deviations, inverse, deviations) / 2)

    done = subprocess.run([sys.executable, "-c", JOBS], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("SAS has no form for one with ridge: 0.5") == 2
    for name, posteriors in expected.items():
        assert_allclose(zarr.open_array(tmp_path / name / "test.zarr/posterior")[...], posteriors, atol=1e-9)
        assert "LINEAR" not in (tmp_path / name / "outstat.csv").read_text()
