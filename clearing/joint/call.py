"""What a joint auction is given, and the rules that have no meaning in one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from clearing.arrays import Floats
from clearing.bids import Book, ReserveBids
from clearing.bids.headroom import Headroom
from clearing.day_ahead.market import DayAheadMarket, DayAheadRules
from clearing.errors import InputError
from clearing.grid import MINUTES_PER_DAY, parse_minutes
from clearing.reserve.market import ReserveMarket
from clearing.reserve.tender import screen


@dataclass(frozen=True, eq=False)
class ReserveCall:
    """One reserve market's part. `held_mw` is, by row of `bids`, an award that is settled already, or NaN."""

    bids: ReserveBids
    market: ReserveMarket
    held_mw: Floats | None = None


def unsupported(call: ReserveCall, energy: DayAheadRules) -> list[str]:
    """Why this market cannot clear with that day-ahead market; empty if it can."""
    market, rules = call.market, call.market.rules
    ranks = market.outside_prices is None
    checks = [
        (
            parse_minutes(rules.product) > MINUTES_PER_DAY,
            f'a product of "{rules.product}" outlasts the day whose energy it clears with. Take "1d" or less',
        ),
        (
            energy.pricing != "european",
            f'pricing = "{energy.pricing}" would make up energy losses that the reserve price already pays '
            'for. Set markets.day_ahead.pricing = "european"',
        ),
        (
            ranks and rules.energy_weight > 0 and len(market.directions) > 1,
            "a score that weighs in the energy price is no cost, so it cannot be traded against energy. "
            "Set energy_weight = 0",
        ),
        (
            ranks and rules.zone_price == "own" and len(market.zones) > 1,
            'prices follow from the limits between the zones. Set zone_price = "common"',
        ),
        (
            ranks and not rules.paradoxical_rejection and screen(call.bids, market).min_mw.any(),
            "some bids have a min_mw, and a cheaper bid cannot be protected from them when its capacity "
            "may be worth more as energy. Set paradoxical_rejection = true",
        ),
    ]
    return [f"markets.{market.name}.joint: {fault}, or joint = false." for broken, fault in checks if broken]


def check_calls(
    book: Book, market: DayAheadMarket, calls: Sequence[ReserveCall], headrooms: Sequence[Headroom]
) -> None:
    grid, stores = market.grid, {(bid.bidder, bid.id) for bid in book.storage}
    faults = [fault for call in calls for fault in unsupported(call, market.rules)]
    faults += [
        f"{call.market.name}: its products must cover the day-ahead periods, and no more."
        for call in calls
        if (call.market.grid.start, call.market.grid.end) != (grid.start, grid.end)
    ]
    names = Counter(
        [*(f"market {c.market.name}" for c in calls), *(f"headroom of {h.bidder}" for h in headrooms)]
    )
    faults += [f"{name}: given twice; keep one." for name, count in names.items() if count > 1]
    for headroom in headrooms:
        who = f"headroom of {headroom.bidder}"
        if len(headroom.min_mw) != grid.size:
            faults.append(f"{who}: it has {len(headroom.min_mw)} periods, and the market {grid.size}.")
        if headroom.storage_id is not None and (headroom.bidder, headroom.storage_id) not in stores:
            faults.append(f"{who}: the bidder has no storage bid {headroom.storage_id}.")
    if faults:
        raise InputError(*faults)
