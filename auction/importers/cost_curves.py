"""What the importers of power system test cases share: cost curves as steps, and a case's skeleton."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from auction.files import read_text
from clearing.arrays import Floats
from clearing.day_ahead.market import DEFAULT_PRICE_CAP
from clearing.errors import InputError

CLOCK = "%Y-%m-%d %H:%M"


@dataclass(frozen=True)
class CostSteps:
    """Output from zero up to `ends_mw[k]` costs `prices[k]`, on top of `fixed_per_h`."""

    ends_mw: Floats
    prices: Floats
    fixed_per_h: float
    is_convex: bool

    @classmethod
    def through(cls, mw: Floats, cost_per_h: Floats) -> "CostSteps":
        """The steps that join these points. A step cheaper than the one before is raised to its price."""
        mw, first = np.unique(mw, return_index=True)
        cost_per_h = cost_per_h[first]
        slopes = np.diff(cost_per_h) / np.diff(mw) if len(mw) > 1 else cost_per_h / np.where(mw, mw, np.inf)
        prices = np.round(np.maximum.accumulate(slopes), 9)
        last_at_price = np.append(np.diff(prices) > 0, True)
        fixed = round(float(cost_per_h[0] - prices[0] * mw[0]), 6)
        ends = mw[-len(prices) :]
        return cls(ends[last_at_price], prices[last_at_price], fixed, bool(np.allclose(prices, slopes)))

    def unit_rows(self, **unit: Any) -> list[dict[str, Any]]:
        steps = zip(self.ends_mw, self.prices, strict=True)
        return [
            {**unit, "max_mw": mw, "price": price, "fixed_cost_per_h": self.fixed_per_h}
            for mw, price in steps
        ]


def only_text(paths: list[Path], kind: str) -> tuple[str, str]:
    """The name and the text of the one file that an import takes."""
    if len(paths) != 1:
        raise InputError(f"Give one {kind}, not {len(paths)} files.")
    return paths[0].name, read_text(paths[0])


def load_price(*offers: list[dict[str, Any]]) -> float:
    """What inelastic load bids: the usual price cap, or more where an offer comes near it."""
    return max([DEFAULT_PRICE_CAP, *(float(np.ceil(2 * row["price"])) for rows in offers for row in rows)])


def case_settings(
    start: pd.Timestamp, hours: int, tables: dict[str, pd.DataFrame], **rules: Any
) -> dict[str, Any]:
    end = start + pd.Timedelta(hours=hours)
    files = {name.removesuffix(".csv"): name for name in tables}
    return {
        "currency": "USD",  # both formats give their costs in dollars
        "time": {"start": f"{start:{CLOCK}}", "end": f"{end:{CLOCK}}", "timezone": "UTC"},
        "markets": {"day_ahead": {"period": "1h", **files, **rules}},
    }
