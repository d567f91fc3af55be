import bz2
import datetime as dt
import gzip
import io

import openpyxl
import pandas as pd
import pytest

from auction.files import CaseFiles, Column, FileRef, ReadOptions, limits, read_sheets, read_text, to_table
from tests.auction.files.samples import BERLIN, ORDERS, TRIPS, refusal, workbook, zipped

CSV = (
    "id,side,start,price,mw,zone\n"
    "007,buy,2025-01-15 07:00,1234.5,7,Köln\n7,sell,2025-01-15 13:30,-0.25,1200,\n"
)
GERMAN = (
    "Gebote, Stand Januar\n"
    "\n ID ; Side ;START;Price;MW;Zone\n007; BUY ;15.01.2025 07:00;1.234,50;7;Köln\n;;;;;\n"
    "7;Sell;15.01.2025 13:30;-0,25;1.200;\n\nQuelle: eigene Rechnung, 2025\n"
)
AMERICAN = (
    '"id","side","start","price","mw","zone"\n"007","buy","1/15/2025 7:00:00 AM","1,234.50","7","Köln"\n'
    '"7","sell","Jan 15, 2025 1:30 PM","(0.25)","1,200",""\n'
)
CELLS = [
    ["id", "side", "start", "price", "mw", "zone"],
    ["007", "buy", dt.datetime(2025, 1, 15, 7), 1234.5, 7, "Köln"],
    [7.0, "sell", dt.datetime(2025, 1, 15, 13, 29, 59, 998000), "-0,25", 1200, None],
]
STARTS = pd.DatetimeIndex(["2025-01-15 07:00", "2025-01-15 13:30"], tz=BERLIN)
EXPECTED = {
    "id": ["007", "7"],
    "side": ["buy", "sell"],
    "start": list(STARTS),
    "price": [1234.5, -0.25],
    "mw": [7, 1200],
    "zone": ["Köln", "main"],
    "min_ratio": [1, 1],
}
SAME_DATA = {
    "csv": CSV,
    "tsv": CSV.replace(",", "\t"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "repeated header": CSV.replace("\n7,", "\n# the second day\nid,side,start,price,mw,zone\n7,"),
    "units": CSV.replace("price,mw", "Price [EUR/MWh],mw (MW)"),
    **{
        name: CSV.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "german": GERMAN.encode("cp1252"),
    "american": AMERICAN,
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "zip": zipped({"a/orders.csv": CSV, "__MACOSX/._orders.csv": b"\0\5", "readme.txt": "Our orders"}),
    "xlsx": workbook(Notes=[["Made by us"]], Orders=[["Orders"], [], *CELLS, [], ["Source: us"]], Empty=[]),
    "zipped xlsx": zipped({"orders.xlsx": workbook(Orders=CELLS)}),
    "parquet": pd.DataFrame(EXPECTED | {"zone": pd.Categorical(["Köln", None])}).to_parquet(),
    "naive parquet": pd.DataFrame(EXPECTED | {"start": STARTS.tz_localize(None)}, index=[5, 2]).to_parquet(),
}


@pytest.mark.parametrize("form", SAME_DATA)
def test_the_same_data_reads_the_same(folder, form):
    assert folder.table(SAME_DATA[form]).frame.to_dict("list") == EXPECTED


def test_lines_are_those_of_the_file(folder):
    assert folder.table(GERMAN).lines.tolist() == [4, 6]
    assert folder.table(SAME_DATA["xlsx"]).lines.tolist() == [4, 5]
    assert folder.table(CSV.replace("Köln", '"two\nlines"')).lines.tolist() == [2, 4]


def test_whole_numbers_as_ids_lose_their_point(folder):
    ids = [Column("id", "text")]
    numbers = pd.DataFrame({"id": [7.0, 12345678901.0, 1.5]})
    assert folder.table(numbers.to_parquet(), ids).frame["id"].tolist() == ["7", "12345678901", "1.5"]
    assert folder.table("id\n7.0\n8.0\n", ids).frame["id"].tolist() == ["7", "8"]
    assert folder.table("id\n7.0\n7.1\n", ids).frame["id"].tolist() == ["7.0", "7.1"]


def test_typed_numbers_are_never_ambiguous(folder):
    columns = [Column("mw", "number")]
    assert folder.table(workbook(A=[["mw"], [1.234], ["1,5"]]), columns).frame["mw"].tolist() == [1.234, 1.5]


def test_clock_times_in_a_workbook(folder):
    rows = [
        ["vehicle", "departure", "arrival", "kwh"],
        [1, dt.time(23, 5), dt.timedelta(hours=25, minutes=10), 3],
    ]
    trip = folder.table(workbook(A=rows), TRIPS).frame.iloc[0]
    assert (trip.departure, trip.arrival) == (pd.Timedelta("23h5min"), pd.Timedelta("25h10min"))


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1/2"])
def test_a_failed_formula_is_not_a_blank(folder, cell):
    rows = [[*CELLS[0], "min_ratio"], [*CELLS[1], cell]]
    assert f'line 2, column min_ratio: "{cell}" is not a number' in refusal(folder.table, workbook(A=rows))


def test_several_tables_are_listed_and_chosen(folder):
    book, archive = workbook(May=CELLS, June=CELLS[:2]), zipped({"a.csv": CSV, "b.csv": CSV.split("\n7,")[0]})
    assert '"May", "June". To choose, set sheet' in refusal(folder.table, book)
    assert '"a.csv", "b.csv". To choose, set member' in refusal(folder.table, archive)
    assert (
        len(folder.table(book, sheet="june").frame) == len(folder.table(archive, member="b.csv").frame) == 1
    )
    assert '"May", "June"' in refusal(folder.table, book, sheet="July")
    assert '"a.csv", "b.csv"' in refusal(folder.table, archive, member="c.csv")


def test_importers_read_chosen_members_and_pass_over_other_columns(tmp_path):
    (tmp_path / "feed.zip").write_bytes(
        zipped({"feed/Stops.txt": "stop_id,name\n01,A\n", "shapes.txt": b"\0\1x"})
    )
    (sheet,) = read_sheets(tmp_path / "feed.zip", members=["stops.txt"])
    assert (sheet.name, sheet.headers("Stop ID")) == ("feed.zip/feed/Stops.txt", ["stop_id", "name"])
    assert to_table(sheet, [Column("stop_id", "text")]).frame["stop_id"].tolist() == ["01"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"<!DOCTYPE html><html>", "web page"),
        (SAME_DATA["xlsx"][:900], "damaged"),
        (SAME_DATA["gzip"][:30], "damaged"),
        (SAME_DATA["parquet"][:-9], "damaged"),
        (CSV.replace("Köln", '"Köln'), 'line 2: a quotation mark (") is not closed'),
        (CSV.replace("Köln", "Köln Süd").encode() + b"\xe9", "line 4: this is not utf-8"),
    ],
    ids=range(8),
)
def test_what_is_no_table_is_named(folder, content, cause):
    assert cause in refusal(folder.table, content)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "orders.csv").write_text(CSV, encoding="utf-8")
    files = CaseFiles(tmp_path, BERLIN)
    assert 'Did you mean "orders.csv"?' in refusal(files.table, "order.csv", ORDERS)
    assert "folder" in refusal(files.table, ".", ORDERS)


