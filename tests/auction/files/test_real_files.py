"""Publishers' files as downloaded. Expected values come from pandas' readers, or from another publisher."""

import numpy as np
import pandas as pd
import pytest

from auction.files import CaseFiles, FileRef
from clearing.grid import TimeGrid
from tests.auction.files.samples import BERLIN, ORDERS, grid, refusal


@pytest.fixture(scope="module")
def read(data):
    files = CaseFiles(data, BERLIN)
    return lambda path, quantity="price", **settings: files.series(FileRef(path=path, **settings), quantity)


def test_pjm(read, data):
    expected = pd.read_csv(data / "prices/pjm_rto_2025.csv")["total_lmp_da"]
    series = read("prices/pjm_rto_2025.csv")
    assert series.on(grid("2025-01-01", len(expected), timezone="America/New_York")) == pytest.approx(
        expected
    )
    assert series.currency == "USD"


def test_entsoe_and_smard_agree_through_both_clock_changes(read):
    smard = read("prices/smard_2020_2022.csv", zone="Netherlands")
    for path, span in [("2020", grid("2020-07-01", 184 * 24 + 1)), ("2021", grid("2021-01-01", 8760))]:
        assert np.array_equal(read(f"prices/entsoe_nl_{path}.csv").on(span), smard.on(span))


def test_choices_are_listed(read):
    assert 'several sequences: "1", "2"' in refusal(read, "prices/entsoe_de_2025_15min.csv")
    assert '"DE-LU", "DK1"' in refusal(read, "prices/smard_2020_2022.csv")
    assert "blank" in refusal(read("prices/smard_2020_2022.csv", zone="DE/AT/LU").on, grid("2021-01-01", 24))


def test_entsoe_quarter_hours(read, data):
    rows = pd.read_csv(data / "prices/entsoe_de_2025_15min.csv")
    expected = rows[rows["Sequence"].str.endswith("2")].iloc[:, 3]
    series = read("prices/entsoe_de_2025_15min.csv", sequence=2)
    assert series.on(grid("2025-01-01", len(expected) / 4, 15)) == pytest.approx(expected)


def test_entsoe_activated_reserve(read, data):
    rows = pd.read_csv(data / "balancing/entsoe_nl_activated_2021.csv")
    series, year = (
        read("balancing/entsoe_nl_activated_2021.csv", "energy_price"),
        grid("2021-01-01", 8760, 15, "UTC"),
    )
    for way, written in (("up", rows.iloc[:, -2]), ("down", rows.iloc[:, -1])):
        assert (written == 0).mean() > 0.49  # no price, but the mark of a direction that was not activated
        assert np.array_equal(
            series.where_given(year, direction=way), written.replace(0, np.nan), equal_nan=True
        )


def test_smard_reserve(read, data):
    path, day = "balancing/smard_afrr_2022-01.csv", grid("2022-01-01", 24, 15)
    rows = pd.read_csv(data / path, sep=";", thousands=",", na_values="-").to_numpy()
    net_mwh = rows[:, 2].sum() - rows[:, 3].sum()
    assert read(path, "imbalance_mw").on(grid("2022-01-01", 8 * 24)).sum() == pytest.approx(net_mwh)
    assert read(path, "energy_price").on(day, direction="down").tolist() == list(-rows[:96, 5])
    assert 'set price_per = "15min"' in refusal(read, path, "capacity_price")
    by_quarter = read(path, "capacity_price", price_per="15min")
    assert by_quarter.on(day, direction="up").tolist() == list(4 * rows[:96, 8])
    assert "but no price" in refusal(read, path)


def test_smards_downward_price_follows_the_merit_order(read):
    """The more that providers must take, the less they pay. With the other sign, they would pay more."""
    path, days = "balancing/smard_afrr_2022-01.csv", grid("2022-01-01", 8 * 24, 15)
    down_mw, paid = (
        -read(path, "imbalance_mw").on(days),
        read(path, "energy_price").on(days, direction="down"),
    )
    assert np.median(paid[(down_mw > 0) & (down_mw < 40)]) > 0 > np.median(paid[down_mw > 400])


def test_tennet(read, data):
    path = "balancing/tennet_2020.csv"
    rows = pd.read_csv(data / path)
    span = grid("2020-01-01 01:00", len(rows) / 4, 15)
    assert np.array_equal(read(path, "imbalance_price").on(span, direction="up"), rows["Consume"])
    assert np.array_equal(
        read(path, "energy_price").on(span, direction="down"), rows["To regulate down"].fillna(rows["Feed"])
    )


def test_rte(read, data):
    path, days = "balancing/rte_frequency_2016-03.txt", grid("2016-03-01", 72)
    expected = pd.read_csv(data / path, sep=";", decimal=",", encoding="latin-1", skiprows=1).iloc[:-1, 1]
    series = read(path, "frequency_hz")
    assert series.samples(days.start, days.end).to_numpy() == pytest.approx(expected.dropna().to_numpy())
    assert "no frequency_hz from 2016-03-01 12:" in refusal(series.on, days)  # RTE wrote N/A for 90 samples
    assert series.covers(days.edges[24], days.end)


@pytest.mark.parametrize("year", [2020, 2021])
def test_a_year_of_fcr_pays_what_its_products_paid(read, data, year):
    path = f"regelleistung/RESULT_OVERVIEW_CAPACITY_MARKET_FCR_{year}.xlsx"
    rows = pd.read_excel(data / path, engine="calamine")
    main_tender = (rows["TENDER_NUMBER"] == 1) | (rows["DATE_FROM"] == "2021-10-03")  # that day has no first
    paid = rows.loc[main_tender, "DE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"].sum()
    hours = TimeGrid.regular(*(pd.Timestamp(str(y), tz=BERLIN) for y in (year, year + 1)), 60)
    assert read(path, "capacity_price", zone="DE").on(hours, direction="symmetric").sum() == pytest.approx(
        paid
    )


def test_every_overview_loads(read, data):
    paths = sorted((data / "regelleistung").glob("RESULT_OVERVIEW*"))
    for path in paths:
        series = read(str(path), "energy_price" if "ENERGY" in path.name else "capacity_price", zone="all")
        assert "DE" in series.zones
        assert series.directions == (("down", "up") if "aFRR" in path.name else ("symmetric",))
    assert paths


def test_afrr_prices_are_per_hour_already(read, data):
    path = "regelleistung/RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2026-02-01_2026-02-01.xlsx"
    rows = pd.read_excel(data / path, engine="calamine")
    expected = rows.loc[rows["PRODUCT"].str.startswith("NEG"), "AUSTRIA_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]"]
    series = read(path, "capacity_price", zone="AT")
    assert np.array_equal(series.on(grid("2026-02-01", 24, 240), direction="down"), expected)


@pytest.mark.parametrize("name", ["FCR_bids_2023-10-24", "LIST_OF_TENDERS_CAPACITY_MARKET_FCR_2022-01"])
def test_lists_of_bids_and_tenders_point_to_their_importer(data, name):
    message = refusal(CaseFiles(data, BERLIN).table, f"regelleistung/{name}.xlsx", ORDERS)
    assert "fleetclear import regelleistung" in message
