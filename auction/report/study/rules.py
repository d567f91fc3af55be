"""Each metric against each varied rule, and against two rules at once."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from auction.report.blocks import Chart, Section
from auction.report.plot import Plot, Trace
from auction.report.study.charted import charted_metrics
from auction.report.study.heat_map import heat_map
from auction.report.study.wording import (
    change,
    change_title,
    key_title,
    label_of,
    level,
    shows_level,
    variant_names,
)
from auction.report.style import MOST_LINES, colour, dash
from auction.report.traces import line, whiskers
from auction.study.axes import NAMED, Axis
from auction.study.result import StudyResult

_MOST_MAPS = 3
_MOST_TICKS = 12


def sections(result: StudyResult) -> Iterator[Section]:
    rows, metrics = _by_metric(result), charted_metrics(result)
    axes = [axis for axis in result.study.axes if axis.labels[1:]]
    charts: list[Chart] = []
    caption = "Means over the days."
    if result.compared["low"].notna().any():
        caption += " Whiskers are the 95% interval of the difference from the baseline."
    for axis in axes:
        plots = {label_of(metric, result.study): _against(result, axis, rows[metric]) for metric in metrics}
        charts.append(Chart("By variant" if axis.name == NAMED else key_title(axis.name), plots, caption))
    caption = "The mean change from the baseline; in brackets where it may be chance or the solver's gap."
    caption += " Other keys are at their baseline values." * (len(axes) > 2)
    for across, down in list(combinations(axes, 2))[:_MOST_MAPS]:
        plots = {label_of(each, result.study): heat_map(result, across, down, rows[each]) for each in metrics}
        charts.append(
            Chart(f"{key_title(across.name)} \N{MULTIPLICATION SIGN} {key_title(down.name)}", plots, caption)
        )
    yield Section("Metric against rule", charts)


def _by_metric(result: StudyResult) -> dict[str, pd.DataFrame]:
    """With a row for every variant, blank where it lacks the metric."""
    every = range(len(result.study.variants))
    return {
        str(metric): rows.reindex(every).assign(metric=metric).fillna({"verdict": "not_in_baseline"})
        for metric, rows in result.compared.groupby("metric")
    }


def _against(result: StudyResult, axis: Axis, rows: pd.DataFrame) -> Plot:
    study, metric = result.study, rows["metric"].iloc[0]
    labels = [each.labels[axis.name] for each in study.variants]
    if shows_level(metric, study) or not rows["pairs"].any():
        title, y = label_of(metric, study, with_unit=True), rows["mean"]
    else:
        title = change_title(metric, study)
        y = rows["difference"].mask(rows["verdict"] == "baseline", 0.0)
    told = zip(variant_names(study), y, rows.itertuples(), strict=True)
    rows = rows.assign(
        x=labels if axis.is_numeric else pd.Index(axis.labels).get_indexer(labels),
        y=y,
        others=variant_names(study, without=(axis.name,)),
        text=[f"{name}\n{level(value)}\n{change(row)}" for name, value, row in told],
    )
    groups = list(rows.sort_values("x", kind="stable").groupby("others", sort=False))
    traces: list[Trace] = []
    for at, (name, own) in enumerate(drawn := groups[:MOST_LINES]):
        more: Trace = {
            "error_y": whiskers(own["low"], own["high"]),
            "text": list(own["text"]),
            "hoverinfo": "text",
        }
        more |= {
            "marker": {"size": 9, "symbol": at},
            "mode": "lines+markers" if axis.is_numeric else "markers",
        }
        x = own["x"] if axis.is_numeric else own["x"] + 0.06 * (at - (len(drawn) - 1) / 2)
        # As text, since the page rounds numbers, and a varied value may be tiny.
        traces.append(line(str(name), [str(each) for each in x], own["y"], colour(at), dash(at), **more))
    x_title = "" if axis.name == NAMED else key_title(axis.name)
    x_title += f" (the first {MOST_LINES} of {len(groups)} lines)" * (len(groups) > MOST_LINES)
    return Plot(traces, x_title, title, {"showlegend": len(groups) > 1, "xaxis": _ticks(axis)}, height=380)


def _ticks(axis: Axis) -> dict[str, Any]:
    if not axis.is_numeric:
        ticks = {"tickvals": list(range(len(axis.labels))), "ticktext": axis.labels}
        return ticks | {"type": "linear", "range": [-0.5, len(axis.labels) - 0.5], "zeroline": False}
    values, texts = np.array(axis.labels, dtype=float), [str(label) for label in axis.labels]
    if len(values) > _MOST_TICKS:
        return {"type": "linear"}
    is_wide = values.min() > 0 and values.max() >= 20 * values.min()
    return {"tickvals": texts, "ticktext": texts, "type": "log" if is_wide else "linear"}
