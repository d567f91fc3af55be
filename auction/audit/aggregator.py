"""Checks that an aggregator passes on all that it was awarded and paid, and no more."""

from collections.abc import Mapping

import pandas as pd

from clearing.audit.violation import Violation
from clearing.reserve import ReserveResult


def audit_shares(
    auctioned: ReserveResult, shared: ReserveResult, pool_of: Mapping[str, str]
) -> list[Violation]:
    def totals(awards: pd.DataFrame) -> pd.DataFrame:
        party = awards["bidder"].replace(dict(pool_of))
        amounts = pd.DataFrame({"mw": awards["awarded_mw"], "money": awards["awarded_mw"] * awards["price"]})
        return amounts.groupby([party, awards["direction"], awards["period"]]).sum()

    difference = totals(shared.awards).sub(totals(auctioned.awards), fill_value=0).abs()
    wrong = difference[~((difference["mw"] <= 1e-5) & (difference["money"] <= 1e-2))]
    beyond = shared.awards[shared.awards["awarded_mw"] > shared.awards["offered_mw"] + 1e-6]
    name, grid = shared.market.name, shared.market.grid
    return [
        *(
            Violation(
                "pool_shares",
                f"{name}, {pool} at {grid.label(period)}: its members' {direction} shares do not add up.",
            )
            for pool, direction, period in wrong.index[:1]
        ),
        *(
            Violation("pool_shares", f"{name}, {bidder}: gets more than it offered.")
            for bidder in beyond["bidder"][:1]
        ),
    ]
