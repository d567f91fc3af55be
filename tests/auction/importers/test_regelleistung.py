"""Other layouts and days than those of the real files, as synthetic lists with the publisher's headers."""

import pandas as pd
import pytest

from auction.importers.regelleistung import convert
from clearing.errors import InputError
from tests.auction.real_reserves import imported_market
from tests.clearing.reserve.auctions import cleared, zone_prices

BID_COLUMNS = [
    "COUNTRY",
    "OFFERED_CAPACITY_PRICE_[EUR/MW]",
    "OFFERED_CAPACITY_[MW]",
    "ALLOCATED_CAPACITY_[MW]",
    "SETTLEMENTCAPACITY_PRICE_[EUR/MW]",
    "NOTE",
]
BIDS = [("DE", 12, 9, 8, 12, None), ("NL", 60, 2, 2, 60, "INDIVISIBLE")]


def sheet(rows, day="2021-05-03", product="NEGPOS_00_04", kind="FCR"):
    when = {
        "DATE_FROM": pd.Timestamp(day),
        "DATE_TO": pd.Timestamp(day),
        "TYPE_OF_RESERVES": kind,
        "PRODUCT": product,
    }
    return pd.DataFrame(
        [when | (row if isinstance(row, dict) else dict(zip(BID_COLUMNS, row, strict=True))) for row in rows]
    )


def tender(number=1, **zones):
    names = ("DEMAND", "EXPORT_LIMIT", "CORE_PORTION")
    return {"ROUND": number} | {
        f"{zone}_{name}_[MW]": mw
        for zone, values in zones.items()
        for name, mw in zip(names, values, strict=True)
    }


TENDER = tender(GERMANY_BLOCK=(5, 9, 0), NETHERLANDS_BLOCK=(5, 9, 2), SLOVENIA_BLOCK=("-", "-", "-"))


@pytest.fixture
def files(tmp_path):
    def files(*sheets):
        paths = [tmp_path / f"download ({number}).xlsx" for number in range(len(sheets))]
        for path, table in zip(paths, sheets, strict=True):
            table.to_excel(path, sheet_name="001", index=False)
        return paths

    return files


@pytest.fixture
def run(files, tmp_path):
    def run(*sheets):
        inputs, run.notes = imported_market(files(*sheets), tmp_path)
        return cleared(inputs.bids, inputs.market)

    return run


@pytest.mark.parametrize(
    ("day", "product", "hours"),
    [
        ("2021-05-03", "NEGPOS_20_24", 4),
        ("2021-03-28", "NEGPOS_00_04", 3),
        ("2021-10-31", "NEGPOS_00_04", 5),
        ("2020-03-29", "NEGPOS_00_24", 23),
    ],
)
def test_a_price_per_product_is_spread_over_its_hours(run, day, product, hours):
    result = run(sheet(BIDS, day, product), sheet([TENDER], day, product))
    assert zone_prices(result) == pytest.approx({"DE": 12 / hours, "NL": 60 / hours})
    assert result.payments["amount"].tolist() == pytest.approx([8 * 12, 2 * 60, -216])
    assert result.bids.table["min_mw"].tolist() == [2, 0]


def test_daily_and_four_hour_products_together(run):
    days = ("2020-06-30", "NEGPOS_00_24"), ("2020-07-01", "NEGPOS_00_04")
    result = run(*(sheet(rows, *day) for rows in (BIDS, [TENDER]) for day in days))
    assert result.price_in("DE", "symmetric").tolist() == [0.5] * 6 + [3]
    assert result.payments["amount"].iloc[-1] == -2 * 216


def test_a_second_round_is_left_out(run):
    second = tender(2, NETHERLANDS_BLOCK=(1, 0, 1))
    result = run(sheet([*BIDS, ("NL", 4, 1, 1, 4, None)]), sheet([TENDER, second]))
    assert (len(result.bids), zone_prices(result)) == (2, {"DE": 3, "NL": 15})
    assert "1 products had a second tender round" in run.notes[0]


