"""Whatever the file holds: a result or a clear error, never a traceback."""

import csv
import io
import os
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearing.errors import InputError
from tests.auction.files.samples import BERLIN, ORDERS, TRIPS, grid, workbook, zipped

EXAMPLES = int(os.environ.get("FLEETCLEAR_EXAMPLES", 30))
FIRST_MINUTE, NIGHT = grid("2025-10-26", 1 / 60, 1), grid("2025-10-26", 2)
SEEDS = {
    "orders": "id,side,start,price,mw,zone\na,buy,2025-10-26 01:00,5.5,1,X\nb,sell,2025-10-26 04:00,7,2,\n",
    "trips": "vehicle,departure,arrival,kwh\n1,07:00,25:10,5\n2,08:00,09:00,6\n",
    "price plain": "start,end,zone,price\n2025-10-26 00:00,2025-10-26 01:00,A,1\n2025-10-26 01:00,,A,2\n",
    "frequency_hz plain": "start,value\n2025-10-26 00:00:00,50\n2025-10-26 00:00:30,50.1\n",
    "price pjm": "datetime_beginning_utc,pnode_id,pnode_name,total_lmp_da,row_is_current\n"
    "10/25/2025 10:00 PM,1,A,5,True\n",
    "price entsoe": "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh)\n"
    "26.10.2025 00:00 - 26.10.2025 02:00,BZN|A,1,5\n",
    "energy_price entsoe": "ISP (UTC),Reserve Type,Up Price,Down Price\n"
    "25.10.2025 22:00 - 26.10.2025 02:00,aFRR,5,6\n",
    "price ercot": "Delivery Date,Hour Ending,DSTFlag,Settlement Point,Settlement Point Price\n"
    "10/25/2025,18:00,N,A,5\n",
    "capacity_price ercot": "DeliveryDate,HourEnding,AncillaryType,MCPC\n10/25/2025,18:00,REGUP,5\n",
    "imbalance_mw smard": "Date,Time of day,Volume (+)[MWh],Volume (-)[MWh]\n"
    "26.10.2025,00:00,1,2\n26.10.2025,01:00,1,2\n",
    "energy_price tennet": "Date,PTE,To regulate up,To regulate down,Consume,Feed\n2025-10-26,1,5,,5,5\n",
    "capacity_price overview": "DATE_FROM,DATE_TO,TENDER_NUMBER,PRODUCT,"
    "DE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]\n"
    "2025-10-26,2025-10-26,1,NEGPOS_00_04,5\n",
}
AWKWARD = (
    '|-|nan|inf|1e400|-1|0|1,234|1.234|"|""|#|# a b|Total|{}|²|٣|\n'
    "|;|\t|,|99:99|24:00|07:00|03/04/2025|0001-01-01|"
    "2199-12-31 47:59|1950-01-01|2025-03-30 02:30|2025-10-26 02:30|2025-10-26 01:00Z|POS_999|"
    "NEG_29_00|start|price"
)
CELLS = st.sampled_from(AWKWARD.split("|")) | st.text(max_size=8)


def read(folder, kind, content, spans):
    if kind in ("orders", "trips"):
        frame = folder.table(content, ORDERS if kind == "orders" else TRIPS).frame
        assert frame.notna().all(axis=None) and np.isfinite(frame.select_dtypes(float)).all(axis=None)
    else:
        series = folder.series(content, kind.split()[0])
        for span, direction in product(spans, series.directions or [None]):
            assert np.isfinite(series.on(span, direction=direction)).all()


@pytest.mark.parametrize("kind", SEEDS)
def test_each_seed_is_read_before_it_is_edited(folder, kind):
    """Else every edit of it would be refused, and pass for that."""
    read(folder, kind, SEEDS[kind], [FIRST_MINUTE])


def read_or_refuse(folder, kind, content):
    try:
        read(folder, kind, content, [FIRST_MINUTE, NIGHT])
    except InputError as error:
        assert error.faults and all(fault.startswith("f.csv") for fault in error.faults)


@pytest.mark.parametrize("kind", SEEDS)
@settings(max_examples=EXAMPLES)
@given(
    edits=st.lists(st.tuples(st.integers(0, 4), st.integers(0, 6), CELLS), max_size=3), twice=st.booleans()
)
def test_edited_cells(folder, kind, edits, twice):
    rows = [line.split(",") for line in SEEDS[kind].splitlines()]
    rows += [list(rows[-1])] * twice
    for row, column, text in edits:
        cells = rows[-1 - row % len(rows)]
        cells[column % len(cells)] = text
    read_or_refuse(folder, kind, "\n".join(map(",".join, rows)))


ORDER_CELLS = [line.split(",") for line in SEEDS["orders"].splitlines()]
CONTAINERS = [
    SEEDS["orders"].encode(),
    SEEDS["orders"].encode("utf-16"),
    zipped({"a.csv": SEEDS["orders"]}),
    workbook(A=ORDER_CELLS),
    pd.read_csv(io.StringIO(SEEDS["orders"])).to_parquet(),
]


@settings(max_examples=5 * EXAMPLES)
@given(
    st.integers(0, len(CONTAINERS) - 1),
    st.floats(0, 1),
    st.binary(max_size=6),
    st.sampled_from([0, 1, 6, 10**6]),
)
def test_damaged_bytes(folder, container, where, patch, lost):
    raw = CONTAINERS[container]
    at = int(where * len(raw))
    read_or_refuse(folder, "orders", raw[:at] + patch + raw[at + lost :])


@settings(max_examples=2 * EXAMPLES)
@given(
    rows=st.lists(
        st.tuples(
            st.text('ab7,;\t"é ', min_size=1).map(lambda t: f"x{t}x"),
            st.integers(0, 500_000),
            st.integers(-(10**9), 10**9),
        ),
        min_size=1,
        max_size=6,
    ),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_is_written_is_read(folder, rows, delimiter, marks, encoding):
    start = pd.Timestamp("2025-01-01", tz=BERLIN)
    expected = [[name, start + pd.Timedelta(minutes=minute), cents / 100] for name, minute, cents in rows]
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter)
    writer.writerow(["id", "side", "start", "price", "mw"])
    for name, time, price in expected:
        writer.writerow(
            [name, "buy", time.isoformat(), f"{price:,.2f}".translate(str.maketrans(",.", marks)), 1]
        )
    frame = folder.table(text.getvalue().encode(encoding)).frame
    assert frame[["id", "start", "price"]].to_numpy().tolist() == expected


@settings(max_examples=EXAMPLES)
@given(
    st.sampled_from([5, 15, 30, 60]), st.sampled_from([1, 15, 45, 60, 240]), st.randoms(use_true_random=False)
)
def test_no_period_length_and_no_order_of_rows_changes_the_energy(
    folder, row_minutes, period_minutes, random
):
    starts = grid("2025-10-26", 5, row_minutes).starts
    mw = [random.randint(-99, 99) for _ in starts]
    rows = [f"{start.isoformat()},{value}\n" for start, value in zip(starts, mw, strict=True)]
    random.shuffle(rows)
    periods = grid("2025-10-26", 5, period_minutes)
    energy = folder.series("start,mw\n" + "".join(rows), "imbalance_mw").on(periods) @ periods.hours
    assert energy == pytest.approx(sum(mw) * row_minutes / 60, abs=1e-9)
