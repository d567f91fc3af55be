"""aFRR energy by quarter-hour (Brinkel et al., equations 16-24), for a whole day at once.

Each bid is sized as if all earlier ones of its direction had been activated in full, so any part of the day's
bids can be delivered.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bidders.bus.strategies.corridor import Corridor
from bidders.protocol import Gate
from bidders.reserve.offers import Offer, admissible_mw
from clearing.arrays import Floats
from clearing.units import MW_PER_MINUTE_KWH


def free_offer(corridor: Corridor, gate: Gate, most_mw: float) -> tuple[Offer, Corridor]:
    """The offer, and the narrower corridor inside which no activation takes what a later bid needs."""
    available_mw, mw, stray_kwh = [], [], {}
    for way in gate.directions:
        available, offered, stray_kwh[way] = _one_way(corridor, way, gate, most_mw)
        available_mw.append(available)
        mw.append(offered)
    offer = Offer(np.array(available_mw), np.array(mw), np.zeros(np.shape(mw)))
    return offer, replace(corridor, stray_kwh=stray_kwh)


def _one_way(corridor: Corridor, way: str, gate: Gate, most_mw: float) -> tuple[Floats, Floats, Floats]:
    power_kwh, limit_kwh, at_meter = corridor.power_kwh(way), corridor.stray_kwh[way], corridor.at_meter(way)
    path_kwh, strayed_kwh = limit_kwh.copy(), np.zeros((len(limit_kwh), 1))
    available_mw, mw = np.zeros((2, gate.grid.size))
    for quarter, (start, end) in enumerate(pairwise(gate.grid.edge_minutes)):
        when, elapsed = slice(start, end), np.arange(1, end - start + 1)
        able_kwh = np.minimum(power_kwh[:, when], (limit_kwh[:, when] - strayed_kwh) / elapsed)
        able_kwh = able_kwh.min(axis=1, keepdims=True).clip(min=0) * np.ones(len(elapsed))
        step_kwh = (
            corridor.within_limits(way, able_kwh * at_meter, when).min(axis=1, keepdims=True) / at_meter
        )

        # Some vehicles must turn back towards their plans meanwhile, and the others make up for that first.
        idle_kwh = np.minimum(strayed_kwh, np.minimum.accumulate(limit_kwh[:, when], axis=1))
        back_kwh = (
            -np.diff(idle_kwh, prepend=strayed_kwh).sum(axis=0).min() / corridor.plan.timetable.efficiency
        )
        total_kwh = step_kwh.sum() * at_meter
        available_mw[quarter] = np.clip((total_kwh - back_kwh) * MW_PER_MINUTE_KWH, 0, most_mw)
        mw[quarter] = admissible_mw(available_mw[quarter], gate)
        used = min((mw[quarter] / MW_PER_MINUTE_KWH + back_kwh) / total_kwh, 1) if mw[quarter] else 0
        path_kwh[:, when] = idle_kwh + used * step_kwh * elapsed
        strayed_kwh = path_kwh[:, end - 1 : end].copy()
    return np.maximum(available_mw, mw), mw, path_kwh
