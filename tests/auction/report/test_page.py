import numpy as np
import pandas as pd
import pytest

from auction.report import Chart, Fact, Facts, Notice, Plot, Section, Table, number, render_page
from auction.report.blocks import moment
from auction.report.name_colours import by_name, page_colours
from auction.report.traces import LYING, bars, steps
from tests.browser import chart, hover_text, opened

NAME = "</script><script>alert(1)</script><b>%{y}&lt;"
LONG_DAY = pd.date_range("2025-10-26", "2025-10-27", freq="h", tz="Europe/Berlin")


def test_numbers_read_well():
    assert [number(-1234.567), number(-0.001), number(np.nan)] == ["\u22121,234.57", "0.00", "\u2013"]


def test_only_a_repeated_hour_gets_its_offset():
    assert [moment(at)[11:] for at in LONG_DAY[1:5]] == [
        "01:00",
        "02:00 (UTC+02:00)",
        "02:00 (UTC+01:00)",
        "03:00",
    ]


def test_empty_blocks_and_sections_are_left_out_and_a_cut_table_says_so():
    empty = Section("Hollow", [None, Table("t", pd.DataFrame()), Chart("c", {}), Chart("d", Plot([]))])
    page = render_page("Title", [empty, Section("Full", [Table("t", pd.DataFrame({"n": range(1200)}))])])
    assert "Hollow</h2>" not in page
    assert "The first 25 of 1,200 rows." in page


def test_names_stay_text_times_are_local_and_charts_can_be_saved(tmp_path):
    day = Plot([steps(NAME, LONG_DAY, np.arange(25.0)), steps("b", LONG_DAY, np.ones(25))], y_title=NAME)
    blocks = [
        NAME,
        Notice(NAME, [NAME]),
        Facts([Fact(NAME, NAME, NAME, NAME)]),
        Table(NAME, pd.DataFrame({NAME: [NAME]}), NAME),
        Chart("Day", {NAME: day, "other": Plot([steps("c", LONG_DAY, np.full(25, 7.0))])}, NAME),
        Chart("Bars", Plot([bars("x", [NAME, "7"], [1.0, np.inf])], layout=LYING)),
    ]
    path = tmp_path / "page.html"
    path.write_text(render_page(NAME, [Section(NAME, blocks)]), encoding="utf-8")
    with opened(path, tmp_path / "page.png") as page:
        assert page.title() == page.locator("td").text_content() == NAME
        figure = chart(page, "Day")
        assert figure.locator(".legendtext").first.text_content() == NAME
        assert hover_text(figure, 2) == f"{NAME}2025-10-26 02:00 (UTC+02:00){NAME}: 2"
        assert hover_text(figure, 3) == f"{NAME}2025-10-26 02:00 (UTC+01:00){NAME}: 3"
        assert NAME in hover_text(chart(page, "Bars"), 0)

        first, last = (at.timestamp() / 60 for at in LONG_DAY[[0, 8]])
        figure.locator(".plot").evaluate(
            "(plot, to) => Plotly.relayout(plot, {'xaxis.range': to})", [first, last]
        )
        hours = ["00:0026 Oct", "01:00", "02:00", "02:00", "03:00", "04:00", "05:00", "06:00", "07:00"]
        assert figure.locator(".xtick text").all_text_contents() == hours

        figure.locator("select").select_option("other")
        assert figure.locator(".plot").evaluate("plot => plot.data[0].y[0]") == pytest.approx(7)
        with page.expect_download() as saving:
            figure.get_by_role("button").click()
        assert saving.value.suggested_filename == "day-other.svg"
        assert saving.value.path().read_text(encoding="utf-8").startswith("<svg")


def test_headline_figures_fill_rows_of_like_length():
    assert [Facts([Fact("a", "1")] * count).columns for count in (1, 5, 6, 7, 11)] == [1, 5, 3, 4, 4]


def test_with_more_names_than_colours_no_plot_has_a_colour_twice():
    groups = ["abcdefgh", "ijklmnop", "qrstuvwx", "aiqbjryz"]
    colours = page_colours(Plot([by_name(steps(name, [0, 1], [1])) for name in group]) for group in groups)
    assert [len({colours[name] for name in group}) for group in groups] == [8] * 4
