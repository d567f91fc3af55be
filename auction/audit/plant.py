"""Checks generators and loads: each keeps to its award and its size, and no megawatt is sold twice."""

import numpy as np

from auction.audit.record import TOLERANCE_KWH, BidderRecord
from clearing.arrays import Floats
from clearing.audit.violation import Violation


def audit_generator(span_capacity_mw: Floats, record: BidderRecord) -> list[Violation]:
    capacity_mw = span_capacity_mw[record.first_minute : record.first_minute + record.minutes]
    for output_mw in (-record.drawn_mw, -record.bought_mw):
        beyond = (output_mw < -1e-6) | (output_mw > capacity_mw + 1e-6)
        record.flag("capacity", beyond, "{:.4f} MW is outside its capacity", output_mw)
    record.check_meter(record.drawn_mw)
    record.check_reserve(-capacity_mw, np.zeros(record.minutes))
    return record.violations


def audit_load(span_demand_mw: Floats, span_fixed_mw: Floats, record: BidderRecord) -> list[Violation]:
    """The fixed demand names no price, so what is not served of it is a shortfall. So may a priced step's be,
    where its price reaches the cap.
    """
    today = slice(record.first_minute, record.first_minute + record.minutes)
    demand_mw, drawn_mw = span_demand_mw[today], record.drawn_mw
    beyond = (drawn_mw < -1e-6) | (drawn_mw > demand_mw + 1e-6)
    record.flag("capacity", beyond, "{:.4f} MW is outside its demand", drawn_mw)
    off_mw = drawn_mw - record.bought_mw
    record.flag("meter", ~(np.abs(off_mw) < 1e-6), "draws {:.6f} MW off its award", off_mw)
    least_kwh, most_kwh = (
        1000 * (mw - drawn_mw).clip(min=0).sum() / 60 for mw in (span_fixed_mw[today], demand_mw)
    )
    tolerance_kwh = TOLERANCE_KWH * record.day.size
    if not least_kwh - tolerance_kwh <= record.shortfall_kwh <= most_kwh + tolerance_kwh:
        unserved_kwh = np.clip(record.shortfall_kwh, least_kwh, most_kwh)
        told = f"goes without {unserved_kwh:.3f} kWh, but reports {record.shortfall_kwh:.3f}"
        record.violations.append(
            Violation("shortfall", f"{record.name} on {record.day.start:%Y-%m-%d}: {told}.")
        )
    return record.violations
