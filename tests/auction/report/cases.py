"""Small synthetic cases that between them fill every section of a report."""

from tests.cases import run_case, write_case

SCRIPT = "<script>alert(1)</script>"


def in_euros(folder, settings, **tables):
    return run_case(write_case(folder, {"currency": "EUR", **settings}, **tables))


def hours(count, day="2025-01-15"):
    return {"start": f"{day} 00:00", "end": f"{day} {count:02}:00", "timezone": "Europe/Berlin"}


def three_markets(folder):
    """Two days, the second of 25 hours."""
    line = {"line": SCRIPT, "cycle_min": 50, "kwh": 30, "headway_min": 30, "buses": 3, "idle_min": 30}
    fleet = {"type": "bus_fleet", "battery_kwh": 200, "chargers": 2, "charger_kw": 150, "lines": [line]}
    plant = [{"mw": 8, "cost": 30}, {"mw": 6, "cost": 55}, {"mw": 10, "cost": 90}]
    profile = [0.5] * 6 + [0.9] * 4 + [0.7] * 6 + [1] * 4 + [0.6] * 4
    settings = {
        "title": f"Synthetic {SCRIPT}",
        "notes": ["Everything here is synthetic."],
        "time": {"start": "2025-10-25 00:00", "end": "2025-10-27 00:00", "timezone": "Europe/Berlin"},
        "expectations": {"day_ahead": 50},
        "markets": {
            "day_ahead": {"period": "1h"},
            "fcr": {"requirement_mw": 2, "min_bid_mw": 1, "bid_step_mw": 1, "frequency": "synthetic"},
            "afrr": {
                "requirement_mw": 2,
                "min_bid_mw": 0.1,
                "bid_step_mw": 0.1,
                "imbalance": "synthetic",
                "imbalance_std_mw": 1,
            },
        },
        "bidders": {
            "buses": fleet | {"service_start": "06:00", "service_end": "20:00"},
            "store": {"type": "battery", "power_mw": 1.5, "energy_mwh": 3, "reserve_cost": 2},
            SCRIPT: {"type": "generator", "steps": plant, "reserve_cost": 6},
            "town": {"type": "load", "mw": 16, "profile": profile},
        },
    }
    return in_euros(folder, settings)


def paradox(folder, pricing):
    """The best welfare is 2,570, at an IP price of 10. The European rule rejects the block: 2,000 at 100."""
    rows = ["block,sell,40,12,block,0.9166666666666666", "dear,sell,100,13,step,", "keen,buy,300,10,step,"]
    rows += ["cool,buy,10,14,step,"]
    orders = "id,side,price,mw,type,min_ratio,start\n" + "".join(f"{row},2025-01-15 00:00\n" for row in rows)
    market = {"orders": "orders.csv", "pricing": pricing}
    return in_euros(folder, {"time": hours(1), "markets": {"day_ahead": market}}, orders=orders)


def two_zones(folder):
    """North sells at 10 and south at 50. South buys 20 MW and then 80 MW at 100, over a link of 30 MW."""
    rows = [
        f"{order},2025-01-15 0{hour}:00\n"
        for hour, mw in enumerate((20, 80))
        for order in (f"n,sell,10,100,{SCRIPT}", "s,sell,50,100,south", f"d,buy,100,{mw},south")
    ]
    market = {"orders": "orders.csv", "links": "links.csv"}
    return in_euros(
        folder,
        {"time": hours(2), "markets": {"day_ahead": market}},
        orders="id,side,price,mw,zone,start\n" + "".join(rows),
        links=f"from,to,min_mw,max_mw\n{SCRIPT},south,-30,30\n",
    )