def test_a_code_page_is_assumed_aloud_and_can_be_set(folder):
    polish = CSV.replace("Köln", "Łódź").encode("cp1250")
    folder.table(polish)
    assert "Windows-1252" in folder.warnings[0]
    assert folder.table(polish, encoding="cp1250").frame["zone"][0] == "Łódź"
    assert not folder.warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_case_files_from_windows(tmp_path, encoding):
    (tmp_path / "case.toml").write_bytes('a = "€ é"\r\nb = 1\r\n'.encode(encoding))
    assert read_text(tmp_path / "case.toml") == 'a = "€ é"\nb = 1\n'


def test_the_cases_settings_settle_only_what_is_ambiguous(tmp_path):
    (tmp_path / "open.csv").write_text("id;side;start;price;mw\na;buy;03/04/2025;1,234;1\n")
    (tmp_path / "clear.csv").write_text(AMERICAN, encoding="utf-8")
    files = CaseFiles(tmp_path, BERLIN, ReadOptions(decimal=",", date_order="DMY", delimiter=";"))
    by_case = files.table("open.csv", ORDERS).frame.iloc[0]
    by_file = files.table(FileRef(path="open.csv", decimal=".", date_order="mdy"), ORDERS).frame.iloc[0]
    assert [(row.price, row.start.month) for row in (by_case, by_file)] == [(1.234, 4), (1234, 3)]
    assert files.table("clear.csv", ORDERS).frame.to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("unit", "forms"),
    [
        ("bytes", ["csv"]),
        ("bytes when unpacked", ["gzip", "zip", "xlsx", "parquet"]),
        ("files", ["zip"]),
        ("rows", ["csv", "xlsx", "parquet"]),
        ("columns", ["csv", "american", "xlsx", "parquet"]),
        ("cells", ["csv", "xlsx", "parquet"]),
    ],
)
def test_limits(folder, monkeypatch, unit, forms):
    monkeypatch.setitem(limits.LIMITS, unit, 1)
    for form in forms:
        assert f"limit of 1 {unit}." in refusal(folder.table, SAME_DATA[form])


def test_one_cell_in_the_far_corner_is_refused_before_it_takes_all_memory(folder):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", "stray"
    book.save(raw := io.BytesIO())
    assert "cells in a workbook's sheet" in refusal(folder.table, raw.getvalue())
