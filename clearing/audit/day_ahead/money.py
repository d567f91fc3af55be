"""Welfare and every payment, recomputed from the bids, the awards and the prices."""

import numpy as np
import pandas as pd

from clearing.arrays import Floats
from clearing.audit.day_ahead.evidence import PRICE, Evidence, Violations, worst

OTHERS = ["outside_market", "tso", "market_operator"]


def check_money(seen: Evidence) -> Violations:
    result, hours, as_bid = seen.result, seen.grid.hours, seen.rules.payment == "pay_as_bid"
    code, bidders = pd.factorize(pd.concat([pd.Series(OTHERS, dtype="str"), result.awards["bidder"]]))
    value, commitment, account = _values(seen)

    def by_bidder(by_row: Floats, outside: float = 0, tso: float = 0, operator: float = 0) -> Floats:
        return np.bincount(code, np.append([outside, tso, operator], by_row))

    paid_as_bid = as_bid & (account >= 0) & (seen.mw > 0)
    own_price = np.divide(-(value + commitment), seen.supply_mwh, out=seen.price.copy(), where=paid_as_bid)
    shown = result.awards["price"].to_numpy()
    yield from worst(
        "award_price",
        abs(shown - own_price) - PRICE,
        lambda row: f"{seen.name(row)} is settled at {shown[row]:.6g}, not {own_price[row]:.6g}",
    )
    exported_mwh = (seen.zone_surplus_mw * hours)[seen.is_outside]
    export_worth = float((exported_mwh * seen.zone_prices[seen.is_outside]).sum())
    spread = seen.zone_prices[seen.destination] - seen.zone_prices[seen.origin]
    profit = value + seen.supply_mwh * seen.price
    make_whole = by_bidder(_losses(profit, account) * (seen.rules.pricing != "european" and not as_bid))
    bought_mwh = by_bidder(np.maximum(-seen.supply_mwh, 0), np.maximum(exported_mwh, 0).sum())
    funding = bought_mwh / bought_mwh.sum() if bought_mwh.any() else by_bidder(0 * value, operator=1)
    due = {
        "energy": by_bidder(seen.supply_mwh * own_price, -export_worth),
        "start_up": by_bidder(commitment * as_bid),
        "make_whole": make_whole,
        "uplift": -make_whole.sum() * funding,
        "congestion_rent": by_bidder(0 * value, tso=float((seen.flow_mw * hours * spread).sum())),
    }
    residual = -sum(amounts.sum() for amounts in due.values())
    due["pay_as_bid_residual"] = by_bidder(0 * value, operator=residual * as_bid)
    cent = 0.005 + 1e-10 * float(abs(value).sum() + abs(seen.supply_mwh * seen.price).sum())

    payments, surplus = result.payments, result.surplus
    payee, item = bidders.get_indexer(payments["bidder"]), pd.Index(list(due)).get_indexer(payments["item"])
    paid = np.zeros((len(due), len(bidders)))
    np.add.at(paid, (item, payee), payments["amount"].to_numpy())
    yield from _compare("payment", bidders, dict(zip(due, paid, strict=True)), due, cent)
    total = payments["amount"].to_numpy().sum()
    yield from worst(
        "money_sum", abs(total) - cent, lambda _: f"the payments sum to {total:.6g}, not to zero"
    )

    owner, worth = bidders.get_indexer(surplus["bidder"]), {"value": by_bidder(value, export_worth)}
    worth["make_whole"] = make_whole
    stated = {name: np.bincount(owner % len(bidders), surplus[name], len(bidders)) for name in worth}
    yield from _compare("surplus", bidders, stated, worth, cent)
    welfare = worth["value"].sum()
    yield from worst(
        "welfare",
        abs(result.welfare - welfare) - cent,
        lambda _: f"welfare is {welfare:.2f}, not {result.welfare:.2f}",
    )
    yield from _check_unit_losses(seen, profit)


def _values(seen: Evidence) -> tuple[Floats, Floats, np.ndarray]:
    """By row: benefit less cost, its start-up and fixed part, and whose loss it counts towards."""
    hours, cap = seen.grid.hours, seen.market.price_cap
    value, commitment = -seen.supply_mwh * seen.bid_price, np.zeros(len(seen.mw))
    account = np.arange(len(value))
    account[seen.block_rows] = seen.heads[seen.root[seen.block]]
    for bid, buys, sells in seen.storage_rows:
        rows, unserved = (
            buys if sells is None else np.append(buys, sells),
            seen.result.curtailed_mw[bid.id] @ hours,
        )
        sold = 0 if sells is None else seen.mw[sells] @ hours
        stored = (seen.mw[buys] @ hours + unserved) * bid.efficiency - sold / bid.discharge_efficiency
        worth = min(bid.threshold_price, cap) * (stored - bid.need_mwh) / bid.efficiency
        value[rows], account[rows] = 0, -1
        value[buys[0]] = 0 if seen.refused[buys[0]] else worth - bid.discharge_cost * sold - cap * unserved
    for unit, rows in seen.unit_rows:
        on, ends = seen.result.unit_on[unit.id], np.array(unit.step_ends_mw)
        begins = np.append(0, ends[:-1])
        in_step_mw = seen.mw[rows, None].clip(begins, ends) - begins
        commitment[rows] = unit.start_cost * (np.diff(on, prepend=int(unit.initially_on)) > 0)
        commitment[rows] += unit.fixed_cost_per_h * hours * on
        value[rows], account[rows] = -(in_step_mw @ unit.step_prices) * hours - commitment[rows], rows[0]
    return value, commitment, account


def _losses(profit: Floats, account: np.ndarray) -> Floats:
    """Each account's net loss, spread over its losing rows."""
    lost = np.where(account >= 0, -profit, 0)
    net, gross = (np.bincount(account + 1, values)[account + 1] for values in (lost, lost.clip(0)))
    return lost.clip(0) * net.clip(0) / np.maximum(gross, 1e-300)


def _check_unit_losses(seen: Evidence, profit: Floats) -> Violations:
    """Only a unit that could not stay off may lose under the European rule."""
    if seen.rules.pricing != "european":
        return
    free = []
    for unit, rows in seen.unit_rows:
        last_mw = (
            max(unit.ramp_down_mw_per_h * seen.grid.hours[0], unit.min_mw)
            if unit.stop_mw is None
            else unit.stop_mw
        )
        bound = unit.initially_on and (unit.initial_h < unit.min_up_h or unit.initial_mw > last_mw)
        if not (unit.must_run or bound):
            free.append((unit.id, -profit[rows].sum(), PRICE * (1 + seen.supply_mwh[rows].sum())))
    excess = np.array([loss - tolerance for _, loss, tolerance in free])
    yield from worst("unit_loss", excess, lambda at: f"unit {free[at][0]} loses {free[at][1]:.6g}")


def _compare(
    rule: str, bidders: pd.Index, stated: dict[str, Floats], due: dict[str, Floats], cent: float
) -> Violations:
    items, ours, theirs = list(due), np.array(list(due.values())), np.array(list(stated.values()))

    def told(index: int) -> str:
        item, bidder = divmod(index, len(bidders))
        return f"{items[item]} of {bidders[bidder]} is {theirs.flat[index]:.2f}, not {ours.flat[index]:.2f}"

    return worst(rule, abs(theirs - ours) - cent, told)
