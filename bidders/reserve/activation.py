"""How much of each market's request a bidder's actual response meets."""

from collections.abc import Mapping

import numpy as np

from clearing.arrays import Floats


def share_out(requested_mw: Mapping[str, Floats], response_mw: Floats) -> dict[str, Floats]:
    """What the response lacks is taken, pro rata, from the requests that point that way."""
    lacking_mw = sum(requested_mw.values(), -response_mw)
    that_way = {market: np.where(mw * lacking_mw > 0, mw, 0.0) for market, mw in requested_mw.items()}
    total_mw = sum(that_way.values(), np.zeros(len(response_mw)))
    missed = np.divide(lacking_mw, total_mw, out=np.zeros(len(total_mw)), where=total_mw != 0).clip(0, 1)
    missed[np.abs(lacking_mw) < 1e-9] = 0
    return {market: mw - missed * that_way[market] for market, mw in requested_mw.items()}
