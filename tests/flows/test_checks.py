"""`checks`, and the history of a feed: what alerts, how often, and what is kept of it."""

import json
import os
import shutil
import sys
import time

import numpy as np
import pytest
import zarr
from commands import assigned, expected, results, rows, training_config, write_config, write_rows
from discrim_flows import cli

from discrim_core import InputError, RunError, run
from discrim_core.config.load import load_config
from discrim_core.job import feed, history
from discrim_core.job.batches import score_batches
from discrim_core.job.observer import Observer
from discrim_core.job.pipeline import execute
from discrim_core.job.plan import make_plan


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    run(training_config(folder))
    return folder / "fitted" / "model.zarr"


@pytest.fixture
def nightly(tmp_path, model):
    (tmp_path / "in").mkdir()
    test = {"path": "in/*.csv", "each": True, "settle": 0}
    sections = {"model": str(model), "test": test, "output": {"path": "out"}, "checks": {"shift": 1}}
    return write_config(tmp_path / "nightly.yaml", **sections)


@pytest.fixture
def score(nightly):
    def score(*overrides, observer=None):
        outcome = score_batches(make_plan(load_config(nightly, overrides)), execute, None, observer)
        return sorted(map(os.path.basename, outcome["scored"]))

    return score


def write_shifted(path):
    batch = rows(2)
    batch["y"] += 5
    batch.to_csv(path, index=False)


def test_each_limit_is_held_against_its_own_figure(tmp_path, model):
    batch = rows(1)
    batch.loc[:5, "x"] = np.nan
    batch.loc[6:8, "y"] = 40
    batch.to_csv(tmp_path / "new.csv", index=False)
    limits = {"shift": 9, "unscored": 0.1, "other": 0.01, "atypical": 0.05, "error": 1}
    config = {"model": str(model), "test": {"path": str(tmp_path / "new.csv")}, "rule": {"threshold": 0.6}}
    with pytest.raises(RunError, match=r"checks\.atypical failed: .* 0\.05556, above the limit of 0\.05\.") as raised:
        run(config | {"output": {"path": str(tmp_path / "out")}, "checks": limits})
    assert "checks.unscored" not in str(raised.value)  # a value at its limit passes

    into = np.array(assigned(tmp_path / "out"))[6:]
    truth = np.arange(6, 60) % 3
    values = {
        "shift": (batch["y"].mean() - rows(0)["y"].mean()) / rows(0)["y"].std(),
        "unscored": 0.1,
        "other": np.mean(into == -1),
        "atypical": 3 / 54,
        "error": np.mean(into != truth),
    }
    checks = results(tmp_path / "out")["checks"]
    assert {name: check["value"] for name, check in checks.items()} == pytest.approx(values)
    assert {name: check["limit"] for name, check in checks.items()} == limits
    failed = [name for name, check in checks.items() if not check["passed"]]
    assert failed == ["other", "atypical"] == zarr.open_group(tmp_path / "out/test.zarr").attrs["failed_checks"]


def test_with_by_the_shares_are_of_all_the_rows(jobs):
    x = rows(0, 120)[["x", "y"]].to_numpy()
    by = np.arange(120) // 60
    new = x.copy()
    new[:6, 0] = np.nan
    new[60:, 1] += 0.5
    test = jobs.table(new, by=by)
    checks = {"unscored": 0.5, "shift": 5, "error": 0}
    found = jobs.fit(x, np.arange(120) % 3, columns={"by": by}, test=test, checks=checks)["checks"]
    assert found["unscored"]["value"] == 0.05
    assert found["shift"]["value"] == pytest.approx(0.5 / x[60:, 1].std(ddof=1))
    assert found["error"] == {"limit": 0, "value": None, "passed": True}  # there are no labels


def test_a_single_job_exits_with_3_every_time(tmp_path, capsys):
    write_shifted(tmp_path / "new.csv")
    config = training_config(tmp_path, test={"path": "new.csv"}, checks={"shift": 1})
    for _ in range(2):
        assert cli.status_of(["run", str(config), "--no-prefect"]) == 3
        assert "error: checks.shift failed: the mean of 'y' has moved by" in capsys.readouterr().err


