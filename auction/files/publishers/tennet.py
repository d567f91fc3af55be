"""TenneT NL: settlement prices, in the export of the old site and that of the new."""

import numpy as np

from auction.files.body import Body
from auction.files.publishers.layout import Layout, chosen_column, column, counted_periods, matching
from auction.files.readings import Readings, Request

_PLACE = "Europe/Amsterdam"
_DAY = r"date|datum|timeinterval_start_(loc|\(local_time\))"
_NUMBER = "pte|ptu|isp|seq_?nr"
# "up" is what a party that is short pays, and "down" what one that is long receives.
_IMBALANCE = {
    "up": "consume|take_from_system.*|afnemen|price_shortage",
    "down": "feed|feed_into_system.*|invoeden|price_surplus",
}
_REGULATION = {
    "up": "to_regulate_up|upward_dispatch|opregelen|price_dispatch_up",
    "down": "to_regulate_down|downward_dispatch|afregelen|price_dispatch_down",
}


def _read(body: Body, request: Request) -> Readings:
    day, number = column(body, _DAY, "the date"), column(body, _NUMBER, "the period's number")
    usual = "dmy" if body.keys[day] == "datum" else None
    days = body.days(day, usual)
    starts, ends = counted_periods(body, days, body.numbers([number])[number], number, _PLACE)
    readings = Readings(_PLACE, "EUR")
    if (chosen := chosen_column(body, request)) is not None:
        return readings.add(body, starts, ends, body.numbers([chosen], ".")[chosen])
    settled = {way: column(body, pattern, "imbalance prices") for way, pattern in _IMBALANCE.items()}
    regulated = {way: at for way, pattern in _REGULATION.items() for at in matching(body, pattern)}
    prices = body.numbers([*settled.values(), *regulated.values()], ".")
    for way, at in settled.items():
        price = prices[at]
        if request.quantity == "energy_price":
            activated = prices[column(body, _REGULATION[way], "prices of regulation")]
            price = np.where(np.isnan(activated), price, activated)
            if np.isnan(activated).any():
                request.warn(
                    f"{body.name}: TenneT gives no energy price for a direction that it did not activate. "
                    "The quarter-hour's imbalance price stands in for it."
                )
        readings.add(body, starts, ends, price, direction=way)
    return readings


LAYOUTS = [
    Layout(
        "TenneT's export of settlement prices",
        [_DAY, _NUMBER, *_IMBALANCE.values()],
        ["imbalance_price", "energy_price"],
        _read,
    )
]
