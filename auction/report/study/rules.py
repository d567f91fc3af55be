"""Each metric against each varied rule, against two rules at once, and day by day."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from auction.report.blocks import Chart, Section
from auction.report.plot import Plot, Trace
from auction.report.study.wording import change, label_of, level, signed, unit, variant_names
from auction.report.style import SCALE, colour, dash
from auction.report.traces import line
from auction.study.axes import NAMED, Axis
from auction.study.metrics.names import family_of
from auction.study.result import StudyResult

_MOST_METRICS = 40
_MOST_DAILY_METRICS = 8
_MOST_LINES = 8
_MOST_LABELLED_CELLS = 80
_MOST_MAPS = 3
# Not the colours of winners and losers: a fall in cost is no loss.
_DIVERGING = [[0, "#8E6BB0"], [0.5, "#F1F3F5"], [1, "#3F9C7E"]]


def sections(result: StudyResult) -> Iterator[Section]:
    rows, metrics = _by_metric(result), _charted(result)
    axes = [axis for axis in result.study.axes if axis.labels[1:]]
    charts: list[Chart] = []
    for axis in axes:
        plots = {label_of(metric, result.study): _against(result, axis, rows[metric]) for metric in metrics}
        caption = "Means over the days. Whiskers are the 95% interval of the difference from the baseline."
        charts.append(Chart("By variant" if axis.name == NAMED else f"Against {axis.name}", plots, caption))
    for across, down in list(combinations(axes, 2))[:_MOST_MAPS]:
        plots = {
            label_of(each, result.study): _heat_map(result, across, down, rows[each]) for each in metrics
        }
        caption = "The mean change from the baseline; in brackets where it may be chance or the solver's gap."
        caption += " Other keys are at their baseline values." * (len(axes) > 2)
        charts.append(Chart(f"{across.name} and {down.name}", plots, caption))
    yield Section("Metric against rule", charts)
    if result.every_day.index.unique("day")[1:].size:
        yield Section("Day by day", [_day_by_day(result, metrics[:_MOST_DAILY_METRICS])])


def _by_metric(result: StudyResult) -> dict[str, pd.DataFrame]:
    """With a row for every variant, blank where it lacks the metric."""
    every = range(len(result.study.variants))
    return {
        str(metric): rows.reindex(every).assign(metric=metric).fillna({"verdict": "not_in_baseline"})
        for metric, rows in result.compared.groupby("metric")
    }


def _charted(result: StudyResult) -> list[str]:
    """The leading metrics, and then those that some variant changes: the system's before the parties'."""
    rows = result.compared
    changed = set(rows["metric"][~rows["verdict"].isin(["same", "baseline"])])
    others = sorted(
        (name for name in result.values if name in changed), key=lambda name: family_of(name).idle_is_zero
    )
    return list(dict.fromkeys([*result.leading_metrics, *others]))[:_MOST_METRICS]


def _whiskers(rows: pd.DataFrame) -> dict[str, object]:
    return {"array": ((rows["high"] - rows["low"]) / 2).to_numpy(), "thickness": 1, "width": 4}


def _against(result: StudyResult, axis: Axis, rows: pd.DataFrame) -> Plot:
    study, title = result.study, label_of(rows["metric"].iloc[0], result.study, with_unit=True)
    labels = [each.labels[axis.name] for each in study.variants]
    told = zip(variant_names(study), rows.itertuples(), strict=True)
    rows = rows.assign(
        x=labels if axis.is_numeric else pd.Index(axis.labels).get_indexer(labels),
        others=variant_names(study, without=(axis.name,)),
        text=[f"{name}\n{level(row.mean)}\n{change(row)}" for name, row in told],
    )
    groups = list(rows.sort_values("x", kind="stable").groupby("others", sort=False))
    traces: list[Trace] = []
    for at, (name, own) in enumerate(drawn := groups[:_MOST_LINES]):
        more: Trace = {"error_y": _whiskers(own), "text": list(own["text"]), "hoverinfo": "text"}
        more |= {
            "marker": {"size": 9, "symbol": at},
            "mode": "lines+markers" if axis.is_numeric else "markers",
        }
        x = own["x"] if axis.is_numeric else own["x"] + 0.06 * (at - (len(drawn) - 1) / 2)
        # As text, since the page rounds numbers, and a varied value may be tiny.
        traces.append(line(str(name), [str(each) for each in x], own["mean"], colour(at), dash(at), **more))
    layout: dict[str, object] = {"showlegend": len(groups) > 1, "xaxis": {"type": "linear"}}
    if not axis.is_numeric:
        ticks = {"tickvals": list(range(len(axis.labels))), "ticktext": axis.labels}
        layout["xaxis"] = ticks | {
            "type": "linear",
            "range": [-0.5, len(axis.labels) - 0.5],
            "zeroline": False,
        }
    elif len(values := np.array(axis.labels, dtype=float)) <= 12:
        wide = values.min() > 0 and values.max() >= 20 * values.min()
        ticks = {"tickvals": (texts := [str(label) for label in axis.labels]), "ticktext": texts}
        layout["xaxis"] = ticks | {"type": "log" if wide else "linear"}
    x_title = "" if axis.name == NAMED else axis.name
    x_title += f" (the first {_MOST_LINES} of {len(groups)} lines)" * (len(groups) > _MOST_LINES)
    return Plot(traces, x_title, title, layout, height=380)


def _heat_map(result: StudyResult, across: Axis, down: Axis, rows: pd.DataFrame) -> Plot:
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
    cells = np.array(
        [_cell(value, verdict, compares) for value, verdict in zip(z, rows["verdict"], strict=True)]
    )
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
        "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 12, "outlinewidth": 0},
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
    return Plot([trace], across.name, down.name, layout, height=min(200 + 40 * len(down.labels), 640))


def _cell(value: float, verdict: str, compares: bool) -> str:
    if np.isnan(value):
        return ""
    if not compares:
        return level(value)
    return {"baseline": "baseline", "unclear": "({})", "within_gap": "({})"}.get(verdict, "{}").format(
        signed(value)
    )


def _day_by_day(result: StudyResult, metrics: list[str]) -> Chart:
    study, names = result.study, variant_names(result.study)
    daily = result.every_day[metrics].groupby(["variant", "day"]).mean()
    places = list(daily.index.unique("variant"))
    shown = places if len(places) <= _MOST_LINES else [*places[: _MOST_LINES - 1], places[-1]]
    dates = sorted(daily.index.unique("day"))
    layout: dict[str, object] = {"xaxis": {"type": "date"}, "showlegend": len(names) > 1}
    if len(dates) <= 10:
        layout["xaxis"] = {"type": "date", "dtick": 86_400_000, "tickformat": ""}
    if warm_up := study.settings.warm_up_days:
        edges = {"x0": dates[0], "x1": study.variants[0].calendar.dates[warm_up], "y0": 0, "y1": 1}
        layout["shapes"] = [edges | {"yref": "paper", "fillcolor": "rgba(0,0,0,0.07)", "line": {"width": 0}}]
    plots = {}
    for metric in metrics:
        traces = [
            line(names[at], dates, daily.loc[at, metric].reindex(dates), colour(order), dash(order), 1.5)
            for order, at in enumerate(shown)
        ]
        plots[label_of(metric, study)] = Plot(traces, "Day", label_of(metric, study, with_unit=True), layout)
    caption = "Means over the seeds. " * (
        len(study.seeds) > 1
    ) + "The shaded warm-up is in no statistic. " * bool(warm_up)
    caption += f"{len(shown)} of the {len(places)} variants are drawn." * (len(shown) < len(places))
    return Chart("Each day's value", plots, caption.strip())
