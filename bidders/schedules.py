"""The rows of schedules.csv."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clearing.arrays import Flags, Floats
from clearing.grid import TimeGrid


def schedule_table(
    day: TimeGrid,
    vehicles: NDArray,
    grid_kwh: Floats,
    soc_kwh: Floats,
    active: Flags,
    charger: pd.Categorical | None = None,
) -> pd.DataFrame:
    """The arrays are by vehicle and minute; `charger` has one name for each `active` minute."""
    vehicle, minute = at = np.nonzero(active)
    return pd.DataFrame(
        {
            "vehicle": pd.array(vehicles, dtype="str").take(vehicle),
            "start": day.start + pd.TimedeltaIndex(minute.astype("timedelta64[m]")),
            "charger": pd.array([""], dtype="str").take(0 * vehicle)
            if charger is None
            else charger.categories.array.take(charger.codes),
            "grid_kwh": grid_kwh[at],
            "soc_kwh": soc_kwh[at],
        }
    )
