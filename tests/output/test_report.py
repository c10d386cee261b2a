from dataclasses import replace

import pytest
from playwright.sync_api import expect

from lmm_core.output.report import report_html
from tests.output.studies import AWKWARD


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report offline, and afterwards checks that it fetched nothing and hit no error."""
    context = browser.new_context(offline=True)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda sent: sent.url.startswith("file:") or faults.append(sent.url))

    def open_report(analysis):
        path = tmp_path / "report.html"
        path.write_text(report_html(analysis), encoding="utf-8")
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")
        return page

    yield open_report
    context.close()
    assert faults == []


def test_the_report_shows_the_result(show, checked):
    page, result = show(checked), checked.result
    drawn = page.eval_on_selector_all(".js-plotly-plot", "all => all.map(p => p.dataset.figure)")
    assert {"power", "manhattan", "forest", "qq", "caterpillar-0", "path"} <= set(drawn)
    assert len(drawn) == page.locator("[data-figure]").count()
    expect(page.locator("[data-figure=qq]")).to_contain_text("a = 0")

    table = page.locator("#table-predictors")
    term, estimate = table.locator("tbody td").all_inner_texts()[:2]
    expected = result.coefficients.set_index("term")["estimate"]["g1"]
    assert (term, float(estimate)) == ("g1", pytest.approx(expected, rel=5e-3))
    table.get_by_role("button").click()
    expect(table.locator("tbody tr")).to_have_count(30)
    table.get_by_role("searchbox").fill("G30")
    expect(table.locator("tbody tr")).to_have_count(1)
    expect(table.locator("tbody")).to_contain_text("aliased with g1")

    expect(page.locator("#table-sets")).to_contain_text("g30")
    expect(page.locator("#check")).to_contain_text(result.check.sentences[0])
    expect(page.locator("#summary")).to_contain_text(result.notes[-1])
    expect(page.locator("#methods")).to_contain_text("10.1080/01621459.2021.1888740")


def test_names_stay_text(show, awkward):
    page = show(awkward)
    assert page.title().startswith("<i>y</i>")
    assert page.locator("body b, body i, body u").count() == 0
    table = page.locator("#table-predictors")
    table.get_by_role("button").click()
    assert set(AWKWARD) <= set(table.locator("td:first-child").all_inner_texts())
    expect(page.locator("[data-figure=forest]")).to_contain_text("=1+1")
    expect(page.locator("[data-figure=residuals]")).to_contain_text("<i>y</i>")


def test_sections_with_nothing_to_show_are_left_out(show, unidentified):
    page = show(unidentified)
    assert page.locator("#predictors, #sets, #check").count() == 0
    for target in page.eval_on_selector_all("nav a", "links => links.map(link => link.hash)"):
        assert page.locator(target).count() == 1
    assert "nan" not in page.locator("body").inner_text().lower().split()


def test_the_effects_of_a_zero_variance_are_not_listed_or_drawn(analysis):
    flat = analysis.result.cluster_effects.assign(estimate=0.0, std_error=0.0)
    without = report_html(replace(analysis, result=replace(analysis.result, cluster_effects=flat)))
    for part in ('id="table-effects"', 'data-figure="caterpillar-0"'):
        assert part in report_html(analysis)
        assert part not in without
