"""Checks that a generator runs within its capacity, and sold no megawatt twice."""

import numpy as np

from auction.audit.record import BidderRecord
from clearing.arrays import Floats
from clearing.audit.violation import Violation


def audit_generator(span_capacity_mw: Floats, record: BidderRecord) -> list[Violation]:
    capacity_mw = span_capacity_mw[record.first_minute : record.first_minute + record.minutes]
    for output_mw in (-record.drawn_mw, -record.bought_mw):
        beyond = (output_mw < -1e-6) | (output_mw > capacity_mw + 1e-6)
        record.flag("capacity", beyond, "{:.4f} MW is outside its capacity", output_mw)
    record.check_reserve(-capacity_mw, np.zeros(record.minutes))
    return record.violations
