"""Price-volume bids for reserve capacity."""

from typing import Any, ClassVar

import numpy as np

from clearing.bids.columnar import DEFAULT_ZONE, ColumnarBids


class ReserveBids(ColumnarBids):
    """A row for each bid and product; `period` is the product's index and `price` is per MW and hour.

    A bid is awarded nothing, or between `min_mw` and `mw`. Per MWh activated, an up bid asks at least
    `energy_price` from the TSO, and a down bid pays the TSO at most `energy_price`.
    """

    COLUMNS: ClassVar[dict[str, tuple[Any, Any]]] = {
        "id": ("str", None),
        "bidder": ("str", None),
        "zone": ("str", DEFAULT_ZONE),
        "direction": ("str", "symmetric"),
        "period": ("int64", None),
        "price": ("float64", None),
        "mw": ("float64", None),
        "min_mw": ("float64", 0.0),
        "energy_price": ("float64", 0.0),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        table = self.table
        least_mw, mw, energy_price = (table[name].to_numpy() for name in ("min_mw", "mw", "energy_price"))
        self._refuse(
            self._is_none_of("direction", "up", "down", "symmetric"),
            "its direction must be up, down or symmetric",
        )
        self._refuse(~((least_mw >= 0) & (least_mw <= mw)), "its min_mw must lie between 0 and its mw")
        self._refuse(~np.isfinite(energy_price), "its energy_price is not a finite number")


class FreeBids(ColumnarBids):
    """Offers of aFRR energy that hold no capacity contract; `period` is a quarter-hour of the day.

    Per MWh, an up bid asks at least `price` from the TSO, and a down bid pays the TSO at most `price`.
    """

    COLUMNS: ClassVar[dict[str, tuple[Any, Any]]] = {
        "id": ("str", None),
        "bidder": ("str", None),
        "direction": ("str", None),
        "period": ("int64", None),
        "price": ("float64", None),
        "mw": ("float64", None),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse(~self.table["direction"].isin(["up", "down"]), "its direction must be up or down")
