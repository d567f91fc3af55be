import pandas as pd
import pytest

from auction.files import Column
from tests.auction.files.samples import BERLIN, TRIPS, refusal

HEADER = "id,side,start,price,mw"
ROW = "a,buy,2025-01-15 07:00,50,10"
NUMBER = [Column("id", "text"), Column("x", "number")]


def numbers(folder, *cells, **settings):
    return (
        folder.table("id;x\n" + "".join(f"a;{cell}\n" for cell in cells), NUMBER, **settings)
        .frame["x"]
        .tolist()
    )


@pytest.mark.parametrize(
    "cell",
    [
        "1234.5",
        "1234,5",
        "1,234.5",
        "1.234,5",
        "1 234,5",
        "1\u00a0234.5",
        "1'234.5",
        "+1.2345E+3",
        "€1234.50",
    ],
)
def test_spellings_of_a_number(folder, cell):
    assert numbers(folder, cell) == [1234.5]


@pytest.mark.parametrize(
    "cell", ["inf", "-Infinity", "nan", "1e999", "1e30", "ten", "1.2.3", "12,34,5", "1_0", "5%"]
)
def test_what_is_no_number(folder, cell):
    assert f'f.csv, line 2, column x: "{cell}"' in refusal(numbers, folder, cell)


def test_a_thousands_mark_is_never_guessed(folder):
    for cell in ("1,234", "1.234"):
        assert 'set decimal = "." or decimal = ","' in refusal(numbers, folder, cell, "5")
    assert numbers(folder, "1,234", decimal=",") == [1.234]
    assert numbers(folder, "1,234", decimal=".") == [1234]
    assert numbers(folder, "1,234", "0,125") == [1.234, 0.125]
    assert numbers(folder, "1,234", "2.5") == [1234, 2.5]
    assert "ambiguous" in refusal(numbers, folder, "1,234", "2.5", "2,5")
    assert "not a number" in refusal(numbers, folder, "1,5", decimal=".")


def test_a_point_between_commas_is_a_decimal_point(folder):
    assert folder.table("id,x\na,1.234\n", NUMBER).frame["x"][0] == 1.234
    assert "ambiguous" in refusal(folder.table, 'id,x\na,"1,234"\n', NUMBER)


def test_one_column_with_decimal_commas(folder):
    assert folder.table("x\n1,5\n2,25\n", NUMBER[1:]).frame["x"].tolist() == [1.5, 2.25]


def test_a_decimal_comma_between_commas_is_not_cut_off(folder):
    assert "line 2: the row has more cells" in refusal(folder.table, f"{HEADER}\n{ROW},5\n")


def test_all_faults_come_at_once(folder):
    text = f"{HEADER}\na,hold,2025-01-15 07:00,x,-1\n{ROW}\n,buy,2025-02-30 07:00,,1\n"
    places = sorted(fault.split(":")[0] for fault in refusal(folder.table, text).splitlines())
    expected = [(2, "mw"), (2, "price"), (2, "side"), (4, "id"), (4, "price"), (4, "start")]
    assert places == [f"f.csv, line {line}, column {column}" for line, column in expected]


def test_many_faults_of_a_kind_are_counted(folder):
    faults = refusal(numbers, folder, *["x"] * 500).splitlines()
    assert faults[10:] == ["f.csv, column x: 490 more of this kind, from line 12 to line 501."]


def test_a_loaders_own_faults(folder):
    table = folder.table(f"{HEADER}\n{ROW}\n\n{ROW}\n")
    table.raise_faults()
    table.flag(table.frame["id"].duplicated(), lambda row: f"row {row} repeats an id.", "id")
    assert refusal(table.raise_faults) == "f.csv, line 4, column id: row 1 repeats an id."
    assert table.given == set(HEADER.split(","))


