"""Step and block orders for energy."""

from typing import Any, ClassVar

from clearing.bids.columnar import DEFAULT_ZONE, ColumnarBids


class Orders(ColumnarBids):
    """A row for each order and period. A block's rows share its `bidder` and `id`.

    `parent` and `group` are names among the bidder's own blocks. Blocks that name the same `scope`
    share their names instead, whoever bids them.
    """

    COLUMNS: ClassVar[dict[str, tuple[Any, Any]]] = {
        "id": ("str", None),
        "bidder": ("str", None),
        "zone": ("str", DEFAULT_ZONE),
        "side": ("str", None),
        "period": ("int64", None),
        "price": ("float64", None),
        "mw": ("float64", None),
        "type": ("str", "step"),
        "min_ratio": ("float64", 1.0),
        "parent": ("str", ""),
        "group": ("str", ""),
        "scope": ("str", ""),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse(self._is_none_of("side", "buy", "sell"), "its side must be buy or sell")
        self._refuse(self._is_none_of("type", "step", "block"), "its type must be step or block")
        ratio = self.table["min_ratio"].to_numpy()
        self._refuse(~((ratio >= 0) & (ratio <= 1)), "its min_ratio must lie between 0 and 1")
