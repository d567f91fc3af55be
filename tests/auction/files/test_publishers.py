"""Synthetic files in the publishers' other layouts."""

import datetime as dt

import pytest

from tests.auction.files.samples import grid, refusal, workbook, zipped

CHICAGO = "America/Chicago"


def test_pjm_nodes_and_superseded_rows(folder):
    text = (
        "datetime_beginning_ept,pnode_id,pnode_name,total_lmp_da,congestion_price_da,row_is_current\n"
        + "".join(
            f"11/2/2025 {hour}:00:00 AM,{node},{name},{price + node},0.5,{price != 99}\n"
            for hour, price in [(12, 10), (1, 99), (1, 20), (1, 30), (2, 40)]
            for node, name in [(1, "WEST"), (2, "EAST")]
        )
    )
    night = grid("2025-11-02", 4, timezone="America/New_York")
    assert '"EAST", "WEST". To choose, set zone' in refusal(folder.series, text)
    assert folder.series(text, zone="west").on(night).tolist() == [11, 21, 31, 41]
    assert folder.series(text, zone=2).on(night).tolist() == [12, 22, 32, 42]
    assert folder.series(text, zone=2, column="congestion_price_da").on(night).tolist() == [0.5] * 4
    assert folder.series(text, zone="all").zones == ("EAST", "WEST")


def test_entsoe_labels_the_repeated_hour(folder):
    marks = ["01:00:00", "02:00:00 (CEST)", "02:00:00 (CET)", "03:00:00"]
    text = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh)\n" + "".join(
        f"26/10/2025 {marks[n]} - 26/10/2025 {marks[n + 1]},BZN|NL,Without Sequence,{n}\n" for n in (2, 0, 1)
    )
    assert folder.series(text).on(grid("2025-10-26 01:00", 3)).tolist() == [0, 1, 2]


def entsoe_hour(area, day, price):
    return f"MTU (UTC),Day-ahead Price [GBP/MWh],BZN|{area}\n{day} 00:00 - {day} 01:00,{price}\n"


def test_entsoe_files_in_one_archive(folder):
    series = folder.series(
        zipped({"a.csv": entsoe_hour("GB", "03.04.2019", 5), "b.csv": entsoe_hour("GB", "03.04.2020", 6)})
    )
    assert [series.on(grid(f"{year}-04-03 02:00", 1))[0] for year in (2019, 2020)] == [5, 6]
    assert series.currency == "GBP"
    two_areas = zipped(
        {"a.csv": entsoe_hour("GB", "03.04.2019", 5), "b.csv": entsoe_hour("IE", "03.04.2020", 6)}
    )
    assert '"GB", "IE"' in refusal(folder.series, two_areas)


def test_entsoe_imbalance_prices(folder):
    text = (
        "Imbalance settlement period (CET/CEST),+ Imbalance Price [EUR/MWh] - SCA|BE,"
        "- Imbalance Price [EUR/MWh] - SCA|BE\n"
        "01.02.2021 00:00 - 01.02.2021 00:15,10,90\n"
    )
    series = folder.series(text, "imbalance_price")
    assert [series.on(grid("2021-02-01", 0.25), direction=way)[0] for way in ("up", "down")] == [90, 10]


@pytest.mark.parametrize(
    "text",
    [
        "Datum von;Datum bis;Dänemark 1 [€/MWh] Originalauflösungen\n"
        "01.02.2024 00:00;01.02.2024 01:00;1.200\n",
        "Datum;Anfang;Ende;Dänemark 1 [€/MWh] Originalauflösungen\n01.02.2024;00:00;01:00;1.200\n",
        "Start date;End date;Denmark 1 [€/MWh] Original resolutions\n"
        "Feb 1, 2024 12:00 AM;Feb 1, 2024 1:00 AM;1,200\n",
    ],
)
def test_smard_layouts(folder, text):
    assert folder.series(text, zone="DK1").on(grid("2024-02-01", 1)).tolist() == [1200]


