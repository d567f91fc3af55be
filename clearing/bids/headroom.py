"""The capacity that one bidder's energy and reserve bids share when they clear together."""

from dataclasses import dataclass

from clearing.arrays import Floats


@dataclass(frozen=True, eq=False)
class Headroom:
    """In each day-ahead period, with each market's power margin on top of its reserve:

        min_mw + downward reserve <= sold - bought <= max_mw - upward reserve

    With `storage_id`, that storage bid also keeps each market's energy duration inside its limits of charge,
    at the start and the end of every period.
    """

    bidder: str
    min_mw: Floats
    max_mw: Floats
    storage_id: str | None = None
