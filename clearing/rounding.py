"""Volumes on a market's step. Bidders and auctions round alike, so that they agree on what a step holds."""

import numpy as np

from clearing.arrays import Flags, Floats


def round_down(mw: Floats, step_mw: float) -> Floats:
    """The largest multiple of the step that each volume covers, forgiving a solver's rounding."""
    return np.round(np.floor(mw / step_mw + 1e-6) * step_mw, 9) if step_mw else mw


def round_up(mw: Floats, step_mw: float) -> Floats:
    return 0.0 - round_down(-mw, step_mw)


def is_off_step(mw: Floats, step_mw: float) -> Flags:
    """Without a step, every volume is on it."""
    steps = mw / (step_mw or np.inf)
    return abs(steps - np.rint(steps)) > 1e-6
