"""Each variant's metrics, day by day."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from auction.report.blocks import Chart, Section
from auction.report.name_colours import by_name
from auction.report.plot import Plot
from auction.report.study.charted import charted_metrics
from auction.report.study.wording import change_title, label_of, shows_level, variant_names
from auction.report.style import MOST_LINES, dash
from auction.report.traces import line
from auction.study.plan import Study
from auction.study.result import StudyResult

_MOST_METRICS = 8
_FEW_DAYS = 10
_DAY_MS = 86_400_000


def sections(result: StudyResult) -> Iterator[Section]:
    study, dates = result.study, sorted(result.every_day.index.unique("day"))
    if not dates[1:]:
        return
    metrics = charted_metrics(result)[:_MOST_METRICS]
    daily = result.every_day[metrics].groupby(["variant", "day"]).mean()
    places = list(daily.index.unique("variant"))
    shown = places if len(places) <= MOST_LINES else [*places[: MOST_LINES - 1], places[-1]]
    plots = {
        label_of(metric, study): _plot(study, metric, daily[metric].unstack("variant")[shown])
        for metric in metrics
    }
    notes = {
        "A change is from the baseline's value of the same day.": not all(
            shows_level(each, study) for each in metrics
        ),
        "Means over the seeds.": study.seeds[1:],
        "The shaded warm-up is in no statistic.": study.settings.warm_up_days,
        "The first and the last date have only a part of a day.": study.variants[0].calendar.weights[0] < 1,
        f"{len(shown)} of the {len(places)} variants are drawn.": len(shown) < len(places),
    }
    caption = " ".join(text for text, holds in notes.items() if holds)
    yield Section("Day by day", [Chart("Each day's value", plots, caption)])


def days_layout(study: Study, dates: Sequence[str]) -> dict[str, Any]:
    """An axis of dates, with the warm-up shaded."""
    layout: dict[str, Any] = {"xaxis": {"type": "date"}, "showlegend": len(study.variants) > 1}
    if len(dates) <= _FEW_DAYS:
        layout["xaxis"] |= {"dtick": _DAY_MS, "tickformat": ""}
    if warm_up := study.settings.warm_up_days:
        last = study.variants[0].calendar.dates[warm_up - 1]
        edges = {"x0": dates[0], "x1": f"{last} 12:00", "y0": 0, "y1": 1, "yref": "paper"}
        layout["shapes"] = [edges | {"fillcolor": "rgba(0,0,0,0.07)", "line": {"width": 0}}]
    return layout


def _plot(study: Study, metric: str, values: pd.DataFrame) -> Plot:
    """`values` are by date and variant."""
    names, dates, title = variant_names(study), list(values.index), label_of(metric, study, with_unit=True)
    if not shows_level(metric, study) and 0 in values and values[0].notna().any():
        values, title = values.sub(values[0], axis=0), change_title(metric, study)
    traces = [
        by_name(line(names[at], dates, values[at], dash=dash(order), width=1.5))
        for order, at in enumerate(values)
    ]
    return Plot(traces, "Day", title, days_layout(study, dates))
