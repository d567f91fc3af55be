"""Names for array types, and the index arithmetic that replaces loops over ragged data."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def spread(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Expand the ranges `first[i] .. first[i] + count[i]`; return each member's range and its value."""
    owner = np.repeat(np.arange(len(count)), count)
    offset = np.cumsum(count) - count
    return owner, first[owner] + np.arange(len(owner)) - offset[owner]


def total_by(group: Ints, values: NDArray, size: int) -> Floats:
    """Sum `values` into `size` groups."""
    return np.bincount(group, weights=values, minlength=size).astype(np.float64)


def starts_run(*keys: NDArray) -> Flags:
    """Mark each row in which any of the keys differs from the row before."""
    changed = np.zeros(len(keys[0]), dtype=bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def ends_run(*keys: NDArray) -> Flags:
    """Mark each row in which any of the keys differs from the row after."""
    return np.roll(starts_run(*keys), -1)


def running_total_by(group: Ints, values: NDArray) -> NDArray:
    """Cumulative sum that starts anew with each run of equal `group`."""
    total = np.cumsum(values)
    first = starts_run(group)
    return total - (total - values)[first][np.cumsum(first) - 1]
