from dataclasses import replace

import pytest

from auction import InputError
from auction.report import Section
from auction.report import study as report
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
        heat_map = chart(page, f"{MIN_BID} and markets.fcr.payment")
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
