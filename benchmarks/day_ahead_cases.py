"""Writes the cases that the day-ahead benchmarks and tests run: Italy's real books, and synthetic ones."""

from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

ITALIAN_ZONES = ["NORD", "CNOR", "CSUD", "SUD", "CALA", "SICI", "SARD"]
SYNTHETIC_START = pd.Timestamp("2025-01-15")


def write_case(
    folder: Path, start: pd.Timestamp, timezone: str, period: str = "1h", **tables: pd.DataFrame
) -> Path:
    """One delivery day."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    time = {"start": f"{start:%Y-%m-%d %H:%M}", "end": f"{start + pd.Timedelta(days=1):%Y-%m-%d %H:%M}"}
    market = {"period": period} | {name: f"{name}.csv" for name in tables}
    case = {"time": time | {"timezone": timezone}, "markets": {"day_ahead": market}}
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    return folder


class Italy:
    """GME's day-ahead books. Each border is a buy and a sell order at the neighbour's published price."""

    def __init__(self, data: Path) -> None:
        names = ("simple-bid-curves", "block-orders", "transfer-capacities", "published-prices")
        renamed = {"timestamp": "start", "price_eur_per_mwh": "price", "quantity_mwh": "mw", "block_id": "id"}
        renamed |= {"from_zone": "from", "to_zone": "to", "min_flow_mwh": "min_mw", "max_flow_mwh": "max_mw"}
        self._tables = [
            pd.read_csv(data / "italy" / f"{name}.csv.gz").rename(columns=renamed) for name in names
        ]
        self.days = sorted(self._tables[0]["delivery_day"].unique())

    def _on(self, day: str) -> list[pd.DataFrame]:
        return [table[table["delivery_day"] == day] for table in self._tables]

    def price_errors(self, day: str, prices: pd.DataFrame) -> np.ndarray:
        """By zone and hour: how far a result's prices lie from the published ones."""
        published = self._on(day)[3].pivot(index="zone", columns="period", values="price")
        found = prices.pivot(index="zone", columns="start", values="price")
        return abs(found.loc[ITALIAN_ZONES].to_numpy() - published.loc[ITALIAN_ZONES].to_numpy())

    def agrees_on_blocks(self, day: str, awards: pd.DataFrame) -> pd.Series:
        published = self._on(day)[1].groupby("id")["published_status"].first() == "ACC"
        return (awards.groupby("id")["awarded_mw"].sum() > 0)[published.index] == published

    def write(self, day: str, folder: Path) -> Path:
        steps, blocks, links, prices = self._on(day)
        sides = {"demand": "buy", "supply": "sell"}
        steps = steps.assign(id=[f"step_{row}" for row in range(len(steps))], type="step")
        orders = [
            table.assign(side=table["side"].map(sides)) for table in (steps, blocks.assign(type="block"))
        ]
        inside = links["from"].isin(ITALIAN_ZONES) & links["to"].isin(ITALIAN_ZONES)
        for home, abroad, outward, inward in (("from", "to", "buy", "sell"), ("to", "from", "sell", "buy")):
            border = links[~inside & links[home].isin(ITALIAN_ZONES)]
            border = border.merge(prices, left_on=["start", abroad], right_on=["start", "zone"])
            for side, mw in ((outward, border["max_mw"]), (inward, -border["min_mw"])):
                name = border["id"] + "_" + side
                orders.append(border.assign(id=name, zone=border[home], side=side, mw=mw + 0.0, type="step"))
        book = pd.concat(orders)[["id", "side", "start", "price", "mw", "type", "zone"]]
        limits = links[inside][["from", "to", "min_mw", "max_mw", "start"]]
        return write_case(folder, pd.Timestamp(day), "Europe/Rome", orders=book, links=limits)


def synthetic_orders(
    periods: int = 24,
    zones: int = 1,
    sellers: int = 400,
    buyers: int = 100,
    blocks: int = 0,
    block_size: float = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Each zone has its sellers and buyers in every period. Blocks are indivisible, and priced near the market."""
    random = np.random.default_rng(seed)
    zone, period, trader = (index.ravel() for index in np.indices((zones, periods, sellers + buyers)))
    sells, size = trader < sellers, len(trader)
    daily = 1 + 0.3 * np.sin(2 * np.pi * (period / periods - 0.3))
    demand_mw = (
        random.uniform(0.5, 1.5, size) * daily * random.uniform(0.8, 1.2, zones)[zone] * 40 * sellers / buyers
    )
    steps = {
        "id": pd.Series(zone * (sellers + buyers) + trader).map("step_{}".format),
        "side": np.where(sells, "sell", "buy"),
        "period": period,
        "price": np.where(sells, random.uniform(0, 150, size), random.uniform(20, 300, size)),
        "mw": np.where(sells, random.uniform(10, 100, size), demand_mw),
        "type": "step",
        "zone": zone,
    }
    length = random.integers(max(periods // 12, 1), periods // 2 + 1, blocks)
    first, block = random.integers(0, periods - length + 1), np.repeat(np.arange(blocks), length)
    rows = {
        "id": pd.Series(block).map("block_{}".format),
        "side": np.where(random.random(blocks) < 0.8, "sell", "buy")[block],
        "period": first[block] + np.arange(len(block)) - (np.cumsum(length) - length)[block],
        "price": random.uniform(40, 110, blocks)[block],
        "mw": block_size * random.uniform(20, 200, blocks)[block],
        "type": "block",
        "zone": random.integers(0, zones, blocks)[block],
    }
    orders = pd.concat([pd.DataFrame(steps), pd.DataFrame(rows)][: 1 + bool(blocks)], ignore_index=True)
    starts = pd.date_range(SYNTHETIC_START, periods=periods, freq=pd.Timedelta(days=1) / periods)
    return (
        orders.round({"price": 2, "mw": 1})
        .assign(
            zone="zone_" + orders["zone"].astype(str),
            start=starts.strftime("%Y-%m-%d %H:%M")[orders["period"]],
        )
        .drop(columns="period")
    )


def synthetic_links(zones: int, mw: float) -> pd.DataFrame:
    """A ring, with a chord from every other zone."""
    pairs = [
        (zone, (zone + hop) % zones) for hop, every in ((1, 1), (5, 2)) for zone in range(0, zones, every)
    ]
    ends = pd.DataFrame([(f"zone_{a}", f"zone_{b}") for a, b in pairs], columns=["from", "to"])
    return ends.assign(min_mw=-mw, max_mw=mw)
