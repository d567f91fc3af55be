"""Who gains and who loses, and whose flexibility the rules shut out."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from auction.report.blocks import Chart, Notice, Section
from auction.report.plot import Plot
from auction.report.study.wording import RULES, change, unit, variant_names
from auction.report.style import BLUE, VERMILION, colour
from auction.report.traces import LYING, bars, whiskers
from auction.report.wording import kind_name, party_name, words
from auction.study.metrics.names import RESERVES
from auction.study.result import StudyResult

_MOST_BARS = 20
_MOST_VIEWS = 40
_SURPLUS = "Surplus is true benefit less true cost, plus payments."


def sections(result: StudyResult) -> Iterator[Section]:
    by_kind = _changes(result, "kind_surplus", kind_name)
    by_party = _changes(result, "surplus", party_name)
    proposal = variant_names(result.study)[result.study.proposal]
    first = proposal if proposal in by_party else next(reversed(by_party), "")
    told = _SURPLUS + " Whiskers are 95% intervals." * bool(result.compared["low"].notna().any())
    kinds, parties = (
        sum(metric.startswith(family) for metric in result.values) for family in ("kind_surplus.", "surplus.")
    )
    most = f" Up to {_MOST_BARS} changes, the largest, are drawn." * (parties > _MOST_BARS)
    yield Section(
        "Winners and losers",
        [
            Chart("Change of surplus by kind", by_kind, told, first) if kinds != parties else None,
            Chart("Change of surplus by party", by_party, told + most, first),
            _unpaired(result),
        ],
    )
    caption = (
        "Reserve that exists and cannot be bid, or is bid and rejected, by the rule at fault. The product length's "
        "part is measured against the study's shortest product, and only where the length is varied."
    )
    plots = {words(market): plot for market in RESERVES if (plot := _shut_out(result, market))}
    yield Section("Flexibility shut out", [Chart("Reserve shut out, by rule", plots, caption)])


def _changes(result: StudyResult, family: str, name_of: Callable[[str], str]) -> dict[str, Plot]:
    rows, names = result.compared, variant_names(result.study)
    rows = rows[
        rows["metric"].str.startswith(f"{family}.") & (rows["pairs"] > 0) & (rows["verdict"] != "same")
    ]
    plots = {}
    for at, own in list(rows.groupby(level=0))[-_MOST_VIEWS:]:
        largest = np.argsort(-own["difference"].abs().to_numpy(), kind="stable")[:_MOST_BARS]
        own = own.iloc[largest].sort_values("difference", ascending=False)
        trace = bars(
            "",
            [name_of(metric.partition(".")[2]) for metric in own["metric"]],
            own["difference"],
            text=[change(row) for row in own.itertuples()],
            error_x=whiskers(own["low"], own["high"]),
        )
        trace["marker"] = {"color": [BLUE if gain > 0 else VERMILION for gain in own["difference"]]}
        title = f"Change from the baseline ({unit('welfare', result.study)})"
        plots[names[at]] = Plot([trace], title, layout=LYING, height=100 + 28 * len(own))
    return plots


def _unpaired(result: StudyResult) -> Notice | None:
    rows = result.compared[result.compared["metric"].str.startswith("surplus.")]
    variants = rows.groupby("metric").size()
    names = [metric.partition(".")[2] for metric in variants.index[variants < rows.index.nunique()]]
    if not names:
        return None
    listed = ", ".join(names[:_MOST_BARS]) + ", and others" * (len(names) > _MOST_BARS)
    why = "Where the baseline or a variant lacks them they have no bar, so the bars need not add up to the welfare."
    return Notice(f"Not in every variant: {listed}", [why])


def _shut_out(result: StudyResult, market: str) -> Plot | None:
    rows, names = result.compared, variant_names(result.study)
    prefix = f"shut_out_mw_hours.{market}."
    rows = rows[rows["metric"].str.startswith(prefix)]
    means: pd.DataFrame = rows.pivot(columns="metric", values="mean").head(_MOST_VIEWS)
    rules = list(dict.fromkeys([*RULES, *(metric.removeprefix(prefix) for metric in means)]))
    traces = [
        bars(
            f"By {RULES.get(rule, rule)}",
            [names[at] for at in means.index],
            means[prefix + rule],
            colour(order),
        )
        for order, rule in enumerate(rules)
        if prefix + rule in means and means[prefix + rule].abs().max() > 1e-6
    ]
    layout = LYING | {"barmode": "relative", "showlegend": True}
    title = f"Reserve shut out ({unit(prefix, result.study)})"
    return Plot(traces, title, layout=layout, height=120 + 28 * len(means)) if traces else None
