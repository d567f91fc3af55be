"""Block orders against the prices, and those that were paradoxically rejected."""

import numpy as np
import pandas as pd

from auction.report.blocks import Block, Chart, Table, number
from auction.report.plot import Plot
from auction.report.style import BLUE, GREY, VERMILION
from auction.report.traces import points
from auction.report.wording import count, money, price_unit, shown_of, words
from auction.results.result import Result
from clearing.day_ahead import DayAheadResult

_MOST_POINTS = 2000
_FEW_POINTS = 30


def block_orders(result: Result) -> list[Block]:
    days = [_blocks_of(record.day_ahead) for record in result.days if record.day_ahead]
    if not (found := [day for day in days if day is not None]):
        return []
    blocks, unit = pd.concat(found, ignore_index=True), price_unit(result, "day_ahead")
    blocks["margin"] = blocks["gain"] / blocks["mwh"]
    paradoxes = blocks[blocks["status"] == "paradoxically_rejected"].sort_values("gain", ascending=False)
    told = (
        f"Of {count(len(blocks), 'block order')}, {(blocks['awarded_mw'] > 0).sum():,} won an award. "
        f"Paradoxically rejected, although they would gain at the prices: {len(paradoxes):,}"
    )
    told += f", with {number(paradoxes['mwh'].sum(), 1)} MWh." if len(paradoxes) else "."
    names = {
        "id": "Block",
        "bidder": "Bidder",
        "zone": "Zone",
        "direction": "Side",
        "start": "From",
        "mwh": "MWh",
    }
    names |= {"margin": f"Margin ({unit})", "gain": f"Gain forgone ({money(result)})"}
    caption = (
        "The largest gain first. A parent with a loss of its own is listed if its children could carry it."
    )
    table = Table("Paradoxically rejected blocks", paradoxes[list(names)].rename(columns=names), caption)
    return [told, _chart(blocks, unit), table]


def _blocks_of(energy: DayAheadResult) -> pd.DataFrame | None:
    """A row a block, with what it would gain at its zone's prices if wholly accepted."""
    orders, grid = energy.book.orders.table, energy.market.grid
    rows = energy.awards.take(np.flatnonzero((orders["type"] == "block") & (orders["mw"] > 0)))
    if rows.empty:
        return None
    period, (zone, zones) = rows["period"].to_numpy(), pd.factorize(rows["zone"])
    price = np.array([energy.price_in(name) for name in zones])[zone, period]
    mwh = rows["offered_mw"] * grid.hours[period]
    gain = np.where(rows["direction"] == "buy", 1, -1) * (rows["bid_price"] - price) * mwh
    how = dict.fromkeys(["zone", "direction", "status"], "first") | {"start": "min"}
    how |= dict.fromkeys(["mwh", "gain", "awarded_mw"], "sum")
    rows = rows.assign(mwh=mwh, gain=gain, start=grid.starts[period])
    return rows.groupby(["bidder", "id"], as_index=False).agg(how)


def _chart(blocks: pd.DataFrame, unit: str) -> Chart:
    paradox = blocks["status"] == "paradoxically_rejected"
    ranked = blocks.assign(paradox=paradox).sort_values(["paradox", "mwh"], ascending=False, kind="stable")
    shown = ranked.head(_MOST_POINTS)
    won = shown["awarded_mw"] > 0
    kinds = [
        ("Rejected", shown[~won & ~shown["paradox"]], GREY, "circle-open", 7),
        ("Accepted", shown[won], BLUE, "circle", 7),
        ("Paradoxically rejected", shown[shown["paradox"]], VERMILION, "x", 10),
    ]
    traces = [
        points(
            name,
            own["mwh"],
            own["margin"],
            colour,
            symbol,
            size,
            text=own["id"] + "\n" + own["status"].map(words),
        )
        for name, own, colour, symbol, size in kinds
        if len(own)
    ]
    layout = {"showlegend": True, "xaxis": {"rangemode": "tozero"}}
    caption = (
        "The margin is what a block would gain for each MWh at the prices; above zero, it is in the money."
    )
    if (shown["status"] == "excluded_by_group").any():
        caption += " Of an exclusive group, such as a fleet's plans, only one can win."
    size = shown["margin"].abs()
    reach = max(10 * size.median(), 1.1 * size.where(shown["paradox"], 0).max(), 1)
    if len(shown) > _FEW_POINTS and (beyond := int((size > reach).sum())):
        layout["yaxis"] = {"range": [-reach, reach]}
        caption += f" Double-click to see {count(beyond, 'block')} beyond the axis."
    caption += shown_of(len(shown), len(blocks), "blocks", "the paradoxically rejected and then the largest")
    return Chart("Block orders", Plot(traces, "Volume (MWh)", f"Margin ({unit})", layout), caption)
