import numpy as np
import pytest
from pytest import approx

import auction
from tests.auction.study.cases import MIN_BID, SELLERS, TENDER, study, values, write

BIDS = """id,start,price,mw,bidder
1,2025-03-03 08:00,20,10,big
2,2025-03-03 08:00,5,2,small
3,2025-03-03 08:00,8,0.5,tiny
"""
PLANT = """
[time]
start = "2025-03-03 00:00"
end = "2025-03-03 04:00"
[markets.day_ahead]
period = "1h"
[markets.fcr]
requirement_mw = 1
product = "1h"
[bidders.wind]
type = "generator"
mw = 10
cost = 0
availability = [1, 0.5, 1, 0.7, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]
[bidders.town]
type = "load"
mw = 3
"""


def test_a_study_worked_out_by_hand(tmp_path):
    """6 MW for 4 hours, from 10 MW at 20, 2 MW at 5 and 0.5 MW at 8. The large bid always sets the price."""
    case = write(tmp_path, TENDER + 'bids = "bids.csv"', bids_csv=BIDS)
    result = study(case, {"markets.fcr.payment": ["pay_as_cleared", "pay_as_bid"], MIN_BID: [5, 1, 0.1]})
    true_cost = [4 * 6 * 20, 4 * (2 * 5 + 4 * 20), 4 * (2 * 5 + 0.5 * 8 + 3.5 * 20)]
    assert list(result.results) == ["markets.fcr.payment", MIN_BID, "day", "metric", "value"]
    assert values(result, "welfare") == approx([-cost for cost in true_cost] * 2)
    assert values(result, "price.fcr") == approx([20] * 6)
    assert values(result, "tso_cost") == approx([480] * 3 + true_cost)
    assert values(result, "paid_price.fcr") == approx([20] * 3 + [cost / 24 for cost in true_cost])
    assert values(result, "cost.small") == approx([0, -160, -160, 0, -40, -40])
    assert values(result, "surplus.small") == approx([0, 120, 120, 0, 0, 0])
    assert values(result, "kind_income.file_sellers") == approx([480] * 3 + true_cost)
    assert values(result, "shut_out_mw_hours.fcr.min_bid") == approx([10, 2, 0] * 2)
    assert values(result, "share.fcr.big") == approx([1, 4 / 6, 3.5 / 6] * 2)
    assert values(result, "hhi.fcr") == approx([1e4, 1e4 * 20 / 36, 1e4 * 16.5 / 36] * 2)
    welfare = result.differences[result.differences["metric"] == "welfare"]
    assert list(welfare["difference"][1:]) == approx([120, 144, 0, 120, 144])
    assert list(welfare["verdict"][:4]) == ["baseline", "one_sample", "one_sample", "same"]


def test_welfare_is_at_true_costs_and_not_at_bid_prices(tmp_path):
    result = study(
        write(tmp_path), {"bidders.small.markup": [0, 10, 16]}, {"markets.fcr.payment": "pay_as_bid"}
    )
    assert values(result, "welfare") == approx([-360, -360, -480])  # only at 21 does it lose its award
    assert values(result, "surplus.small") == approx([0, 4 * 2 * 10, 0])


def test_an_unmet_requirement_is_counted_and_has_no_shares(tmp_path):
    result = study(write(tmp_path), {MIN_BID: [1, 11]})
    assert values(result, "unmet_mw_hours.fcr") == approx([0, 24])
    assert len(values(result, "hhi.fcr")) == len(values(result, "paid_price.fcr")) == 1


def test_a_bidder_that_a_variant_lacks_is_no_zero(tmp_path):
    variants = '[study.variants]\nalone = {"bidders.small" = ""}\nboth = {}'
    result = study(write(tmp_path, TENDER + SELLERS + variants))
    assert values(result, "cost.small") == approx([-160])
    assert np.isnan(result.dataset["cost.small"].sel(variant="alone")).all()
    (row,) = result.differences.query("metric == 'cost.small'").itertuples()
    assert row.verdict == "not_in_baseline" and np.isnan(row.difference)


def test_a_party_of_the_files_has_zero_on_a_day_without_its_bids(tmp_path):
    case = write(tmp_path, TENDER + 'bids = "bids.csv"', bids_csv=BIDS + "4,2025-03-04 08:00,30,10,big\n")
    result = study(case, days=2)
    assert values(result, "income.small") == approx([160, 0])
    assert values(result, "share.fcr.small") == approx([1 / 3, 0])


def test_a_weekly_product_is_spread_over_its_days(tmp_path):
    week = {"time.start": "2025-03-03 00:00", "time.end": "2025-03-10 00:00", MIN_BID: 3}
    bids = "id,start,price,mw,bidder\n1,2025-03-03 00:00,4,3,other\n"
    weekly = {"markets.fcr.product": "1w", "markets.fcr.bids": str(tmp_path / "bids.csv")}
    result = study(write(tmp_path, bids_csv=bids), overrides=week | weekly, warm_up_days=2)
    assert values(result, "tso_cost") == approx([24 * 6 * 20] * 5)
    assert values(result, "welfare") == approx([-24 * (3 * 4 + 3 * 20)] * 5)
    assert values(result, "surplus.other") == approx([24 * 3 * 16] * 5)
    assert values(result, "shut_out_mw_hours.fcr.min_bid") == approx([24 * 2] * 5)


def test_what_each_rule_shuts_out_of_a_simulated_plant(tmp_path):
    """It can hold half its output both ways: 5, 2.5, 5 and 3.5 MW by the hour, and 2.5 MW throughout."""
    rules = {MIN_BID: 3, "markets.fcr.bid_step_mw": 1}
    result = study(write(tmp_path, PLANT), {"markets.fcr.product": ["4h", "1h"]}, rules)
    assert values(result, "available_mw_hours.fcr") == approx([10, 16])
    assert values(result, "shut_out_mw_hours.fcr.product_length") == approx([6, 0])
    assert values(result, "shut_out_mw_hours.fcr.min_bid") == approx([10, 2.5])
    assert values(result, "shut_out_mw_hours.fcr.bid_step") == approx([0, 0.5])
    assert values(result, "shut_out_mw_hours.fcr") == approx([16, 3])
    assert values(result, "peak_load_mw") == approx([3, 3])


def test_the_product_length_has_no_figure_unless_it_is_varied(tmp_path):
    result = study(write(tmp_path, PLANT), {MIN_BID: [3, 1]})
    assert not values(result, "shut_out_mw_hours.fcr.product_length")


@pytest.mark.parametrize("days", [1, 2])
def test_a_study_adds_up_to_the_run_of_the_same_case(tmp_path, days):
    changes = {"markets.fcr.frequency": "synthetic", "time.end": f"2025-03-0{3 + days} 00:00"}
    case = write(tmp_path, PLANT)
    result, run = study(case, overrides=changes), auction.run(auction.load_case(case, changes))
    totals = result.results.groupby("metric")["value"].sum()
    assert totals["welfare"] == approx(run.summary["welfare"], rel=1e-12)
    assert totals["cost.wind"] == approx(run.summary["bidders"]["wind"]["cost"])
    assert totals["price.fcr"] / days == approx(run.summary["markets"]["fcr"]["mean_price"])
    for family in ("surplus.", "kind_surplus."):
        assert totals[totals.index.str.startswith(family)].sum() == approx(totals["welfare"], rel=1e-12)
    assert totals[totals.index.str.startswith("cost.")].sum() == approx(0, abs=1e-6)
