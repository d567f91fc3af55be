"""Clears an orders file with ASSUME or PyPSA, and prints the time and the welfare as JSON.

It runs in an environment of its own, and is no part of fleetclear: see benchmarks/day_ahead.py.
The clock covers building and solving each tool's model, not imports, reading or conversion.
"""

import json
import logging
import sys
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version

import pandas as pd

HOUR = pd.Timedelta(hours=1)
Clearing = Callable[[], Callable[[], float]]
"""Clears the book, and returns what then works out the welfare."""


def with_assume(orders: pd.DataFrame, simple: bool) -> Clearing:
    from assume.common.market_objects import MarketConfig, MarketProduct
    from assume.markets.clearing_algorithms.complex_clearing import ComplexClearingRole
    from assume.markets.clearing_algorithms.simple import PayAsClearRole
    from dateutil import relativedelta, rrule

    starts = [start.to_pydatetime() for start in sorted(orders["start"].unique())]
    config = MarketConfig(
        opening_hours=rrule.rrule(rrule.DAILY, dtstart=starts[0], until=starts[-1]),
        market_products=[MarketProduct(relativedelta.relativedelta(hours=1), len(starts))],
        additional_fields=["bid_type", "min_acceptance_ratio", "parent_bid_id"],
        maximum_bid_volume=1e6,
    )
    role, book = (PayAsClearRole if simple else ComplexClearingRole)(config), []
    orders = orders.assign(volume=orders["mw"].where(orders["side"] == "sell", -orders["mw"]))
    common = {"only_hours": None, "node": "node0", "parent_bid_id": None, "agent_addr": "bidder"}
    for row in orders[orders["type"] == "step"].itertuples():
        start = row.start.to_pydatetime()
        book.append(
            common | {"bid_id": f"{row.id}_{row.Index}", "bid_type": "SB", "min_acceptance_ratio": None}
        )
        book[-1] |= {"start_time": start, "end_time": start + HOUR, "price": row.price, "volume": row.volume}
    for name, rows in orders[orders["type"] == "block"].groupby("id"):
        volume = {start.to_pydatetime(): mw for start, mw in zip(rows["start"], rows["volume"], strict=True)}
        book.append(common | {"bid_id": name, "bid_type": "BB", "min_acceptance_ratio": 1, "volume": volume})
        book[-1] |= {
            "start_time": min(volume),
            "end_time": max(volume) + HOUR,
            "price": rows["price"].iloc[0],
        }

    def sold_mwh(order: dict) -> float:
        volume = order["accepted_volume"]
        return sum(volume.values()) if isinstance(volume, dict) else volume

    def clear() -> Callable[[], float]:
        accepted = role.clear(book, [(start, start + HOUR, None) for start in starts])[0]
        return lambda: -sum(order["price"] * sold_mwh(order) for order in accepted)

    return clear


def with_pypsa(orders: pd.DataFrame) -> Clearing:
    """Each trader is a generator; a buyer's output is negative."""
    import pypsa

    price, mw = (orders.pivot(index="start", columns="id", values=column) for column in ("price", "mw"))
    sells = orders.groupby("id")["side"].first() == "sell"

    def clear() -> Callable[[], float]:
        network = pypsa.Network(snapshots=price.index.rename("snapshot"))
        network.add("Bus", "zone")
        limits = {"p_max_pu": mw * sells, "p_min_pu": -mw * ~sells}
        network.add("Generator", price.columns, bus="zone", p_nom=1, marginal_cost=price, **limits)
        network.optimize(solver_name="highs", io_api="direct", log_to_console=False)
        return lambda: -network.objective

    return clear


def main(tool: str, path: str, repeats: str) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    orders, seconds = pd.read_csv(path, parse_dates=["start"]), []
    for _ in range(int(repeats)):
        clear = with_pypsa(orders) if tool == "pypsa" else with_assume(orders, simple=tool == "assume-simple")
        began = time.perf_counter()
        welfare = clear()
        seconds.append(time.perf_counter() - began)
    package = "pypsa" if tool == "pypsa" else "assume-framework"
    print(json.dumps({"seconds": min(seconds), "welfare": float(welfare()), "version": version(package)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
