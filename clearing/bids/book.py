"""All energy bids at one gate."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from clearing.bids.orders import Orders
from clearing.bids.storage import StorageBid
from clearing.bids.units import UnitOffer


@dataclass(frozen=True, eq=False)
class Book:
    orders: Orders = field(default_factory=lambda: Orders.joined([]))
    storage: tuple[StorageBid, ...] = ()
    units: tuple[UnitOffer, ...] = ()

    @classmethod
    def joined(cls, books: Sequence["Book"]) -> "Book":
        return cls(
            Orders.joined([book.orders for book in books if len(book.orders)]),
            tuple(bid for book in books for bid in book.storage),
            tuple(unit for book in books for unit in book.units),
        )
