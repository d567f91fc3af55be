"""Hands a volume out in order of merit."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clearing.arrays import Floats, Ints, running_total_by, starts_run, total_by


def fill(group: Ints, rank: NDArray, size_mw: Floats, wanted_mw: Floats, step_mw: float = 0) -> Floats:
    """Take each group's `wanted_mw` from its items, lowest rank first and equal ranks pro rata.

    With a step, shares are whole steps: the largest remainders get the odd ones, then the earlier items.
    """
    if not (wanted_mw > 0).any():
        return np.zeros(len(group))
    order = np.lexsort((rank, group))
    unit = step_mw or 1.0
    group, size, wanted = group[order], size_mw[order] / unit, wanted_mw / unit
    if step_mw:
        size, wanted = np.round(size), np.round(wanted)
    first = starts_run(group, rank[order])
    tie, tie_group = np.cumsum(first) - 1, group[first]
    offered = total_by(tie, size, len(tie_group))
    # Summed within each group, so that rounding errors do not pile up over a month of auctions.
    ahead = pd.Series(offered).groupby(tie_group, sort=False).cumsum().to_numpy() - offered
    left = wanted[tie_group] - ahead
    given = np.where(left > offered - 1e-9, offered, np.where(left < 1e-9, 0, left))
    share = size * np.divide(given, offered, out=np.zeros_like(given), where=offered > 0)[tie]
    taken = np.empty(len(order))
    taken[order] = (_in_whole_units(tie, share, given) if step_mw else share) * unit
    return taken


def _in_whole_units(tie: Ints, share: Floats, given: Floats) -> Floats:
    whole = np.floor(share + 1e-9)
    odd = given - total_by(tie, whole, len(given))
    rows = np.flatnonzero(odd[tie] > 0)
    rows = rows[np.lexsort((np.round(whole - share, 9)[rows], tie[rows]))]
    whole[rows] += running_total_by(tie[rows], np.ones(len(rows))) <= odd[tie[rows]]
    return whole