@pytest.mark.parametrize(
    ("bids", "prices"),
    [
        ([BIDS[0], ("NL", 60, 1, 1, 60, None)], {"DE": 3, "NL": 15}),
        ([("DE", 12, 6, 6, 12, None), BIDS[1]], {"DE": 3, "NL": 15}),
    ],
)
def test_a_real_shortage_is_not_priced_at_the_cap(run, bids, prices):
    result = run(sheet(bids), sheet([TENDER]))
    assert zone_prices(result) == prices
    assert result.awards["awarded_mw"].sum() == sum(bid[3] for bid in bids)
    assert "fall short of the demand" in run.notes[0]


def test_a_dear_indivisible_bid_that_was_needed_is_still_taken(run):
    bids = [("DE", 12, 9, 9, 4000, None), ("DE", 4000, 25, 25, 4000, "INDIVISIBLE")]
    assert zone_prices(run(sheet(bids), sheet([tender(GERMANY_BLOCK=(10, 0, 0))]))) == {"DE": 1000}


def test_countries_of_one_control_block(run):
    # The block's export limit is 30% of 600 + 20 MW, so it holds 806 MW.
    zones = tender(
        GERMANY_COUNTRY=(600, None, 180), DENMARK_COUNTRY=(20, None, 0), CZECH_REPUBLIC_BLOCK=(200, 100, 0)
    )
    bids = [("DE", 8, 900, 804, 8, None), ("DK", 4, 2, 2, 8, None), ("CZ", 40, 50, 14, 40, None)]
    result = run(sheet(bids), sheet([zones]))
    assert zone_prices(result) == {"CZ": 10, "DE": 2, "DK": 2}
    assert result.procurement["awarded_mw"].tolist() == [14, 804, 2]


def test_limits_inferred_from_an_overview(run):
    overview = {"CROSSBORDER_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": 40}
    for zone, mw, price in (("GERMANY", 600, 8), ("DENMARK", 20, 8), ("CZECH_REPUBLIC", 200, 40)):
        overview |= {f"{zone}_DEMAND_[MW]": mw, f"{zone}_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": price}
    bids = [("DE", 8, 900, 804, 8, None), ("DK", 4, 2, 2, 8, None), ("CZ", 40, 50, 14, 40, None)]
    assert zone_prices(run(sheet(bids), sheet([overview]))) == {"CZ": 10, "DE": 2, "DK": 2}
    assert "no independent check" in run.notes[0]


def test_an_afrr_list_with_rejected_and_indivisible_bids(files):
    bids = sheet([*BIDS, ("DE", 99, 5, 0, None, None)], product="NEG_00_04", kind="aFRR")
    case = convert(files(bids, sheet([TENDER], product="NEG_00_04", kind="aFRR")))
    assert case.settings["markets"]["afrr"]["max_indivisible_mw"] == 2
    assert "awarded_bids_only" not in case.settings["markets"]["afrr"]
    assert set(case.tables["afrr_bids.csv"]["direction"]) == {"down"}


def test_overlapping_downloads_count_once(run):
    assert len(run(sheet(BIDS), sheet(BIDS[::-1]), sheet([TENDER])).bids) == 2


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ([sheet(BIDS)], "no demand is given for 1 of the 1 auctions"),
        ([sheet(BIDS), sheet([TENDER], "2021-05-04")], "from 2021-05-03 00:00 on. Add the LIST_OF_TENDERS"),
        ([sheet([TENDER])], "None of the files is a bid list"),
        ([sheet(BIDS), sheet([("DE", 13, 9, 8, 13, None)])], "another bid list has with other values"),
        ([sheet(BIDS, kind="mFRR")], 'line 2, column TYPE_OF_RESERVES: "mFRR" is not simulated'),
        ([sheet(BIDS, product="POS_001")], "line 2, column PRODUCT: .* is no capacity product"),
        ([sheet([("Atlantis", 1, 1, 1, 1, None)])], '"ATLANTIS" is no known country'),
        ([sheet([("DE", None, 1, 1, 1, None)])], "line 2, column OFFERED_CAPACITY_PRICE.* is no price"),
        ([sheet(BIDS).drop(columns="COUNTRY")], "no column holds COUNTRY"),
        ([pd.DataFrame({"start": [1], "price": [2]})], "is no bid list, tender list or result overview"),
    ],
)
def test_bad_downloads(files, sheets, message):
    with pytest.raises(InputError, match=message):
        convert(files(*sheets))
