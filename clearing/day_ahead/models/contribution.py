"""What a bid type hands back after adding itself to the model."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from clearing.arrays import Ints
from clearing.solver import Term


@dataclass(frozen=True)
class Contribution:
    """Welfare and supply are kept as weights on variables' labels: linopy then adds them up only once."""

    columns: dict[str, Ints] = field(default_factory=dict)  # the labels of each variable, by its name
    welfare: list[tuple[Ints, ArrayLike]] = field(default_factory=list)  # labels, money for each unit
    supply: list[Term] = field(default_factory=list)  # node, labels, MWh for each unit

    def __add__(self, other: "Contribution") -> "Contribution":
        return Contribution(
            self.columns | other.columns, self.welfare + other.welfare, self.supply + other.supply
        )
