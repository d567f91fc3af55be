"""Who takes part in a day, and of what kind each party is."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from auction.case.loading import Case
from auction.day.record import DayRecord
from clearing.parties import OTHER_PARTIES

MOST_FILE_PARTIES = 200
Totals = dict[str, float]


def totals(names: pd.Series, amounts: ArrayLike) -> Totals:
    codes, distinct = pd.factorize(names)
    sums = np.bincount(codes, np.asarray(amounts, dtype=float), len(distinct))
    return defaultdict(float, zip(distinct.tolist(), sums.tolist(), strict=True))


class Parties:
    """A simulated bidder's kind is its `type`. A party of the bid files goes by what it bids for that day."""

    def __init__(self, case: Case, record: DayRecord) -> None:
        sellers = {name for result in record.held.values() for name in result.awards["bidder"].unique()}
        sellers |= {name for activation in record.activations.values() for name in activation.bidders}
        buyers = set()
        if record.day_ahead:
            awards = record.day_ahead.awards
            buys = (awards["direction"] == "buy").to_numpy()
            buyers = set(awards["bidder"][buys].unique())
            sellers |= set(awards["bidder"][~buys].unique())
        self.kinds = (
            dict.fromkeys(sellers, "file_sellers")
            | dict.fromkeys(buyers, "file_buyers")
            | dict.fromkeys(buyers & sellers, "file_traders")
            | {name: name for name in OTHER_PARTIES}
            | {name: loaded.settings.type for name, loaded in case.bidders.items()}
        )
        self._simulated = list(case.bidders)
        self._always_named = {*case.bidders, *OTHER_PARTIES}
        self.from_files = len(self.kinds) - len(self._always_named)

    def by_name(self, family: str, amounts: Mapping[str, float]) -> Totals:
        """A simulated bidder that has no amount has 0. Too many parties from files count by kind alone."""
        few = self.from_files <= MOST_FILE_PARTIES
        every = dict.fromkeys(self._simulated, 0.0) | dict(amounts)
        return {
            f"{family}.{name}": value for name, value in every.items() if few or name in self._always_named
        }

    def by_kind(self, family: str, amounts: Mapping[str, float]) -> Totals:
        sums: Totals = defaultdict(float)
        for name in sorted({*self._simulated, *amounts}):
            sums[f"kind_{family}.{self.kinds.get(name, 'file_traders')}"] += amounts.get(name, 0.0)
        return sums

    def both(self, family: str, amounts: Mapping[str, float]) -> Totals:
        return self.by_name(family, amounts) | self.by_kind(family, amounts)
