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


@pytest.mark.parametrize(
    "text",
    [
        "Imbalance settlement period (CET/CEST),+ Imbalance Price [EUR/MWh] - IPA|BE,"
        "- Imbalance Price [EUR/MWh] - IPA|BE,Status,Total Imbalance [MWh] - IBA|BE\n"
        "01.02.2021 00:00 - 01.02.2021 00:15,10,90,Final,3\n",
        "Imbalance settlement period CET/CEST,Generation / + Imbalance price [Currency/MWh] - SCA|BE,"
        "Generation / - Imbalance price [Currency/MWh] - SCA|BE,Price for consumption [Currency/MWh] - SCA|BE,"
        "Currency,Status,Total Imbalance [MWh] - SCA|BE,Status\n"
        "01.02.2021 00:00 - 01.02.2021 00:15,10,90,50,EUR,Final,3,Final\n"
        "01.02.2021 00:15 - 01.02.2021 00:30,n/e,n/e,n/e,n/e,n/e,4,Final\n",
        "Balancing Time Unit (UTC),+ Imbalance Price [EUR/MWh] - MBA|BE,- Imbalance Price [EUR/MWh] - MBA|BE\n"
        "31.01.2021 23:00 - 31.01.2021 23:15,10,90\n",
        "ISP (CET/CEST),Area,+Imbalance Price (EUR/MWh),-Imbalance Price (EUR/MWh)\n"
        "01/02/2021 00:00 - 01/02/2021 00:15 (CET/CEST),IPA|BE,10,90\n",
    ],
)
def test_entsoe_imbalance_prices(folder, text):
    series = folder.series(text, "imbalance_price", zone="BE")
    assert [series.on(grid("2021-02-01", 0.25), direction=way)[0] for way in ("up", "down")] == [90, 10]
    assert series.currency == "EUR"


def test_entsoe_writes_zero_where_nothing_was_activated(folder):
    text = "ISP (UTC),Area,Price Up (EUR/MWh),Price Down (EUR/MWh)\n"
    text += '01/02/2024 00:00:00 - 01/02/2024 00:15:00,LFA|AT,"1,200.50",0.00\n'
    series, quarter = folder.series(text, "energy_price"), grid("2024-02-01 01:00", 0.25)
    assert series.on(quarter, direction="up") == [1200.5]
    assert "blank" in refusal(series.on, quarter, direction="down")
    assert "exactly 0 is read as blank" in folder.warnings[0]


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_entsoe_quarter_hours_through_a_change_of_the_clocks(folder, day, hours, labelled):
    quarters = grid(day, hours, 15)
    marks = [f"{t:%d/%m/%Y %H:%M:%S}" + f" ({t:%Z})" * (labelled and 1 < t.hour < 4) for t in quarters.edges]
    text = "MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh)\n"
    text += "".join(f"{marks[n]} - {marks[n + 1]},BZN|NL,{n}\n" for n in range(4 * hours))
    assert folder.series(text).on(quarters).tolist() == list(range(4 * hours))


def test_a_setting_that_a_layout_does_not_heed_is_named(folder):
    folder.series(
        "datetime_beginning_utc,total_lmp_rt\n1/2/2024 5:00:00 AM,9\n", "imbalance_price", sequence=2
    )
    assert folder.warnings == [
        "f.csv: sequence has no effect on the imbalance_price of PJM's export of real-time prices."
    ]


def test_pjm_five_minute_prices(folder):
    text = (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,type,zone,total_lmp_rt\n"
        + "".join(
            f"1/2/2024 5:{minute:02}:00 AM,1/2/2024 12:{minute:02}:00 AM,1,RTO,ZONE,,{minute}\n"
            for minute in range(0, 30, 5)
        )
    )
    quarters = grid("2024-01-02", 0.5, 15, "America/New_York")
    assert folder.series(text, "imbalance_price").on(quarters).tolist() == [5, 20]


@pytest.mark.parametrize(
    "text",
    [
        "Datum von;Datum bis;Leistungspreis [€/MW] Originalauflösungen\n01.02.2024 00:00;01.02.2024 04:00;48\n",
        "start,end,price\n2024-02-01 00:00,2024-02-01 04:00,48\n",
    ],
)
def test_a_capacity_price_is_for_the_time_that_is_set(folder, text):
    assert (
        folder.series(text, "capacity_price", price_per="4h").on(grid("2024-02-01", 4)).tolist() == [12] * 4
    )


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


@pytest.mark.parametrize("start", ["Timeinterval Start Loc", "Timeinterval Start (Local Time)"])
def test_tennet_counts_a_hundred_quarter_hours_on_the_long_day(folder, start):
    text = f"{start};Isp;Price Shortage;Price Surplus\n" + "".join(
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


def test_ercot_prices_by_bus(folder):
    text = (
        "DeliveryDate,HourEnding,BusName,LMP,DSTFlag\n01/02/2024,01:00,A_1, 7,N\n01/02/2024,01:00,B_2, 8,N\n"
    )
    assert folder.series(text, zone="B_2").on(grid("2024-01-02", 1, timezone=CHICAGO)).tolist() == [8]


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


@pytest.mark.parametrize(
    "text",
    [
        "DATE_FROM,PRODUCT,DE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]\n5/3/2021,NEGPOS_00_04,48\n",
        "Start date,End date,Procurement price [€/MW]\n5/3/2021 0:00,5/3/2021 4:00,48\n",
    ],
)
def test_slashes_that_the_publisher_never_writes_came_from_a_spreadsheet_and_are_ambiguous(folder, text):
    assert "date_order" in refusal(folder.series, text, "capacity_price", price_per="4h")
    series = folder.series(text, "capacity_price", price_per="4h", date_order="mdy")
    assert series.on(grid("2021-05-03", 4)).tolist() == [12] * 4