@pytest.mark.parametrize(
    ("header", "meant"), [("zoen", "zone"), ("zones", "zone"), ("MinRatio", "min_ratio")]
)
def test_a_misspelt_optional_column_is_a_fault(folder, header, meant):
    assert f"Did you mean {meant}?" in refusal(folder.table, f"{HEADER},{header}\n{ROW},1\n")


def test_other_columns_give_a_warning(folder):
    folder.table(f"{HEADER},note\n{ROW},x\n")
    assert 'unknown column "note"' in folder.warnings[0]


def test_headers_that_cannot_be_trusted(folder):
    assert "Did you mean price?" in refusal(
        folder.table, f"{HEADER.replace('price', 'price (ct/kWh)')}\n{ROW}\n"
    )
    assert "more than once" in refusal(folder.table, f"{HEADER},MW\n{ROW},1\n")
    assert "the column mw is missing" in refusal(folder.table, f"{HEADER[:-3]}\n{ROW[:-3]}\n")


def test_shares_may_be_in_per_cent(folder):
    assert folder.table(f"{HEADER},min_ratio\n{ROW},25%\n").frame["min_ratio"][0] == 0.25
    assert "80% is 0.8" in refusal(folder.table, f"{HEADER},min_ratio\n{ROW},25\n")


@pytest.mark.parametrize("note", ["Source: the operator, 2025", "Total,,,,10", "(1 row affected)", "\nDraft"])
def test_closing_notes_are_skipped_aloud(folder, note):
    assert len(folder.table(f"{HEADER}\n{ROW}\n{note}\n").frame) == 1
    assert "closing note" in folder.warnings[0]


@pytest.mark.parametrize("row", ["b", "b,buy", "the last order,buy,2025-01-15 07:00,x,1", "#REF!"])
def test_a_broken_last_row_is_no_note(folder, row):
    assert "line 3" in refusal(folder.table, f"{HEADER}\n{ROW}\n{row}\n")


@pytest.mark.parametrize("name", ["Total", "#7", "Note: the first bus"])
def test_a_row_with_an_odd_name_is_kept(folder, name):
    text = f"{HEADER},zone\n{ROW},\n{name}{ROW[1:]},\n"
    assert folder.table(text).frame["id"].tolist() == ["a", name]


def test_a_table_of_words_keeps_its_last_row(folder):
    columns = [Column("stop", "text"), Column("depot", "text")]
    assert len(folder.table("stop,depot\nPier,North\nOld town hall,South\n", columns).frame) == 2


def test_a_table_without_rows_keeps_its_types(folder):
    frame = folder.table(HEADER).frame
    assert (len(frame), frame["mw"].dtype, str(frame["start"].dt.tz)) == (0, float, BERLIN)


def test_clock_times_count_from_midnight(folder):
    frame = folder.table("vehicle,departure,arrival,kwh\n1,7:23,25:10:30,5\n", TRIPS).frame
    assert frame.iloc[0, 1:3].tolist() == [pd.Timedelta(minutes=443), pd.Timedelta(seconds=90630)]
    mixed = "vehicle,departure,arrival,kwh\n1,7:23,8:00,5\n1,2025-01-15 09:00,9:30,5\n"
    assert 'line 2, column departure: "7:23" has no date' in refusal(folder.table, mixed, TRIPS)


def test_a_last_row_that_may_be_a_sum_is_named(folder):
    table = folder.table(
        "line,buses\nA,2\nB,3\nTotal,5\n", [Column("line", "text"), Column("buses", "number")]
    )
    assert len(table.frame) == 3
    assert folder.warnings == ['f.csv, line 4: "Total" was read as a row. If it is a sum, remove it.']


def test_a_no_break_space_makes_no_second_bus(folder):
    text = "vehicle,departure,arrival,kwh\nBus 1,07:00,08:00,5\nBus\u00a01,09:00,10:00,5\n"
    assert set(folder.table(text, TRIPS).frame["vehicle"]) == {"Bus 1"}
