"""All energy bids at one gate."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from clearing.bids.orders import Orders
from clearing.bids.storage import StorageBid


@dataclass(frozen=True, eq=False)
class Book:
    orders: Orders = field(default_factory=lambda: Orders.joined([]))
    storage: tuple[StorageBid, ...] = ()

    @classmethod
    def joined(cls, books: Sequence["Book"]) -> "Book":
        return cls(
            Orders.joined([book.orders for book in books if len(book.orders)]),
            tuple(bid for book in books for bid in book.storage),
        )
