"""Which orders may be accepted, and which must."""

import numpy as np

from clearing.arrays import Flags, Floats, total_by
from clearing.audit.day_ahead.evidence import MW, PRICE, Evidence, Violations, worst

RATIO = 1e-6


def check_rules(seen: Evidence) -> Violations:
    """A bid is refused exactly when it breaks a rule, and each status fits its award."""
    barred = _barred(seen)
    yield from worst(
        "admission", barred != seen.refused, lambda row: f"{seen.name(row)} is {seen.status(row)}"
    )
    yield from worst(
        "admission", barred * seen.mw, lambda row: f"{seen.name(row)} breaks a rule, and is accepted"
    )
    whole, part = seen.has_status("accepted"), seen.has_status("partly_accepted")
    none = ~whole & ~part & ~seen.has_status("curtailed")
    misnamed = (whole & (seen.mw < seen.offered_mw - MW)) | (none & (seen.mw > MW))
    misnamed |= part & ((seen.mw <= 0) | (seen.mw >= seen.offered_mw))
    yield from worst(
        "status", misnamed, lambda row: f"{seen.name(row)} got {seen.mw[row]:.6g} MW as {seen.status(row)}"
    )


def _barred(seen: Evidence) -> Flags:
    rules, market, orders = seen.rules, seen.market, slice(seen.count)
    barred = np.zeros(len(seen.mw), dtype=bool)
    price, mw = seen.bid_price[orders], seen.offered_mw[orders]
    barred[orders] = (price > market.price_cap) | (price < market.price_floor)
    if rules.bid_step_mw:
        barred[orders] |= (
            abs(mw - rules.bid_step_mw * np.rint(mw / rules.bid_step_mw)) > 1e-6 * rules.bid_step_mw
        )
    large = seen.offered_mw >= rules.min_bid_mw - 1e-9
    small = ~large & (seen.offered_mw > 0)
    small[seen.block_rows] = ((seen.by_block(large) == 0) & (seen.by_block(small) > 0))[seen.block]
    barred[seen.block_rows] = (seen.by_block(barred) > 0)[seen.block]
    barred[orders] |= small[orders]
    for _, buys, sells in seen.storage_rows:
        rows = buys if sells is None else np.append(buys, sells)
        barred[rows] = not large[rows].any()
    for unit, rows in seen.unit_rows:
        beyond = max(unit.step_prices) > market.price_cap or min(unit.step_prices) < market.price_floor
        barred[rows] = beyond or unit.max_mw < rules.min_bid_mw - 1e-9
    return barred


def check_steps(seen: Evidence) -> Violations:
    """Steps in the money are accepted, those out of it are not, and ties get equal shares."""
    is_step = (np.arange(len(seen.mw)) < seen.count) & ~seen.refused & (seen.offered_mw > 0)
    is_step[seen.block_rows] = False
    margin = seen.sign * (seen.price - seen.bid_price) * is_step

    def told(row: int) -> str:
        bid = f"{seen.name(row)} bid {seen.bid_price[row]:.6g} for {seen.offered_mw[row]:.6g} MW"
        return f"{bid} and got {seen.mw[row]:.6g} MW at {seen.price[row]:.6g}"

    if seen.prices_bind:
        wrong_mw = (margin > PRICE) * (seen.offered_mw - seen.mw) + (margin < -PRICE) * seen.mw
        yield from worst("merit_order", wrong_mw - MW, told)
    rows = np.flatnonzero(is_step & (abs(margin) <= PRICE))
    keys = np.column_stack([values[rows] for values in (seen.zone, seen.period, seen.sign, seen.bid_price)])
    tie = np.unique(keys, axis=0, return_inverse=True)[1]
    share = np.bincount(tie, seen.mw[rows]) / np.bincount(tie, seen.offered_mw[rows])
    unfair_mw = abs(seen.mw[rows] - share[tie] * seen.offered_mw[rows])
    yield from worst("pro_rata", unfair_mw - MW, lambda at: f"{told(rows[at])}, unlike others at that price")


def check_blocks(seen: Evidence) -> Violations:
    if not len(seen.heads):
        return
    ratio = seen.by_block(seen.mw) / np.maximum(seen.by_block(seen.offered_mw), 1e-300)
    has_volume = seen.by_block(seen.offered_mw) > 0
    rows, min_ratio = seen.block_rows, seen.orders["min_ratio"].to_numpy()[seen.heads]

    def told(block: int) -> str:
        return f"block {seen.name(seen.heads[block])} has ratio {ratio[block]:.6g}"

    uneven_mw = abs(seen.mw[rows] - ratio[seen.block] * seen.offered_mw[rows])
    yield from worst(
        "block_profile", uneven_mw - MW, lambda at: f"block {seen.name(rows[at])} leaves its profile"
    )
    short = (ratio > RATIO) * (min_ratio - ratio)
    yield from worst("block_min_ratio", short - RATIO, lambda block: f"{told(block)}, below its minimum")
    above = ((seen.parent >= 0) & has_volume[seen.parent]) * (ratio - ratio[seen.parent])
    yield from worst("block_link", above - RATIO, lambda block: f"{told(block)}, above its parent's")
    in_group = np.bincount(seen.group + 1, ratio)[seen.group + 1] * (seen.group >= 0)
    yield from worst(
        "block_group", in_group - 1 - RATIO, lambda block: f"{told(block)}; its group's sum exceeds 1"
    )
    if seen.rules.pricing == "european":
        gain = _with_descendants(seen, seen.by_block(seen.supply_mwh * (seen.price - seen.bid_price)))
        volume = _with_descendants(seen, seen.by_block(abs(seen.supply_mwh)))
        yield from worst(
            "block_loss", -gain - PRICE * volume, lambda b: f"{told(b)} and loses {-gain[b]:.6g}"
        )
    yield from _check_flags(seen, ratio)


def _check_flags(seen: Evidence, ratio: Floats) -> Violations:
    """A rejected block that would gain on its own says so, unless its family or group is the reason."""
    offered_mwh = seen.offered_mw * seen.grid.hours[seen.period]
    gain = seen.by_block(seen.sign * offered_mwh * (seen.price - seen.bid_price))
    unflagged = seen.has_status("out_of_the_money", "at_the_money")[seen.block_rows]
    wrongly = unflagged & ((ratio == 0) & (gain > PRICE * seen.by_block(offered_mwh)))[seen.block]
    yield from worst(
        "status",
        wrongly,
        lambda at: f"block {seen.name(seen.block_rows[at])} is rejected paradoxically, unflagged",
    )


def _with_descendants(seen: Evidence, by_block: Floats) -> Floats:
    total, rising, child = by_block.copy(), by_block, seen.parent >= 0
    while rising[child].any():
        rising = total_by(seen.parent[child], rising[child], len(total))
        total += rising
    return total
