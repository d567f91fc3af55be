"""One metric against two varied keys."""

from typing import Any

import numpy as np
import pandas as pd

from auction.report.plot import Plot, Trace
from auction.report.study.wording import is_doubtful, key_title, level, signed, unit
from auction.report.style import SCALE
from auction.report.traces import colour_bar
from auction.study.axes import Axis
from auction.study.result import StudyResult

_MOST_LABELLED_CELLS = 80
# Not the colours of winners and losers: a fall in cost is no loss.
_DIVERGING = [[0, "#8E6BB0"], [0.5, "#F1F3F5"], [1, "#3F9C7E"]]


def heat_map(result: StudyResult, across: Axis, down: Axis, rows: pd.DataFrame) -> Plot:
    study, metric = result.study, rows["metric"].iloc[0]
    base = study.variants[0].labels
    place = {tuple(each.labels.values()): at for at, each in enumerate(study.variants)}
    at = np.array(
        [
            [place[tuple((base | {across.name: x, down.name: y}).values())] for x in across.labels]
            for y in down.labels
        ]
    )
    compares = bool(rows["pairs"].any())  # if the baseline lacks the metric, levels stand for changes
    z = rows["difference"].mask(rows["verdict"] == "baseline", 0.0) if compares else rows["mean"]
    cells = np.array([_cell(value, row, compares) for value, row in zip(z, rows.itertuples(), strict=True)])
    most = float(np.nan_to_num(z.abs().max())) or 1.0
    title = ("Change" if compares else "Mean") + (f" ({unit(metric, study)})" if unit(metric, study) else "")
    trace: Trace = {
        "type": "heatmap",
        "x": [str(label) for label in across.labels],
        "y": [str(label) for label in down.labels],
        "z": z.to_numpy()[at],
        "text": cells[at].tolist(),
        "hoverongaps": False,
        "xgap": 2,
        "ygap": 2,
        "colorbar": colour_bar(title),
    }
    trace |= {"colorscale": _DIVERGING, "zmin": -most, "zmax": most} if compares else {"colorscale": SCALE}
    notes = [
        {"x": x, "y": y, "text": cells[at[y, x]], "showarrow": False, "bgcolor": "rgba(255,255,255,0.75)"}
        for y, x in (np.ndindex(at.shape) if at.size <= _MOST_LABELLED_CELLS else ())
        if cells[at[y, x]]
    ]
    layout = {
        "annotations": notes,
        "xaxis": {"showgrid": False},
        "yaxis": {"autorange": "reversed", "showgrid": False},
    }
    return Plot(
        [trace],
        key_title(across.name),
        key_title(down.name),
        layout,
        height=min(200 + 40 * len(down.labels), 640),
    )


def _cell(value: float, row: Any, compares: bool) -> str:
    if np.isnan(value):
        return ""
    if not compares:
        return level(value)
    if row.verdict == "baseline":
        return "baseline"
    return f"({signed(value)})" if is_doubtful(row) else signed(value)