def test_a_failed_check_alerts_once_and_holds_up_nothing(tmp_path, score):
    write_shifted(tmp_path / "in/a.csv")
    write_rows(tmp_path / "in/b.csv", 1)
    with pytest.raises(RunError, match=r"a: checks\.shift failed.*limit of 1\."):
        score()
    assert assigned(tmp_path / "out/b") == expected(1)
    assert len(assigned(tmp_path / "out/a")) == 60
    assert score() == []
    assert score("checks.shift=0.001") == []
    (tmp_path / "out" / history.INDEX).write_text("{")
    assert score() == []


def test_an_alert_is_not_lost_to_a_run_that_is_stopped(tmp_path, score):
    class Stopped(Observer):
        def finished(self, results, output):
            raise KeyboardInterrupt

    write_shifted(tmp_path / "in/a.csv")
    with pytest.raises(KeyboardInterrupt):
        score(observer=Stopped())
    with pytest.raises(RunError, match=r"a: checks\.shift failed"):
        score()
    assert score() == []


def test_an_unreadable_batch_does_not_hide_a_failed_check(tmp_path, score):
    write_shifted(tmp_path / "in/a.csv")
    (tmp_path / "in" / ("\udcffb.csv" if sys.platform == "linux" else "b.csv")).write_text("u,v\n1,2\n")
    with pytest.raises(InputError, match=r"(?s)b\.csv.*a: checks\.shift failed"):
        score()
    with pytest.raises(InputError) as raised:
        score()
    assert "checks.shift" not in str(raised.value)


def test_a_stale_feed_alerts_until_it_is_fresh(tmp_path, score):
    with pytest.raises(RunError, match=r"checks\.age failed: no batch matches"):
        score("checks.age=26h")
    then = time.time() - 27.5 * 3600
    os.utime(write_rows(tmp_path / "in/mon.csv", 1), (then, then))
    for _ in range(2):
        with pytest.raises(RunError, match=r"^checks\.age failed: the newest batch is 27h 30m old, .* of 26h\.$"):
            score("checks.age=1d 2 hours")
    assert "checks.age failed" in (tmp_path / "out/history.html").read_text()
    write_rows(tmp_path / "in/tue.csv", 2)
    assert score("checks.age=26h") == ["tue.csv"]
    assert results(tmp_path / "out/tue")["checks"]["age"]["limit"] == 26 * 3600
    assert "checks.age failed" not in (tmp_path / "out/history.html").read_text()


@pytest.mark.parametrize("age", ["26", "soon", "-2h", "0h", "1 month", "2h30"])
def test_an_age_needs_its_unit(nightly, age):
    with pytest.raises(InputError, match=r"checks\.age"):
        load_config(nightly, [f"checks.age={age}"])


def test_a_missing_feed_folder_is_named(tmp_path, nightly, score, capsys):
    typo = f"test.path={tmp_path}/inn/*.csv"
    with pytest.warns(UserWarning, match="inn does not exist.*Did you mean 'in'"):
        score(typo)
    for command in ["check"], ["run", "--no-prefect"]:
        assert cli.status_of([*command, str(nightly), "--set", typo]) == 0
        assert "warning: The feed folder" in "".join(capsys.readouterr())
    assert cli.status_of(["run", "--no-prefect", str(nightly), "--set", typo, "--set", "checks.age=1d"]) == 3
    capsys.readouterr()
    assert cli.status_of(["run", "--no-prefect", str(nightly)]) == 0  # an empty folder is no fault
    assert "warning" not in capsys.readouterr().err


def test_without_rescore_a_new_model_leaves_finished_batches_alone(tmp_path, model, score):
    other = f"model={shutil.copytree(model, tmp_path / 'other.zarr')}"
    write_rows(tmp_path / "in/mon.csv", 1)
    write_rows(tmp_path / "in/tue.csv", 2)
    score()
    assert score("test.rescore=true") == []
    write_rows(tmp_path / "in/tue.csv", 3)
    assert score(other, "test.rescore=false", "rule.threshold=0.5") == ["tue.csv"]
    monday, tuesday = (results(tmp_path / "out" / name)["run"]["model"] for name in ("mon", "tue"))
    assert (monday["path"], tuesday["path"]) == (str(model), str(tmp_path / "other.zarr"))
    assert monday["id"] != tuesday["id"]
    assert score(other, "rule.threshold=0.5") == ["mon.csv"]
    assert results(tmp_path / "out/mon")["run"]["model"] == tuesday


