"""The European rule for a small book in one zone, by trying every selection with SciPy's own solver."""

from itertools import product

import numpy as np
from scipy.optimize import linprog

from tests.clearing.day_ahead.books import block, book, step

FLOOR, CAP = -500, 4000


def paradoxical_book(seed, blocks=6, periods=2):
    """Thin steps and fat blocks, some curtailable, linked or grouped."""
    random = np.random.default_rng(seed)
    orders = [
        step(f"s{period}{side}{n}", side, int(random.integers(1, 9)), int(random.integers(5, 100)), period)
        for period in range(periods)
        for side in ("buy", "sell")
        for n in range(3)
    ]
    for n in range(blocks):
        profile = random.integers(0, 9, periods)
        profile[random.integers(periods)] += 2
        more = {"min_ratio": random.choice([1, 1, 1, 0.6])}
        kind = random.random()
        if n and kind < 0.25:
            more["parent"] = f"b{random.integers(n)}"
        elif kind > 0.75:
            more["group"] = "g"
        side = random.choice(["sell", "sell", "buy"])
        price = int(random.integers(15, 60) if side == "sell" else random.integers(40, 90))
        orders.append(block(f"b{n}", side, profile, price, **more))
    return book(*orders)


def best_welfare(bids, periods=2):
    """The best of all selections, and the best of those that have prices with no loss."""
    table = bids.orders.table
    heads = table.drop_duplicates("id").set_index("id")
    column, count = heads.index.get_indexer(table["id"]), len(heads)
    supply = np.zeros((periods, count))
    supply[table["period"], column] = np.where(table["side"] == "sell", 1, -1) * table["mw"]
    value = -supply.sum(axis=0) * heads["price"].to_numpy()
    is_block, parent = (heads["type"] == "block").to_numpy(), heads.index.get_indexer(heads["parent"])
    unit = np.eye(count)
    rows = np.array(
        [(heads["group"] == "g") * 1.0, *(unit[b] - unit[parent[b]] for b in np.flatnonzero(parent >= 0))]
    )
    limits = np.append(1, np.zeros(len(rows) - 1))
    below = np.linalg.inv(unit - (parent == np.arange(count)[:, None]))

    outcomes = []
    for choice in product([0, 1], repeat=is_block.sum()):
        upper = np.ones(count)
        upper[is_block] = choice
        lower = is_block * upper * heads["min_ratio"].to_numpy()
        if (rows[1:] @ upper > 0).any() or rows[0] @ lower > 1:
            continue
        found = linprog(-value, rows, limits, supply, np.zeros(periods), np.column_stack([lower, upper]))
        if found.success:
            outcomes.append((-found.fun, found.x, lower, upper))
    outcomes.sort(key=lambda outcome: -outcome[0])
    for welfare, share, lower, upper in outcomes:
        # Prices, then the duals of the rows and of both bounds: dual feasibility, strong duality, no loss.
        equal = np.hstack([-supply.T, rows.T, unit, -unit])
        duality = np.concatenate([np.zeros(periods), limits, upper, -lower])
        family = below[is_block] * share
        no_loss = np.hstack([-family @ supply.T, np.zeros((len(family), len(rows) + 2 * count))])
        bounds = [(FLOOR, CAP)] * periods + [(0, None)] * (len(rows) + 2 * count)
        at_most = np.append(welfare, family @ value) + 1e-7
        if linprog(0 * duality, np.vstack([duality, no_loss]), at_most, equal, value, bounds).success:
            return outcomes[0][0], welfare
    raise AssertionError("rejecting every block always has prices")
