"""Whether the bidders that learn had settled on the days that count."""

from collections.abc import Iterator

import pandas as pd

from auction.report.blocks import Chart, Notice, Section, Table
from auction.report.name_colours import by_name
from auction.report.plot import Plot
from auction.report.study.daily import days_layout
from auction.report.study.wording import variant_names
from auction.report.style import MOST_LINES, dash
from auction.report.traces import line
from auction.study.result import StudyResult

_UNSETTLED = "figure.unsettled_days."
_MEANING = (
    "A learner has settled when its mean mark-up over five auction days differs from that of the five before by at "
    "most 3% of its bid, so none has in its first nine. Settled bids need not be an equilibrium."
)


def sections(result: StudyResult) -> Iterator[Section]:
    counted, names = _settled_percent(result.values), variant_names(result.study)
    if counted.empty:
        return
    by_variant = counted.groupby("variant")
    table = pd.DataFrame(
        {
            "Variant": [names[at] for at in counted.index.unique("variant")],
            "On the days that count (%)": by_variant.mean().to_numpy(),
            "On the last day (%)": by_variant.last().to_numpy(),
        }
    )
    moving = Notice(
        "Some learners were still changing their bids on days that count",
        ["Look for a trend under Day by day. If there is one, add to study.days and study.warm_up_days."],
        "warning",
    )
    daily = _settled_percent(result.every_day)
    traces = [
        by_name(line(names[at], list(daily[at].index), daily[at], dash=dash(order)))
        for order, at in enumerate(daily.index.unique("variant")[:MOST_LINES])
    ]
    layout = days_layout(result.study, sorted(daily.index.unique("day"))) | {"yaxis": {"range": [-3, 103]}}
    first_day = counted.index.unique("day").min()
    yield Section(
        "Has learning settled?",
        [
            moving if (counted < 100).any() else None,
            Table("Learners that have settled", table, _MEANING, dict.fromkeys(table, 0)),
            Chart(
                "Settled learners, day by day",
                {"": Plot(traces, "Day", "Settled (%)", layout)},
                f"The statistics begin on {first_day}.",
            ),
        ],
    )


def _settled_percent(values: pd.DataFrame) -> pd.Series:
    """By variant and day, for the variants that have learners."""
    unsettled = values[[metric for metric in values if metric.startswith(_UNSETTLED)]].mean(axis=1).dropna()
    return 100 * (1 - unsettled.groupby(["variant", "day"]).mean())