def test_finished_batches_are_not_read_again(tmp_path, score, monkeypatch):
    write_rows(tmp_path / "in/mon.csv", 1)
    score()
    page = (tmp_path / "out/history.html").stat()
    monkeypatch.setattr(history, "read_results", lambda path: pytest.fail(f"read {path}"))
    assert score() == []
    assert (tmp_path / "out/history.html").stat().st_mtime_ns == page.st_mtime_ns


def test_show_prints_a_line_for_each_batch(tmp_path, score, capsys):
    os.utime(write_rows(tmp_path / "in/z.csv", 1, count=30), (1.7e9, 1.7e9))
    write_shifted(tmp_path / "in/a.csv")
    (tmp_path / "in/b.csv").write_text("u,v\n1,2\n")
    with pytest.raises(InputError):
        score()
    (tmp_path / "in/z.csv").unlink()  # its output stays in the history
    assert cli.status_of(["show", str(tmp_path / "out")]) == 0
    _, oldest, shifted, unread = capsys.readouterr().out.splitlines()
    error = np.mean(np.array(expected(1, 30)) != np.arange(30) % 3)
    assert oldest.split()[:8] == ["z", "2023-11-14", "22:13", "30", "0.0%", "0.0%", "0.0%", f"{error:.1%}"]
    assert oldest.endswith("passed")
    assert shifted.endswith("FAILED shift")
    assert "NOT SCORED" in unread

    # An earlier release kept no index, and none of these figures.
    (tmp_path / "out" / history.INDEX).unlink()
    earlier = results(tmp_path / "out/z")
    del earlier["checks"], earlier["run"]["model"], earlier["test"]["variables"], earlier["test"]["atypical"]
    (tmp_path / "out/z/results.json").write_text(json.dumps(earlier))
    assert cli.status_of(["show", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[3:8] == ["30", "0.0%", "0.0%", ".", f"{error:.1%}"]
    assert cli.status_of(["show", str(tmp_path / "in")]) == 2


def test_the_history_page_in_a_browser(tmp_path):
    from playwright.sync_api import Error, sync_playwright

    markup = {"y": "<img src=x>"}
    config = training_config(tmp_path, test={"path": "in/*.csv", "each": True, "settle": 0}, checks={"shift": 1})
    rows(0).rename(columns=markup).to_csv(tmp_path / "train.csv", index=False)
    (tmp_path / "in").mkdir()
    rows(1).rename(columns=markup).to_csv(tmp_path / "in/mon #1.csv", index=False)
    rows(2).assign(y=rows(2).y + 5).rename(columns=markup).to_csv(tmp_path / "in/tue.csv", index=False)
    with pytest.raises(RunError):
        run(config)

    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except Error:
            if os.environ.get("DISCRIM_REQUIRE_BROWSER"):
                raise
            pytest.skip("No browser; `playwright install chromium` adds one.")
        tab = browser.new_page(bypass_csp=True, viewport={"width": 390, "height": 800})
        tab.goto((tmp_path / "fitted/history.html").as_uri())
        assert tab.locator("img").count() == 0
        assert tab.locator("svg").count() == 4
        assert {"<b>", "<img src=x>"} <= set(tab.locator("thead th").all_inner_texts())
        assert tab.locator("tr.failed a").all_inner_texts() == ["tue"]
        assert tab.evaluate("document.documentElement.scrollWidth") <= 390
        tab.locator("tr.clean a").click()
        assert "mon #1.csv" in tab.locator("body").inner_text()
        browser.close()


def test_windows_paths_name_their_batches_alike(monkeypatch):
    monkeypatch.setattr(os, "sep", "\\")
    assert feed.output_name("C:\\feed\\in/mon.csv", "C:\\feed\\in\\*.csv") == "mon"
    assert feed.output_name("C:/feed/in/mon.csv", "C:\\feed\\in\\*.csv") == "mon"
    assert feed.output_name("\\\\nas\\in\\a\\b.csv", "\\\\nas\\in\\*\\*.csv") == feed.output_name(
        "/a/b.csv", "/*/*.csv"
    )
    monkeypatch.setattr(feed, "matches", lambda pattern: ["C:\\feed/in\\mon.csv", "C:\\feed/out\\mon\\test.csv"])
    assert feed.batch_paths("C:\\feed\\**\\*.csv", "C:\\feed\\out") == ["C:\\feed/in\\mon.csv"]
