"""From what a bidder can hold to bids that the market's rules admit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bidders.protocol import Gate
from bidders.settings import ReserveProviderSettings
from clearing.arrays import Floats, Ints, total_by
from clearing.bids import ReserveBids
from clearing.reserve import FreeBids
from clearing.rounding import round_down, round_up
from clearing.solver import Program
from clearing.units import CRUMB_MW, KW_PER_MW

_MOST_COLUMNS_FOR_SIMPLEX = 4000
_MOST_PRICES = 12  # for a direction: each takes a solve


def admissible_mw(mw: Floats, gate: Gate) -> Floats:
    """Volumes rounded down to the bid step, and zero below the minimum bid."""
    mw = round_down(mw, gate.rules.bid_step_mw)
    return np.where((mw >= gate.rules.min_bid_mw) & (mw > CRUMB_MW), mw, 0.0)


def smallest_bid_mw(gate: Gate) -> Floats:
    """The least admissible volume, and a kilowatt where the rules set none."""
    return round_up(np.array(max(gate.rules.min_bid_mw, 1 / KW_PER_MW)), gate.rules.bid_step_mw)


@dataclass(frozen=True, eq=False)
class Offer:
    """By direction and product. `available_mw` is what would be offered with no minimum bid and no step."""

    available_mw: Floats
    mw: Floats
    opportunity_cost: Floats

    def as_admitted(self, gate: Gate, awards: pd.DataFrame) -> "Offer":
        """What is left of a pool member's offer once its aggregator has met the market's rules."""
        admitted = awards[~awards["status"].isin(["below_min_bid", "off_bid_step"])]
        cell = (
            pd.Index(gate.directions).get_indexer(admitted["direction"]) * gate.grid.size
            + admitted["period"].to_numpy()
        )
        return replace(
            self, mw=total_by(cell, admitted["offered_mw"].to_numpy(), self.mw.size).reshape(self.mw.shape)
        )

    def table(self, gate: Gate) -> pd.DataFrame:
        """Rows of offers.csv: what the rules keep out, and which rule."""
        available, offered = self.available_mw.ravel(), self.mw.ravel()
        below_minimum = (offered == 0) & (available < gate.rules.min_bid_mw)
        kept_out = np.where(
            available - offered > CRUMB_MW, np.where(below_minimum, "min_bid", "bid_step"), ""
        )
        return pd.DataFrame(
            {
                "market": gate.market,
                "direction": np.repeat(gate.directions, gate.grid.size),
                "start": gate.grid.starts[np.tile(np.arange(gate.grid.size), len(gate.directions))],
                "hours": np.tile(gate.grid.hours, len(gate.directions)),
                "available_mw": available,
                "offered_mw": offered,
                "kept_out_by": kept_out,
            }
        )


def reserve_bids(
    name: str, settings: ReserveProviderSettings, gate: Gate, mw: Floats, cost: Floats, energy_price: Floats
) -> ReserveBids:
    """`mw`, its opportunity `cost` and `energy_price` are by tranche, direction and product."""
    tranche, direction, product = at = np.nonzero(mw > 0)
    directions = np.array(gate.directions)[direction]
    price = settings.reserve_cost + np.broadcast_to(cost, mw.shape)[at].clip(min=0)
    cap = gate.rules.energy_price_cap
    return ReserveBids.of(
        id=f"{name} " + directions + " " + (tranche + 1).astype(str),
        bidder=name,
        zone=settings.zone_of_reserve,
        direction=directions,
        period=product,
        price=price.round(6),
        mw=mw[at],
        energy_price=np.broadcast_to(energy_price, mw.shape)[at].clip(-cap, cap).round(6),
    )


def free_bids_of(name: str, gate: Gate, mw: Floats, prices: Floats) -> FreeBids:
    """Both are by direction and quarter-hour."""
    side, quarter = at = np.nonzero(mw)
    directions = np.array(gate.directions)[side]
    return FreeBids.of(
        id=f"{name} free " + directions,
        bidder=name,
        direction=directions,
        period=quarter,
        price=prices[at].clip(gate.price_floor, gate.price_cap).round(6),
        mw=mw[at],
    )


def worth_per_mw(gate: Gate, settings: ReserveProviderSettings) -> Floats:
    """By direction and product: what a megawatt is expected to earn. With nothing to go by, the cap."""
    zone = settings.zone_of_reserve
    expected = [gate.expected(gate.market, gate.grid, zone, direction) for direction in gate.directions]
    prices = np.array([np.full(gate.grid.size, gate.price_cap) if p is None else p for p in expected])
    # A trace of worth lets reserve that costs nothing be offered even where no price is expected.
    return np.maximum(prices - settings.reserve_cost, 1e-3) * gate.grid.hours


def best_offer(
    program: Program, volume: Ints, hours: Floats, worth: Floats, most_mw: Floats, gate: Gate
) -> Offer:
    """Size and price an offer with a program that minimises the bidder's cost of energy.

    `volume` are its columns in MW, by direction and product. The offer can be held as a whole, and so can any
    part. Each volume is priced at what holding it alone adds to the cost; of many, neighbours share a price.
    """

    # From one set of volumes to the next, a large program's basis is of little use.
    solve = (
        partial(program.solve, solver="ipm") if volume.max() > _MOST_COLUMNS_FOR_SIMPLEX else program.solve
    )

    def best_mw(upper_mw: Floats) -> Floats:
        program.set_bounds(volume, 0, upper_mw.ravel())
        return solve().values[volume].clip(min=0)

    program.set_costs(volume, -worth.ravel())
    upper_mw = np.broadcast_to(most_mw, volume.shape).copy()
    mw = available_mw = best_mw(upper_mw)
    # Giving up the smallest volumes can lift others over the minimum.
    while (small := (mw > CRUMB_MW) & (admissible_mw(mw, gate) == 0)).any():
        upper_mw[small & (mw <= np.median(mw[small]))] = 0
        mw = best_mw(upper_mw)
    held_mw, mw = mw, admissible_mw(mw, gate)

    program.set_costs(volume, 0)
    program.set_bounds(volume, 0, 0)
    without = solve().objective if mw.any() else 0.0
    cost = np.zeros(volume.shape)
    for direction, offered in enumerate(mw > 0):
        for run in np.array_split(np.flatnonzero(offered), _MOST_PRICES):
            if len(run):
                columns, alone_mw = volume[direction, run], np.minimum(mw, held_mw)[direction, run]
                program.set_bounds(columns, alone_mw, alone_mw)
                cost[direction, run] = (solve().objective - without) / (mw[direction, run] @ hours[run])
                program.set_bounds(columns, 0, 0)
    return Offer(np.maximum(available_mw, mw), mw, cost)
