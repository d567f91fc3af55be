"""A generator's reserve: how much is free, and what holding it costs in the energy market."""

import numpy as np

from bidders.generator.plant import Plant, by_step_mw
from bidders.positions import goes
from bidders.protocol import Gate
from bidders.reserve.offers import smallest_bid_mw
from clearing.arrays import Flags, Floats
from clearing.rounding import round_down


def ways(gate: Gate) -> tuple[Flags, Flags]:
    """By direction of the gate, as a column: whether it goes up, and whether down."""
    up, down = (np.array([[goes((gate.market, d), way)] for d in gate.directions]) for way in ("up", "down"))
    return up, down


def room_mw(plant: Plant, gate: Gate) -> Floats:
    """By direction and product: the reserve that fits throughout. Up and down each get half the range."""
    low_mw, high_mw = plant.free_range_mw(gate.grid)
    shares_range = not (gate.joint and len(gate.directions) > 1)  # a joint auction splits it by itself
    above_mw, below_mw = np.tile((high_mw - low_mw) / (1 + shares_range), (2, 1))
    sold_mw = plant.sold_mw(gate.day)
    today = slice(len(sold_mw))
    above_mw[today], below_mw[today] = high_mw[today] - sold_mw, sold_mw - low_mw[today]
    up, down = ways(gate)
    free_mw = np.minimum(np.where(up, above_mw, np.inf), np.where(down, below_mw, np.inf))
    return gate.grid.least_of_minutes(free_mw).clip(min=0) / (1 + gate.rules.power_margin)


def tranche_edges_mw(offered_mw: Floats, most: int, gate: Gate) -> Floats:
    """Cut each offer into at most `most` admissible bids, so that dearer capacity is priced on its own."""
    rules = gate.rules
    most = min(most, rules.max_bids_per_bidder or most)
    smallest_mw = smallest_bid_mw(gate)
    count = np.floor(offered_mw / smallest_mw).clip(1, most)
    tranche = np.arange(most + 1)[:, None, None]
    return np.where(tranche < count, tranche * round_down(offered_mw / count, rules.bid_step_mw), offered_mw)


def expected_profit(plant: Plant, gate: Gate, held_mw: Floats, prices: Floats) -> Floats:
    """Profit an hour from energy at `prices` (by minute) with `held_mw` (by tranche, direction and product)."""
    gain = prices - plant.step_cost
    gain[:, : len(plant.sold_mw(gate.day))] = 0  # that energy is sold already, and reserve changes nothing
    kept_mw = held_mw[:, :, None, gate.grid.period_of_minute] * (1 + gate.rules.power_margin)
    (up, down), (low_mw, high_mw) = ways(gate), plant.free_range_mw(gate.grid)
    low_mw, high_mw = low_mw + kept_mw * down[:, None], high_mw - kept_mw * up[:, None]
    edges_mw = plant.step_edges_mw(gate.grid)
    forced, chosen = (
        gain * by_step_mw(edges_mw, 0, low_mw),
        gain.clip(min=0) * by_step_mw(edges_mw, low_mw, high_mw),
    )
    return gate.grid.mean_of_minutes((forced + chosen).sum(axis=2))
