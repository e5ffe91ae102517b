"""Every example in the README and the manual runs as it is written. pages.py says how."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import reference
import zarr
from examples.figures import FIGURES
from examples.pages import blocks, follow
from numpy.testing import assert_allclose
from support import ROOT, clusters

from discrim_core import InputError, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_can_be_followed(page, checkout):
    text = page.read_text("utf-8")
    assert len(list(blocks(text))) * 2 == len(re.findall(r"(?m)^ *```", text))
    if any("out/iris" in block.text for block in blocks(text)):
        run("configs/iris.yaml")
    follow(page)
    if page.parent.name == "guides" and page.stem in FIGURES:
        prose = " ".join(text.split())
        assert [phrase for phrase in FIGURES[page.stem]() if phrase not in prose] == []


def test_each_guide_whose_figures_are_checked_exists():
    assert FIGURES.keys() <= {page.stem for page in PAGES if page.parent.name == "guides"}


@pytest.mark.parametrize(
    ("fence", "text", "complaint"),
    [
        ("yaml", "rule: {methd: knn}", "methd"),
        ("yaml", "train: {path: absent.csv, class: kind}\noutput: {path: out}", "exited with 2"),
        ("yaml not-run", "cluster: {workers: none}", "workers"),
        ("sh", "discrim show absent", "exited with 2"),
        ("sh", "ls  # exits with 3", "exited with 0"),
        ("sh", "true", "mark the block not-run"),
        ("yaml", "train: {path: a.csv, class: kind}\noutput: {path: '${FOLDER}'}", "mark it not-run"),
        ("sh not-run", "discrim serve job.yaml --prot 80", "2"),
        ("python not-run", "from discrim_core import absent", "absent"),
        ("text output", "Error 0.1", "is not in"),
        ("", "discrim run job.yaml", "fence"),
    ],
)
def test_a_wrong_example_is_caught(fence, text, complaint, checkout):
    page = checkout / "page.md"
    page.write_text(f"```{fence}\n{text}\n```\n")
    with pytest.raises((AssertionError, InputError, ImportError, SystemExit), match=complaint):
        follow(page)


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
