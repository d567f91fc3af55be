"""The families of metrics. A metric's name is its family, and then what it is about: `price.fcr`."""

from dataclasses import dataclass

MONEY = "{money}/day"
PRICE = "{price}"
VOLUME = "MW·h/day"
RESERVES = ("fcr", "afrr")
MARKETS = ("day_ahead", *RESERVES)


@dataclass(frozen=True)
class Family:
    """With `idle_is_zero`, it is about a party or a kind, and one that does not trade on a day has 0.

    With `level_is_arbitrary`, it counts needs at the price cap or not at all, so only its changes mean anything.
    """

    label: str
    unit: str
    idle_is_zero: bool = False
    level_is_arbitrary: bool = False

    @property
    def adds_up(self) -> bool:
        """Whether two half days have between them what a whole one has."""
        return self.unit.endswith("/day") or self is FAMILIES["figure"]


FAMILIES = {
    "welfare": Family("Welfare", MONEY, level_is_arbitrary=True),
    "tso_cost": Family("TSO's cost of reserves", MONEY),
    "capacity_cost": Family("TSO's cost of capacity", MONEY),
    "price": Family("Mean price", PRICE),
    "paid_price": Family("Mean price paid", PRICE),
    "shut_out_mw_hours": Family("Reserve shut out", VOLUME),
    "available_mw_hours": Family("Reserve that simulated bidders have", VOLUME),
    "offered_mw_hours": Family("Admitted bids", VOLUME),
    "rejected_mwh": Family("Bids rejected by a rule", "MWh/day"),
    "unmet_mw_hours": Family("Requirement unmet", VOLUME),
    "activated_mwh": Family("Energy activated", "MWh/day"),
    "unmet_activation_mwh": Family("Activation unmet", "MWh/day"),
    "undelivered_kwh": Family("Activation not delivered", "kWh/day"),
    "unheld_reserve_mw_hours": Family("Reserve sold but not held", VOLUME),
    "shortfall_kwh": Family("Energy not delivered", "kWh/day"),
    "peak_load_mw": Family("Peak load", "MW"),
    "hhi": Family("Concentration (HHI)", "of 10,000"),
    "gap": Family("Solver gap", MONEY),
    "kind_surplus": Family("Surplus of the kind", MONEY, True),
    "kind_cost": Family("Net cost of the kind", MONEY, True),
    "kind_income": Family("Income of the kind", MONEY, True),
    "kind_share": Family("Market share of the kind", "share", True),
    "surplus": Family("Surplus", MONEY, True),
    "cost": Family("Net cost", MONEY, True),
    "income": Family("Income", MONEY, True),
    "reserve_income": Family("Net income from reserves", MONEY, True),
    "awarded_mw_hours": Family("Sold", VOLUME, True),
    "share": Family("Market share", "share", True),
    "energy_kwh": Family("Energy drawn", "kWh/day"),
    "peak_kw": Family("Peak power", "kW"),
    "figure": Family("Bidder's figure", ""),
    "file_parties": Family("Parties in the bid files", ""),
}
"""In the order of the result files."""

_ORDER = {name: at for at, name in enumerate(FAMILIES)}


def family_of(metric: str) -> Family:
    return FAMILIES[metric.partition(".")[0]]


def in_order(metrics: set[str]) -> list[str]:
    return sorted(metrics, key=lambda metric: (_ORDER[metric.partition(".")[0]], metric))


def unit_of(metric: str, currency: str) -> str:
    money = currency or "money"
    per_hour = f"{metric}.".split(".")[1] in RESERVES
    return family_of(metric).unit.format(money=money, price=f"{money}/MW/h" if per_hour else f"{money}/MWh")
