"""Cells cut only where vehicles compete for chargers, which keeps a fleet's model small and exact."""

from dataclasses import dataclass

import numpy as np

from bidders.vehicles.cells import Cells, cut_at
from bidders.vehicles.timetable import Columns, Timetable
from clearing.arrays import Flags, Ints, starts_run, total_by


@dataclass(frozen=True, eq=False)
class Slots(Columns):
    """A stretch of a cell, in time order. `queue` is -1 where the vehicle is sure of a charger."""

    cell: Ints
    start: Ints
    minutes: Ints
    queue: Ints


@dataclass(frozen=True, eq=False)
class Queues(Columns):
    """A stretch of time in which the same vehicles, more than there are chargers, stand at one site.

    Its minutes are interchangeable: any whole numbers of minutes, each at most the queue's length and
    together at most `chargers * minutes`, can be laid on the chargers (McNaughton's wrap-around rule).
    """

    chargers: Ints
    minutes: Ints

    @property
    def capacity_minutes(self) -> Ints:
        return self.chargers * self.minutes


def cut_slots(timetable: Timetable, cells: Cells, parked: Flags) -> tuple[Slots, Queues]:
    """`parked` cells keep a charger throughout, and leave one fewer for the others."""
    stride = timetable.minutes + 1  # lays the sites end to end on one time axis
    shift = timetable.stands.site[cells.stand] * stride
    events = np.unique(np.concatenate([cells.start + shift, cells.end + shift, [0]]))
    cell, stretch, start, end = cut_at(cells.start + shift, cells.end + shift, events)
    free = timetable.sites.chargers[events[:-1] // stride] - np.bincount(
        stretch[parked[cell]], minlength=len(events) - 1
    )
    crowded = np.bincount(stretch[~parked[cell]], minlength=len(free)) > free
    queue = np.where(crowded[stretch] & ~parked[cell], np.cumsum(crowded)[stretch] - 1, -1)

    first = starts_run(cell, queue)
    minutes = total_by(np.cumsum(first) - 1, end - start, int(first.sum())).astype(np.int64)
    slots = Slots(cell[first], (start - shift[cell])[first], minutes, queue[first])
    return slots, Queues(free[crowded], np.diff(events)[crowded])
