"""An auction's bids, counted by what became of them."""

import pandas as pd

from auction.report.blocks import Table
from auction.report.wording import words
from clearing.grid import TimeGrid

_MEANINGS = {
    "out_of_the_money": "its price was not reached",
    "at_the_money": "at the price, and not needed",
    "paradoxically_rejected": "would gain at the prices, and is rejected all the same",
    "not_scheduled": "a storage bid or unit that is idle in the period",
    "curtailed": "scarcity left part of a need unserved",
    "excluded_by_group": "another block of its exclusive group won",
    "export_limit": "its zone could export no more",
    "opportunity_cost": "its capacity earns more in another market",
}


def outcome_table(title: str, awards: pd.DataFrame, grid: TimeGrid, unit: str = "MWh") -> Table | None:
    if awards.empty:
        return None
    volumes = awards[["offered_mw", "awarded_mw"]].mul(grid.hours[grid.locate(awards["start"])], axis=0)
    totals = volumes.assign(rows=1).groupby(awards["status"]).sum()
    totals = totals.sort_values(["awarded_mw", "offered_mw"], ascending=False)
    table = {
        "Outcome": [words(key) + (f": {_MEANINGS[key]}" if key in _MEANINGS else "") for key in totals.index],
        "Bids": totals["rows"],
        f"Offered ({unit})": totals["offered_mw"],
        f"Awarded ({unit})": totals["awarded_mw"],
    }
    both = " Volumes add up buying and selling." if unit == "MWh" else ""
    return Table(title, pd.DataFrame(table), f"A bid counts once for each of its periods.{both}")
