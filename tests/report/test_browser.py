"""report.html, as headless Chromium shows it."""

import os
import shutil

import numpy as np
import pytest

OPEN_ALL = "document.querySelectorAll('details').forEach(details => details.open = true)"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import Error, sync_playwright

    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except Error as error:
            if os.environ.get("DISCRIM_REQUIRE_BROWSER"):
                raise
            pytest.skip(f"No browser; `playwright install chromium` adds one. {error.message.splitlines()[0]}")
        yield chromium
        chromium.close()


@pytest.fixture
def show(browser):
    """Opens a run's report, and afterwards insists that it asked for nothing but itself."""
    # With the page's own policy off, so that a stray reference shows as a request.
    context = browser.new_context(bypass_csp=True, offline=True, viewport={"width": 1200, "height": 800})
    requests, opened = [], []
    context.on("request", lambda request: requests.append(request.url))

    def show(results):
        tab = context.new_page()
        opened.append((results.path / "report.html").as_uri())
        tab.goto(opened[-1])
        return tab

    yield show
    context.close()
    assert requests == opened


def panel(tab, title):
    return tab.locator("section", has=tab.get_by_role("heading", name=title))


def test_nothing_is_fetched_and_nothing_overflows(show, any_example):
    tab = show(any_example)
    tab.evaluate(OPEN_ALL)
    assert tab.locator("script, [src], [href]:not([href='data:,'])").count() == 0
    assert tab.locator("svg").first.is_visible()
    for width in 1200, 700, 340:
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width


def test_it_opens_with_the_answer(show, example):
    tab = show(example("iris"))
    assert tab.locator(".rule").inner_text().startswith("Quadratic discriminant function")
    assert tab.locator(".estimates strong").all_inner_texts() == ["2.67%", "2.00%"]
    assert tab.locator(".estimates").bounding_box()["y"] < 300
    cells = [text.split()[0] for text in tab.locator(".heat td:not(.rate)").all_inner_texts()]
    assert cells == ["50", "0", "0", "0", "47", "3", "0", "1", "49"]
    mistakes = panel(tab, "mistakes").locator("tbody tr").all_inner_texts()
    assert [line.split()[-1] for line in mistakes] == ["0.9287", "0.8384", "0.6866", "0.6632"]  # as SAS lists them
    assert mistakes[0].split()[:4] == ["1084", "84", "Versicolor", "Virginica"]


def test_each_dot_stands_at_its_scores_in_its_group_s_colour(show, example):
    results = example("iris")
    plot = panel(show(results), "canonical")
    centres = "dots => dots.map(dot => dot.getBoundingClientRect()).map(box => [box.x, -box.y])"
    places, scores = np.array(plot.locator("circle").evaluate_all(centres)), np.array(results["sample"]["scores"])
    for axis in 0, 1:
        assert np.corrcoef(places[:, axis], scores[:, axis])[0, 1] > 0.9999
    fills = plot.locator("circle").evaluate_all("dots => dots.map(dot => getComputedStyle(dot).fill)")
    keys = plot.locator(".legend i").evaluate_all("keys => keys.map(key => getComputedStyle(key).backgroundColor)")
    assert fills == np.repeat(keys, 50).tolist()


def test_one_axis_gives_densities(show, example):
    plot = panel(show(example("2 groups")), "canonical")
    assert (plot.locator("path").count(), plot.locator("circle").count()) == (2, 0)


def test_users_text_stays_text(show, example):
    results = example("awkward")
    tab = show(results)
    tab.evaluate(OPEN_ALL)
    labels = [label.replace("\x1b", r"\x1b").replace("\n", r"\n") for label in results["groups"]]
    assert tab.locator("b, u, s, q, img, script, i:not([style])").count() == 0
    assert tab.title() == "Discriminant analysis of <q>"
    assert tab.locator(".heat .into").all_inner_texts() == [*labels, "(Other)"]
    assert panel(tab, "canonical").locator(".legend li").all_inner_texts() == labels
    assert {"<b>", "$x$", "_x", "日本語"} <= set(tab.locator("svg .names text").all_text_contents())
    assert panel(tab, "mistakes").locator("tbody th").first.inner_text().startswith("<s>")
    assert "'<script>'" in tab.locator(".warnings").inner_text()
    assert tab.get_by_role("rowheader", name="<i>").count() > 5


def test_candidates_have_bars_in_proportion(show, example):
    results = example("experiment")
    bars = show(results).locator(".bars")
    widths = np.array(bars.locator("i").evaluate_all("bars => bars.map(bar => bar.offsetWidth)"))
    errors = np.sort([candidate["error"] for candidate in results["experiment"]["candidates"]])
    np.testing.assert_allclose(widths / widths[-1], errors / errors[-1], atol=0.01)
    assert "optimistic" in bars.locator("li").first.inner_text()


def test_a_grid_s_heat_map_is_darkest_at_the_winner(show, example):
    experiment = example("nested")["experiment"]
    tab = show(example("nested"))
    cells = tab.locator(".settings td")
    assert cells.all_inner_texts() == [f"{candidate['error']:.2%}" for candidate in experiment["candidates"]]
    depths = cells.evaluate_all("cells => cells.map(cell => +getComputedStyle(cell).getPropertyValue('--depth'))")
    assert np.argmax(depths) == experiment["best"]
    assert "winner" in cells.nth(experiment["best"]).get_attribute("class")
    assert tab.locator(".estimates span").first.inner_text() == "Nested error"


def test_no_name_hides_its_group(show, jobs):
    y = np.arange(120) % 4
    rng = np.random.default_rng(0)
    results = jobs.fit(rng.normal(size=(120, 3)) + 50 * rng.normal(size=(4, 3))[y], [f"a long name {t}" for t in y])
    plot = panel(show(results), "canonical")
    boxes = "all => all.map(one => one.getBoundingClientRect()).map(box => [box.left, box.top, box.right, box.bottom])"
    dots, names = (np.array(plot.locator(kind).evaluate_all(boxes)) for kind in ("circle", ".names text"))
    centres = (dots[:, None, :2] + dots[:, None, 2:]) / 2
    is_hidden = ((names[:, :2] < centres) & (centres < names[:, 2:])).all(axis=2).any(axis=1)
    assert len(names) == 4
    assert np.bincount(y, is_hidden).max() <= 10


def test_importance_is_near_the_top_with_bars_in_proportion(show, example):
    importance = example("iris")["importance"]
    plot = panel(show(example("iris")), "Which columns matter")
    assert plot.bounding_box()["y"] < 600
    assert plot.locator("text").all_text_contents()[::2] == importance["columns"]
    widths = np.array(plot.locator("rect").evaluate_all("bars => bars.map(bar => bar.getBoundingClientRect().width)"))
    np.testing.assert_allclose(widths / widths[0], np.divide(importance["value"], importance["value"][0]), atol=0.01)


def test_a_rare_group_s_calibration_is_spread_out(show, jobs):
    y = np.arange(3000) % 50 == 0
    x = np.random.default_rng(0).normal(size=(3000, 2)) + y[:, None]
    plot = panel(show(jobs.fit(x, y, rule={"priors": "proportional"})), "posteriors")
    across = plot.locator("circle").evaluate_all("dots => dots.map(dot => dot.getBoundingClientRect().x)")
    assert len(across) == 10
    assert np.diff(across).min() > 5
