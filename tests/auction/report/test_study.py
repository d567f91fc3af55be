from dataclasses import replace

import pandas as pd
import pytest

from auction import InputError
from auction.report import Section
from auction.report import study as report
from auction.report.study.wording import change, key_title
from auction.study.statistics import compare
from tests.auction.study.cases import MIN_BID, SELLERS, TENDER, study, write
from tests.browser import chart, hover_text, opened

NAME = "<script>alert(1)</script>"


def test_the_page_in_a_browser(tmp_path):
    case = write(tmp_path, TENDER + SELLERS.replace("bidders.small", f'bidders."{NAME}"'))
    result = study(case, {MIN_BID: [5, 1], "markets.fcr.payment": ["pay_as_cleared", "pay_as_bid"]}, days=2)
    result.write(tmp_path / "out")
    with opened(tmp_path / "out" / "report.html") as page:
        assert page.locator("h2").all_text_contents() == [
            "Finding",
            "Metric against rule",
            "Day by day",
            "Winners and losers",
            "Flexibility shut out",
            "Assumptions",
        ]
        assert "Welfare+120.00 EUR/day" in page.locator(".facts").text_content()
        heat_map = chart(page, "FCR minimum bid (MW) \N{MULTIPLICATION SIGN} FCR payment rule")
        assert heat_map.locator(".annotation-text").all_text_contents() == [
            "baseline",
            "+120.00",
            "0.00",
            "+120.00",
        ]
        winners = chart(page, "Change of surplus by party")
        assert hover_text(winners, 0).count("TSO") == 1
        winners.locator("select").select_option("min_bid_mw = 1, payment = pay_as_cleared")
        assert NAME in hover_text(winners, 0)
        with page.expect_download() as download:
            heat_map.get_by_role("button").click()
        assert "+120.00" in download.value.path().read_text(encoding="utf-8")


def test_a_difference_within_the_gap_is_said_to_be_so(tmp_path):
    result = study(write(tmp_path), {MIN_BID: [5, 1]})
    assert "smaller than the solver" not in report.study_report(result)
    assert "smaller than the solver" in report.study_report(
        replace(result, every_day=result.every_day.assign(gap=61.0))
    )


def test_a_further_section_is_one_line_in_a_list(tmp_path, monkeypatch):
    def ages(result):
        yield Section("Ages", [f"Aged {result.values['figure.age.big'].max():g}."])

    monkeypatch.setattr(report, "SECTIONS", [*report.SECTIONS, ages])
    assert "Aged 1." in report.study_report(study(write(tmp_path)))


def test_the_headline_can_change_one_key_and_keep_the_others(tmp_path):
    vary = {MIN_BID: [5, 1], "markets.fcr.payment": ["pay_as_cleared", "pay_as_bid"]}
    page = report.study_report(study(write(tmp_path), vary, headline=[MIN_BID]))
    assert "to min_bid_mw = 1, payment = pay_as_cleared, on average" in page
    with pytest.raises(InputError, match='"min_bid" is not varied'):
        study(tmp_path, vary, headline=["min_bid"])


def test_the_level_of_welfare_is_shown_only_where_nothing_is_compared(tmp_path):
    vary = {MIN_BID: [5, 1, 0.1]}
    assert "\N{MINUS SIGN}480" not in report.study_report(study(write(tmp_path), vary, days=2))
    assert "\N{MINUS SIGN}360" in report.study_report(study(tmp_path))


@pytest.mark.parametrize(
    ("baseline", "added", "told"),
    [
        (0, [60, 30, 0, 0, 0, 0], "+15.00, higher on 2 days and never lower; size uncertain"),
        (90, [-60, -50, -1, -1, -1, -1], "lower on 6 days and never higher"),
        (90, [60, 30, 0, 0, 0, 0], "may be chance"),
        (0, [60, 30, 1, 1, 1, -1], "may be chance"),
    ],
)
def test_a_change_that_only_goes_one_way_is_not_put_down_to_chance(baseline, added, told):
    index = pd.MultiIndex.from_product([[0, 1], [0], list("abcdef")], names=["variant", "seed", "day"])
    kwh = [baseline] * 6 + [baseline + each for each in added]
    rows = compare(pd.DataFrame({"shortfall_kwh": kwh, "gap": 0}, index, dtype=float))
    assert told in change(next(rows.loc[[1]].itertuples()))


def test_keys_read_as_titles():
    keys = ["bidders.A_b.charger_kw", "markets.day_ahead.pricing", "expectations.day_ahead", "bidders.gas.mw"]
    titles = ["Charger, A_b (kW)", "Day-ahead pricing", "Expectations day ahead", "Power, gas (MW)"]
    assert [key_title(key) for key in keys] == titles
