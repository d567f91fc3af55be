"""What a search returns."""

from dataclasses import dataclass

from clearing.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Selection:
    """A dispatch that every bid allows. No dispatch under the same rule has more welfare than `bound`."""

    values: Floats
    accepted: Flags  # by block
    welfare: float
    bound: float
