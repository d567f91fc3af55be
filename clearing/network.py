"""What joins zones: links with transfer limits, and lines whose flows follow DC power flow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clearing.arrays import Flags, Floats, Ints
from clearing.errors import InputError


@dataclass(frozen=True, eq=False)
class Network:
    """Branch i carries `min_mw[i, t]` to `max_mw[i, t]` from `origins[i]` to `destinations[i]`.

    A branch with a reactance is a line; only the ratios of reactances matter. One with NaN is a link,
    whose flow the auction chooses freely.
    """

    origins: tuple[str, ...]
    destinations: tuple[str, ...]
    min_mw: Floats
    max_mw: Floats
    reactance: Floats

    def __post_init__(self) -> None:
        crossed = np.flatnonzero(~(self.min_mw <= self.max_mw).all(axis=1))
        if len(crossed):
            ends = f"{self.origins[crossed[0]]} to {self.destinations[crossed[0]]}"
            raise InputError(f"the branch from {ends}: min_mw must not lie above max_mw.")

    def __len__(self) -> int:
        return len(self.origins)

    @property
    def zones(self) -> set[str]:
        return {*self.origins, *self.destinations}

    @property
    def is_line(self) -> Flags:
        return ~np.isnan(self.reactance)

    @cached_property
    def reference_zones(self) -> list[str]:
        """One zone of each island that lines form, from which voltage angles are counted."""
        import networkx as nx  # late: most cases have no lines

        lines = np.flatnonzero(self.is_line)
        graph = nx.Graph((self.origins[line], self.destinations[line]) for line in lines)
        return sorted(min(island) for island in nx.connected_components(graph))

    def during(self, periods: Ints) -> "Network":
        return replace(self, min_mw=self.min_mw[:, periods], max_mw=self.max_mw[:, periods])
