"""Welfare and every payment, recomputed from the bids, the awards and the prices."""

import numpy as np
import pandas as pd

from clearing.arrays import Floats, Ints, total_by
from clearing.audit.day_ahead.evidence import PRICE, Evidence, Violations, worst

OTHERS = ["outside_market", "tso", "market_operator"]


def check_money(seen: Evidence) -> Violations:
    result, as_bid = seen.result, seen.rules.payment == "pay_as_bid"
    parties, (value, commitment, account) = _Parties(seen), _values(seen)
    paid_as_bid = as_bid & (account >= 0) & (seen.mw > 0)
    own_price = np.divide(-(value + commitment), seen.supply_mwh, out=seen.price.copy(), where=paid_as_bid)
    shown = result.awards["price"].to_numpy()
    yield from worst(
        "award_price",
        abs(shown - own_price) - PRICE,
        lambda row: f"{seen.name(row)} is settled at {shown[row]:.6g}, not {own_price[row]:.6g}",
    )
    profit = value + seen.supply_mwh * seen.price
    makes_whole = seen.rules.pricing != "european" and not as_bid
    due = _payments_due(
        seen, parties, own_price, commitment * as_bid, _losses(profit, account) if makes_whole else 0 * value
    )
    cent = 0.005 + 1e-10 * float(abs(value).sum() + abs(seen.supply_mwh * seen.price).sum())
    amount, (item, items) = result.payments["amount"].to_numpy(), result.payments["item"].array.factorize()
    paid = {
        name: parties.total(parties.payee, amount * (item == at)) for at, name in enumerate(items.tolist())
    }
    yield from parties.compare("payment", paid, due, cent)
    yield from worst(
        "money_sum", abs(amount.sum()) - cent, lambda _: f"the payments sum to {amount.sum():.6g}"
    )

    worth = {"value": parties.by_row(value, outside=_export_worth(seen)), "make_whole": due["make_whole"]}
    stated = {name: parties.total(parties.owner, result.surplus[name].to_numpy()) for name in worth}
    yield from parties.compare("surplus", stated, worth, cent)
    welfare = worth["value"].sum()
    yield from worst(
        "welfare",
        abs(result.welfare - welfare) - cent,
        lambda _: f"welfare is {welfare:.2f}, not {result.welfare:.2f}",
    )
    yield from _check_unit_losses(seen, profit)


class _Parties:
    """Everyone who is named in the awards, the payments or the surplus, and who is meant in each row."""

    def __init__(self, seen: Evidence) -> None:
        tables = seen.result.awards, seen.result.payments, seen.result.surplus
        names = [pd.Series(OTHERS, dtype="str"), *(table["bidder"] for table in tables)]
        code, self._names = pd.concat(names, ignore_index=True).array.factorize()
        _, self._bidder, self.payee, self.owner = np.split(
            code, np.cumsum([len(part) for part in names[:-1]])
        )

    def total(self, party: Ints, amounts: Floats) -> Floats:
        return total_by(party, amounts, len(self._names))

    def by_row(
        self, amounts: Floats | None = None, outside: float = 0, tso: float = 0, operator: float = 0
    ) -> Floats:
        total = np.zeros(len(self._names)) if amounts is None else self.total(self._bidder, amounts)
        total[: len(OTHERS)] += outside, tso, operator
        return total

    def compare(
        self, rule: str, stated: dict[str, Floats], due: dict[str, Floats], cent: float
    ) -> Violations:
        items = list(due | stated)
        ours, theirs = (np.array([side.get(item, self.by_row()) for item in items]) for side in (due, stated))

        def told(index: int) -> str:
            item, party = divmod(index, len(self._names))
            return f"{items[item]} of {self._names[party]} is {theirs.flat[index]:.2f}, not {ours.flat[index]:.2f}"

        return worst(rule, abs(theirs - ours) - cent, told)


def _payments_due(
    seen: Evidence, parties: _Parties, price: Floats, start_up: Floats, loss: Floats
) -> dict[str, Floats]:
    exported_mwh = (seen.zone_surplus_mw * seen.grid.hours)[seen.is_outside].clip(0).sum()
    bought_mwh = parties.by_row(np.maximum(-seen.supply_mwh, 0), outside=exported_mwh)
    funding = bought_mwh / bought_mwh.sum() if bought_mwh.any() else parties.by_row(operator=1)
    spread = seen.zone_prices[seen.destination] - seen.zone_prices[seen.origin]
    due = {
        "energy": parties.by_row(seen.supply_mwh * price, outside=-_export_worth(seen)),
        "start_up": parties.by_row(start_up),
        "make_whole": parties.by_row(loss),
        "uplift": -loss.sum() * funding,
        "congestion_rent": parties.by_row(tso=float((seen.flow_mw * seen.grid.hours * spread).sum())),
    }
    if seen.rules.payment == "pay_as_bid":
        due["pay_as_bid_residual"] = parties.by_row(operator=-sum(amounts.sum() for amounts in due.values()))
    return due


def _export_worth(seen: Evidence) -> float:
    return float((seen.zone_surplus_mw * seen.grid.hours * seen.zone_prices)[seen.is_outside].sum())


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
