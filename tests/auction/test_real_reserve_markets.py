"""Real auctions cleared again, against the results that the TSOs published."""

import numpy as np
import pandas as pd
import pytest

import auction
from auction.importers import import_case
from clearing.grid import TimeGrid
from tests.auction.real_reserves import AFRR_MONTH, FCR_MONTH, imported_market
from tests.clearing.reserve.auctions import cleared
from tests.clearing.reserve.in_linopy import clear_in_linopy


def overview(data, name):
    """Read here with pandas, so that the expected values owe nothing to the importer."""
    table = pd.read_excel(data / "regelleistung" / name, engine="calamine")
    product = table.filter(regex="^PRODUCT(NAME)?$").iloc[:, 0]
    days = (table["DATE_FROM"] - table["DATE_FROM"].min()).dt.days
    table["period"] = 6 * days + product.str[-5:-3].astype(int) // 4
    table["direction"] = product.str[:-6].map({"POS": "up", "NEG": "down", "NEGPOS": "symmetric"})
    return table.set_index(["direction", "period"]).sort_index()


def market_of(data, folder, names):
    return imported_market([data / "regelleistung" / name for name in names], folder)[0]


@pytest.fixture(scope="module")
def fcr(data, tmp_path_factory):
    inputs = market_of(data, tmp_path_factory.mktemp("fcr"), FCR_MONTH[:2])
    return inputs, cleared(inputs.bids, inputs.market)


def test_fcr_prices_of_january_2022(data, fcr):
    result, published = fcr[1], overview(data, FCR_MONTH[2])
    zones = result.market.zones
    assert zones == ("AT", "BE", "CH", "DE", "DK", "FR", "NL", "SI")
    ours = 4 * np.array([result.price_in(zone, "symmetric") for zone in zones]).T
    theirs = published[[f"{zone}_SETTLEMENTCAPACITY_PRICE_[EUR/MW]" for zone in zones]].to_numpy()
    missed, zone = np.nonzero(np.abs(ours - theirs) > 1e-6)
    assert len(published) == 186
    assert len(set(missed)) <= 2
    # In both, Germany is priced as if at its export limit of 167 MW, but is less than one bid short of it.
    assert {zones[at] for at in zone} <= {"DE"}
    assert published["DE_IMPORT(-)_EXPORT(+)_[MW]"].iloc[missed].between(167 - 25, 166).all()
    assert (theirs[missed, zone] < ours[missed, zone]).all()


def test_fcr_volumes_of_january_2022(data, fcr):
    result = fcr[1]
    bids = pd.read_excel(data / "regelleistung" / FCR_MONTH[0], engine="calamine")
    real_mw = (
        bids.groupby(["DATE_FROM", "PRODUCT", "COUNTRY"])["ALLOCATED_CAPACITY_[MW]"]
        .sum()
        .unstack(fill_value=0)
    )
    assert np.array_equal(result.procurement["awarded_mw"].to_numpy().reshape(186, 8), real_mw)


def test_a_real_day_equals_the_linopy_model(fcr):
    inputs = fcr[0]
    bids, market = inputs.on(TimeGrid(inputs.market.grid.edges[126:133]))
    assert cleared(bids, market).welfare == pytest.approx(clear_in_linopy(bids, market).welfare)


def test_fcr_with_nine_countries_and_no_tender_list(data, tmp_path):
    names = ["FCR_bids_2023-10-24.xlsx", "RESULT_OVERVIEW_CAPACITY_MARKET_FCR_2023-10-24_2023-10-24.xlsx"]
    inputs, published = market_of(data, tmp_path, names), overview(data, names[1])
    result = cleared(inputs.bids, inputs.market)
    assert len(inputs.published) == 9 * 6
    for zone, name in {"CZ": "CZECH_REPUBLIC", "FR": "FRANCE", "DK": "DENMARK", "BE": "BELGIUM"}.items():
        theirs = published[f"{name}_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"].to_numpy()
        assert 4 * result.price_in(zone, "symmetric") == pytest.approx(theirs)


def test_afrr_prices_of_january_2024(data, tmp_path):
    inputs = market_of(data, tmp_path, AFRR_MONTH[:2])
    result, published = (
        cleared(inputs.bids, inputs.market),
        overview(data, AFRR_MONTH[2]).query("period < 186"),
    )
    awards = result.awards.assign(paid=result.awards.eval("awarded_mw * price"))
    totals = awards.groupby(["direction", "period"])[["paid", "awarded_mw"]].sum()
    prices = result.prices.pivot(index=["direction", "period"], columns="zone", values="price")
    assert len(totals) == len(published) == 372

    def theirs(name):
        return published[f"{name}_CAPACITY_PRICE_[(EUR/MW)/h]"].to_numpy()

    assert np.array_equal(prices.max(axis=1), theirs("TOTAL_MARGINAL"))
    assert np.array_equal(prices["DE"], theirs("GERMANY_MARGINAL"))
    assert np.array_equal(prices["AT"], theirs("AUSTRIA_MARGINAL"))
    # The mean is published in whole cents.
    assert (totals["paid"] / totals["awarded_mw"]).to_numpy() == pytest.approx(
        theirs("TOTAL_AVERAGE"), abs=0.005
    )


@pytest.fixture(scope="module")
def fcr_case(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("imported") / "fcr"
    import_case("regelleistung", [data / "regelleistung" / name for name in FCR_MONTH], folder)
    return folder


def test_import_and_run_a_month(data, fcr_case):
    result, published = auction.run(auction.load_case(fcr_case)), overview(data, FCR_MONTH[2])
    ours = 4 * result.prices.pivot(index="start", columns="zone", values="price")
    theirs = published[[f"{zone}_SETTLEMENTCAPACITY_PRICE_[EUR/MW]" for zone in ours]].to_numpy()
    assert np.isclose(ours, theirs).all(axis=1).sum() >= 184
    assert result.summary["audit"] == []
    assert result.settlement["amount"].sum() == pytest.approx(0, abs=1e-4)


def test_a_rule_that_removes_awarded_bids_is_called_misleading(fcr_case):
    rules = {
        "markets.fcr.min_bid_mw": 5,
        "markets.fcr.frequency": "synthetic",
        "time.end": "2022-01-02 00:00",
    }
    result = auction.run(auction.load_case(fcr_case, rules))
    assert any("below_min_bid" in text and "awarded bids only" in text for text in result.summary["warnings"])
    assert result.summary["audit"] == []
