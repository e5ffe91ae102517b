"""Every example in the README and the manual runs as it is written."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import reference
import zarr
from numpy.testing import assert_allclose
from support import ROOT, clusters

from discrim_core import run


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def blocks(page):
    """Each fenced block's language and text, and the name that the text before it gives the file."""
    for before, language, text in re.findall(r"(.*?)```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        yield language, text, (re.findall(r"`(\w+\.yaml)`", before) or [None])[-1]


def follow(page):
    """Save the page's configs and run its commands and Python, in order. Returns how many ran."""
    ran, names = 0, {}
    for language, text, name in blocks(page):
        if language == "yaml":
            Path(name).write_text(text)
        elif language == "python":
            exec(text, names)
            ran += 1
        for line in text.splitlines():
            if language == "sh" and line.startswith("discrim "):
                command = [sys.executable, "-m", "discrim_flows", *shlex.split(line, comments=True)[1:]]
                subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
                ran += 1
    return ran


def test_readme(checkout):
    assert follow("README.md") >= 2


def test_first_analysis(checkout):
    assert follow("docs/guides/first-analysis.md") == 6
    assert len((checkout / "out/scored/test.csv").read_text().splitlines()) == 179
    results = run("wine.yaml")
    assert results["rule"]["pool"] is False
    assert sum(row[t] for t, row in enumerate(results["crossvalidation"]["confusion"])) == 177


def test_python_page(checkout):
    assert follow("docs/reference/python.md") == 3


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings], page


def test_a_wheel_runs_a_job_outside_the_checkout(checkout):
    source, site = checkout / "source", checkout / "site"
    for name in ("discrim_core", "flows"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", site, source], check=True)
    shutil.rmtree(source)
    code = "import discrim_core, discrim_flows.cli as cli; print(discrim_core.__file__, cli.__file__); cli.main()"
    x, y = clusters(0, n=20_000)  # enough rows to take the compiled loops
    pd.DataFrame(x).add_prefix("x").assign(y=y).to_csv("large.csv", index=False)
    Path("job.yaml").write_text("train: {path: large.csv, class: y}\nrule: {pool: no}\noutput: {path: out}")
    command = [sys.executable, "-c", code, "run", "job.yaml", "--no-prefect"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(site)}, check=True, capture_output=True, text=True
    )
    assert done.stdout.splitlines()[0].count(str(site)) == 2
    expected = reference.posteriors(reference.Rule(x, y, 3, pool=False).log_densities(x[:50]))
    assert_allclose(zarr.open_array("out/resubstitution.zarr/posterior")[:50], expected, atol=1e-10)