def test_smard_imbalance(folder):
    text = (
        "Start date;End date;Volume (+) [MWh] Original resolutions;Volume (-) [MWh] Original resolutions;"
        "Price [€/MWh] Original resolutions\nFeb 1, 2024 12:00 AM;Feb 1, 2024 12:15 AM;5;30;-12.5\n"
    )
    quarter = grid("2024-02-01", 0.25)
    assert folder.series(text, "imbalance_mw").on(quarter).tolist() == [(5 - 30) * 4]
    assert folder.series(text, "imbalance_price").on(quarter).tolist() == [-12.5]
    assert "but no price" in refusal(folder.series, text)


def test_tennet_counts_a_hundred_quarter_hours_on_the_long_day(folder):
    text = "Timeinterval Start Loc;Isp;Price Shortage;Price Surplus\n" + "".join(
        f"2025-10-26T00:00:00;{number};{number};0\n" for number in range(1, 101)
    )
    series = folder.series(text, "imbalance_price", direction="up")
    assert series.on(grid("2025-10-26", 25, 15)).tolist() == list(range(1, 101))
    assert "line 98, column Isp" in refusal(folder.series, text.replace("10-26", "10-27"), "imbalance_price")


def test_regelleistung_prices_per_product_become_prices_per_hour(folder):
    day = dt.date(2020, 10, 25)
    header = ["DATE_FROM", "DATE_TO", "PRODUCT", "GERMANY_MARGINAL_CAPACITY_PRICE_[EUR/MW]"]
    book = workbook(A=[header, [day, day, "NEG_00_04", 50], [day, day, "NEG_04_08", 48]])
    assert (
        folder.series(book, "capacity_price").on(grid(day, 9), "DE", "down").tolist() == [10] * 5 + [12] * 4
    )
    assert "not a known product" in refusal(
        folder.series, workbook(A=[header, [day, day, "NEG_HT", 5]]), "capacity_price"
    )


def test_ercot_workbook_of_months(folder):
    header = [
        "Delivery Date",
        "Hour Ending",
        "Repeated Hour Flag",
        "Settlement Point",
        "Settlement Point Price",
    ]

    def month(day, hours):
        return [header] + [
            [day, hour, flag, point, n + more]
            for n, (hour, flag) in enumerate(hours)
            for point, more in [("HB_NORTH", 0), ("HB_WEST", 100)]
        ]

    spring = month("03/10/2024", [("01:00", "N"), ("02:00", "N"), ("04:00", "N")])
    autumn = month(
        "11/03/2024", [("01:00", "N"), ("02:00", "N"), ("02:00", "Y"), ("03:00", "N"), ("24:00", "N")]
    )
    book = zipped({"prices.xlsx": workbook(Mar=spring, Nov=autumn, Dec=[header])})
    assert '"HB_NORTH", "HB_WEST"' in refusal(folder.series, book)
    series = folder.series(book, zone="HB_WEST")
    assert series.on(grid("2024-03-10", 3, timezone=CHICAGO)).tolist() == [100, 101, 102]
    assert series.on(grid("2024-11-03", 4, timezone=CHICAGO)).tolist() == [100, 101, 102, 103]
    assert series.on(grid("2024-11-03 23:00", 1, timezone=CHICAGO)).tolist() == [104]


def test_ercot_real_time_prices(folder):
    text = "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
    text += "SettlementPointPrice\n"
    text += "".join(
        f"01/02/2024,2,{n},LZ_WEST,{kind},{n + more}\n"
        for n in range(1, 5)
        for kind, more in [("LZ", 0), ("LZEW", 9)]
    )
    series = folder.series(text, "imbalance_price", zone="LZ_WEST")
    assert series.on(grid("2024-01-02 01:00", 1, 15, CHICAGO)).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "text",
    [
        "Delivery Date,Hour Ending,Repeated Hour Flag,REGDN,REGUP ,RRS\n01/02/2024,01:00,N,3,7,9\n",
        "DeliveryDate,HourEnding,AncillaryType,MCPC,DSTFlag\n"
        + "".join(f"01/02/2024,01:00,{service},N\n" for service in ("REGDN,3", "REGUP,7", "RRS,9")),
    ],
)
def test_ercot_regulation(folder, text):
    series, hour = folder.series(text, "capacity_price"), grid("2024-01-02", 1, timezone=CHICAGO)
    assert {way: series.on(hour, direction=way)[0] for way in series.directions} == {"down": 3, "up": 7}
