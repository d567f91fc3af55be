"""The day-ahead files, from a case's folder to its results."""

import numpy as np
import pytest
from pytest import approx

import auction
from benchmarks.day_ahead_cases import Italy
from clearing.errors import InputError

T0, T1, T2 = (f"2025-04-01 0{hour}:00" for hour in range(3))
ORDERS = "id,side,start,price,mw,type,bidder,zone,min_ratio,parent,group\n"


def case(folder, end=T2, start=T0, rules="", **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    keys = "".join(f'{name} = "{name}.csv"\n' for name in files)
    time = f'[time]\nstart = "{start}"\nend = "{end}"\ntimezone = "Europe/Rome"\n'
    (folder / "case.toml").write_text(f"{time}[markets.day_ahead]\n{keys}{rules}")
    return auction.load_case(folder)


def orders(*rows):
    return ORDERS + "".join(row + "," * (10 - row.count(",")) + "\n" for row in rows)


def run(*args, **kwargs):
    result = auction.run(case(*args, **kwargs))
    assert result.summary["audit"] == []
    return result


def awarded(result):
    return result.awards.groupby("id")["awarded_mw"].sum().to_dict()


@pytest.mark.parametrize(
    ("pricing", "welfare", "price"), [("ip", 2570, 10), ("convex_hull", 2570, 40), ("european", 2000, 100)]
)
def test_a_seller_of_eleven_or_nothing(tmp_path, pricing, welfare, price):
    book = orders(
        f"lumpy,sell,{T0},40,12,block,,,{11 / 12}",
        f"dear,sell,{T0},100,13",
        f"keen,buy,{T0},300,10",
        f"cool,buy,{T0},10,14",
    )
    result = run(tmp_path, T1, rules=f'pricing = "{pricing}"', orders=book)
    assert (result.summary["welfare"], *result.prices["price"]) == approx((welfare, price))
    assert result.settlement["amount"].sum() == approx(0)


def test_scarfs_example(tmp_path):
    kinds = [("smokestack", 6, "16,0,53,3"), ("high_tech", 5, "7,0,30,2"), ("medium", 5, "6,2,0,7")]
    units = "".join(f"{name}{n},{terms}\n" for name, count, terms in kinds for n in range(count))
    files = {
        "units": "id,max_mw,min_mw,start_cost,price\n" + units,
        "orders": orders(f"load,buy,{T0},100,61"),
    }
    result = run(tmp_path, T1, rules='pricing = "convex_hull"', **files)
    assert (result.summary["welfare"], *result.prices["price"]) == approx((6100 - 388, 6.3125))


def test_blocks_link_and_group_across_the_file(tmp_path):
    book = orders(
        f"parent,sell,{T0},55,2,block,one",
        f"child,sell,{T1},20,2,block,two,,,parent",
        f"early,buy,{T0},99,1,block,,,,,g",
        f"late,buy,{T1},99,1,block,,,,,g",
    )
    result = run(tmp_path, orders=book, prices=f"start,price\n{T0},50\n{T1},40\n")
    assert awarded(result) == {"parent": 2, "child": 2, "early": 0, "late": 1}
    assert set(result.awards["bidder"]) == {"one", "two", "early", "late"}


def test_limits_by_period_override_a_links_usual_ones(tmp_path):
    rows = [f"{bid.format(t)}" for t in (T0, T1) for bid in ("s,sell,{},10,50,,,A", "d,buy,{},90,20,,,B")]
    result = run(
        tmp_path, orders=orders(*rows), links=f"from,to,min_mw,max_mw,start\nB,A,-30,0,\nB,A,-5,0,{T1}\n"
    )
    assert result.flows["mw"].tolist() == approx([-20, -5])
    assert result.prices.query("zone == 'B'")["price"].tolist() == approx([10, 90])


def test_each_day_is_its_own_auction_and_a_day_may_have_25_hours(tmp_path):
    starts = ["2025-10-25 23:00+02:00", "2025-10-26 02:00+02:00", "2025-10-26 02:00+01:00"]
    rows = [row for n, t in enumerate(starts) for row in (f"s,sell,{t},{10 + n},9", f"d,buy,{t},90,5")]
    result = run(tmp_path, "2025-10-27 00:00", "2025-10-25 00:00", orders=orders(*rows))
    assert len(result.prices) == 49
    assert result.prices["price"].to_numpy()[[23, 26, 27]] == approx([10, 11, 12])


def test_units_start_a_day_where_the_last_left_them(tmp_path):
    units = "id,max_mw,price,ramp_up_mw_per_h\nslow,100,10,1\n"
    prices = "start,end,price\n2025-04-01 00:00,2025-04-03 00:00,50\n"
    loaded = case(tmp_path, "2025-04-03 00:00", units=units, prices=prices)
    first = auction.run(case(tmp_path, "2025-04-02 00:00", units=units, prices=prices)).days[0].day_ahead
    (plant,) = loaded.day_ahead.on(loaded.days[1], first)[0].units
    assert (plant.initially_on, plant.initial_mw, plant.initial_h) == (True, approx(24), 24)


def test_an_unset_cap_widens_and_a_set_one_rejects(tmp_path):
    book = orders(f"s,sell,{T0},-900,5", f"d,buy,{T0},9000,6")
    assert run(tmp_path, T1, orders=book).prices["price"].tolist() == [9000]
    strict = run(tmp_path, T1, rules="price_cap = 3000", orders=book)
    assert strict.awards.set_index("id")["status"]["d"] == "above_price_cap"


def test_the_order_of_a_files_rows_changes_no_table(tmp_path):
    rows = [f"s{n},sell,{t},{10 * (n % 3)},{n + 0.1}" for n in range(9) for t in (T0, T1)]
    rows += [f"d,buy,{T0},90,17", f"d,buy,{T1},90,7", f"b,sell,{T0},5,3,block", f"c,sell,{T0},5,3,block"]
    one, other = (run(tmp_path, orders=orders(*sequence)) for sequence in (rows, rows[::-1]))
    assert all(table.equals(other.tables[name]) for name, table in one.tables.items())


STEP, LINKS, BLOCK = f"s,sell,{T0},10,5", "from,to,min_mw,max_mw,start\n", f"b,sell,{T0},10,5,block"
FAULTS = [
    (
        {"orders": orders(STEP, STEP)},
        "orders.csv, line 3, column id: s already has a row for this start, on line 2",
    ),
    ({"orders": orders("s,sell,2025-04-01 00:15,10,5")}, "line 2, column start: .* set a shorter"),
    ({"orders": orders(STEP + ",,,,,,g")}, "line 2, column group: a step order cannot"),
    (
        {"orders": orders(BLOCK, f"b,buy,{T1},10,5,block")},
        "line 3, column side: block b has another value on line 2",
    ),
    ({"orders": orders(BLOCK, f"b,sell,{T1},10,5")}, "line 3, column type"),
    (
        {"orders": orders(BLOCK, "b,sell,2025-04-02 00:00,10,5,block")},
        "line 3, column start: .* another delivery day",
    ),
    ({"orders": orders(BLOCK + ",,,,gone")}, "line 2, column parent: no block has the id gone"),
    (
        {"orders": orders(BLOCK + ",,,,c", f"c,sell,{T0},1,1,block,,,,b")},
        "line 2, column parent: block b is its own",
    ),
    (
        {"orders": orders(BLOCK, "c,sell,2025-04-02 00:00,1,1,block,,,,b")},
        "line 3, column parent: .* different delivery",
    ),
    (
        {"orders": orders(STEP + ",,,nord"), "links": LINKS + "NORD,SUD,0,1,\n"},
        'line 2, column zone: .*"NORD", "SUD"',
    ),
    ({"orders": orders(STEP), "links": LINKS + "A,B,0,1,\n"}, "orders.csv, line 2, column zone"),
    (
        {"orders": orders(STEP + ",,,Nroth"), "links": LINKS + "North,South,0,1,\n"},
        'line 2, column zone: the zone "Nroth" is not known',
    ),
    ({"links": LINKS + "A,B,2,1,\n"}, "links.csv, line 2, column min_mw: it lies above max_mw"),
    ({"links": LINKS + "A,A,0,1,\n"}, "links.csv, line 2, column to"),
    ({"links": LINKS + "A,B,0,1,\nA,B,0,2,\n"}, "links.csv, line 3: line 2 already gives"),
    (
        {"links": LINKS + f"A,B,0,1,{T1}\n"},
        "line 2, column start: this link has no limits at 2025-04-01 00:00",
    ),
    ({"units": "id,max_mw,price,min_mw\nu,5,10,6\n"}, "units.csv, line 2: unit u: its min_mw lies above"),
    ({"units": "id,max_mw,price,min_mw\nu,5,10,1\nu,9,20,2\n"}, "units.csv, line 3, column min_mw"),
    ({"prices": f"start,price\n{T0},50\n{T1},\n"}, "prices.csv, line 3: no price from 2025-04-01 01:00"),
    ({"orders": orders(STEP, STEP), "links": LINKS + "A,A,0,1,\n"}, "(?s)orders.csv.*links.csv"),
]


@pytest.mark.parametrize(("files", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_says_where_it_is(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        case(tmp_path, "2025-04-03 00:00" if "delivery" in message else T2, **files)


def test_bad_numbers_are_told_together_with_what_is_wrong_across_the_rows(tmp_path):
    rows = [f"t,buy,{T0},abc,-1", STEP, STEP, "late,sell,2025-04-01 00:15,1,1"]
    rows += [f"b,sell,{T0},inf,1,block,,,,c", f"c,sell,{T0},1,1,block,,,,b"]
    with pytest.raises(InputError) as caught:
        case(tmp_path, orders=orders(*rows))
    places = [fault.partition(":")[0].removeprefix("orders.csv, line ") for fault in caught.value.faults]
    cells = [(2, "mw"), (2, "price"), (4, "id"), (5, "start"), (6, "price"), (7, "parent")]
    assert sorted(places) == [f"{line}, column {column}" for line, column in cells]


def test_a_bidder_in_an_unknown_zone_is_a_fault(tmp_path):
    with pytest.raises(InputError, match=r'bidders\.town\.zone: no order or link is in "system"'):
        case(tmp_path, rules='[bidders.town]\ntype = "load"\nmw = 5', orders=orders(STEP + ",,,A"))


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([STEP, "late,sell,2026-01-01 00:00,10,5"], "1 of its rows lie outside"),
        ([f"s,sell,{T0},0.08,5"], "not per kWh"),
        ([f"s,sell,{T0},80,5000000"], "not in kW"),
        ([STEP], "only 1 of the 2 periods"),
        ([STEP + ",,,A", f"d,buy,{T0},20,5,,,B"], "clears on its own"),
        ([f"s{n},sell,{T0},10,5" for n in range(1001)], '"buyers" and "sellers"'),
    ],
)
def test_likely_slips_are_warned_of(tmp_path, rows, warning):
    assert any(warning in text for text in case(tmp_path, orders=orders(*rows)).warnings)


def test_an_island_that_can_trade_does_and_a_link_to_nowhere_is_warned_of(tmp_path):
    book = orders(STEP + ",,,A", f"own,sell,{T0},30,9,,,B", f"d,buy,{T0},90,5,,,B")
    result = run(tmp_path, T1, orders=book, links=LINKS + "A,Bee,-9,9,\n")
    assert awarded(result) == {"s": 0, "own": 5, "d": 5}
    assert any('"Bee" has no bid and leads nowhere' in text for text in result.summary["warnings"])


@pytest.mark.parametrize("table", ["orders", "links", "lines", "units"])
def test_a_file_with_only_its_header_is_no_crash(tmp_path, table):
    headers = {"orders": ORDERS, "links": LINKS, "lines": "from,to,reactance\n", "units": "id,max_mw,price\n"}
    assert run(tmp_path, **{table: headers[table]}).summary["welfare"] == 0


def test_italys_books_clear_to_the_published_prices(data, tmp_path):
    italy = Italy(data)
    assert len(italy.days) >= 15
    for day in italy.days[::3]:  # benchmarks.day_ahead clears them all
        result = auction.run(auction.load_case(italy.write(day, tmp_path / day)))
        assert (result.summary["audit"], result.summary["gaps"]["day_ahead"]) == ([], 0)
        assert np.max(italy.price_errors(day, result.prices)) <= 0.005, day


def test_a_files_bid_cannot_bear_a_simulated_bidders_name(tmp_path):
    book = orders(f"town,buy,{T0},90,5", f"more,buy,{T0},90,5,,town", f"plant,sell,{T0},30,50")
    with pytest.raises(InputError, match=r"(?s)line 2.*simulated bidder.*line 3"):
        case(tmp_path, T1, rules='[bidders.town]\ntype = "load"\nmw = 1\n', orders=book)


@pytest.mark.parametrize(("min_mw", "sold_mw", "warned"), [(0, 5, False), (-5, 10, True)])
def test_a_border_given_in_both_directions(tmp_path, min_mw, sold_mw, warned):
    book = orders(f"plant,sell,{T0},30,50,,,A", f"town,buy,{T0},90,50,,,B")
    links = f"from,to,min_mw,max_mw\nA,B,{min_mw},5\nB,A,{min_mw},5\n"
    result = run(tmp_path, T1, orders=book, links=links)
    assert awarded(result)["plant"] == approx(sold_mw)
    assert any("limits add up" in text for text in result.summary["warnings"]) == warned


def test_make_whole_payments_and_lost_opportunities_are_a_table(tmp_path):
    book = orders(
        f"lumpy,sell,{T0},40,12,block,,,{11 / 12}",
        f"dear,sell,{T0},100,13",
        f"keen,buy,{T0},300,10",
        f"cool,buy,{T0},10,14",
    )
    for pricing, owed in (("ip", [11 * (40 - 10)] * 2), ("european", [0, 12 * (100 - 40)])):
        uplift = run(tmp_path, T1, rules=f'pricing = "{pricing}"', orders=book).tables["uplift"]
        assert uplift["bidder"].tolist() == ["lumpy"]
        assert uplift[["make_whole", "lost_opportunity_cost"]].iloc[0].tolist() == approx(owed)


def test_the_mean_price_leaves_out_one_sided_markets_but_not_scarcity(tmp_path):
    book = orders(
        f"plant,sell,{T0},30,50,,,A",
        f"town,buy,{T0},90,5,,,B",
        f"alone,sell,{T0},10,5,,,C",
        f"plant,sell,{T1},30,50,,,A",
        f"town,buy,{T1},4000,5,,,C",
    )
    links = "from,to,min_mw,max_mw\nA,B,-9,9\nB,C,0,0\n"
    result = run(tmp_path, "2025-04-01 03:00", orders=book, links=links)
    assert {-245, -235, 1750} < set(result.prices["price"])
    assert result.summary["markets"]["day_ahead"]["mean_price"] == approx((30 + 30 + 4000) / 3)
    assert any("no buyer or no seller" in text for text in result.summary["warnings"])


HOURLY = orders(
    *(f"plant,sell,{start},20,10" for start in (T0, T1)),
    *(f"mill,buy,{start},90,{mw},block" for start, mw in ((T0, 4), (T1, 6))),
)


@pytest.mark.parametrize(
    ("period", "start", "mwh"),
    [("1h", T0, 10), ("30min", T0, 10), ("15min", T0, 10), ("15min", "2025-04-01 00:45", 7)],
)
def test_hourly_orders_keep_their_energy_in_shorter_periods(tmp_path, period, start, mwh):
    result = run(tmp_path, start=start, rules=f'period = "{period}"', orders=HOURLY)
    assert result.summary["welfare"] == approx(mwh * (90 - 20))
    assert any("rows only every 1h" in warning for warning in result.summary["warnings"]) == (period != "1h")


@pytest.mark.parametrize(("length", "mwh"), [("15min", 2.5), ("1h", 10)])
def test_a_case_can_say_how_long_orders_last(tmp_path, length, mwh):
    (tmp_path / "book.csv").write_text(HOURLY)
    result = run(tmp_path, rules=f'period = "15min"\norders = {{path = "book.csv", period = "{length}"}}')
    assert result.summary["welfare"] == approx(mwh * (90 - 20))
    assert not any("rows only every" in warning for warning in result.summary["warnings"])


def test_orders_shorter_than_the_markets_period_are_refused(tmp_path):
    (tmp_path / "book.csv").write_text(HOURLY)
    with pytest.raises(InputError, match=r"book\.csv: period = .15min. must be a multiple"):
        case(tmp_path, rules='orders = {path = "book.csv", period = "15min"}')
