"""How the study was made, and what its figures can and cannot say."""

import json
from collections.abc import Iterator

import pandas as pd

from auction.report.blocks import Notice, Section, Table
from auction.report.study.wording import key_title, level, unit
from auction.report.wording import count, kind_name, words
from auction.study.axes import NAMED
from auction.study.result import StudyResult

_RESERVE_RULES = ("product", "payment", "min_bid_mw", "bid_step_mw", "price_cap")


def sections(result: StudyResult) -> Iterator[Section]:
    yield Section(
        "Assumptions",
        [
            Notice("Days", list(_days(result))),
            Notice("Measures", list(_measures(result))),
            Table("What was varied", _varied(result), "The first value of each is the baseline's."),
            Table("Reserve rules of the baseline", _rules(result), "summary.json has every setting."),
            Table("Simulated bidders of the baseline", _bidders(result)),
        ],
    )


def _days(result: StudyResult) -> Iterator[str]:
    study, calendar = result.study, result.study.variants[0].calendar
    days = len(calendar.dates)
    if calendar.carries_over:
        span = calendar.spans[0]
        start, end = (text[:16].replace("T", " ") for text in (span.start, span.end))
        yield f"One continuous span from {start} to {end}: charge, expectations and what bidders learn carry over."
        if calendar.weights[0] < 1:
            yield "It is cut at midnight. The parts on its first and last date count together as one day."
        elif not (start.endswith("00:00") and end.endswith("00:00")):
            yield "It is cut at midnight, and its first or last day is a part of one."
    elif days > 1:
        window = f", each from {calendar.window}" if calendar.window else ""
        yield f"{days:,} independent days{window}. Each starts as the case does; nothing is carried over or learnt."
    else:
        yield "One day. It says nothing of how days differ; study.days adds more."
    if study.settings.warm_up_days:
        yield f"A warm-up of {count(study.settings.warm_up_days, 'day')} is left out of every statistic."
    yield f"Variants share their random draws ({count(len(study.seeds), 'seed')}), and are compared day for day."
    if days > 1:
        yield (
            "Intervals allow for spells of like days. They say how the mean might differ over other days and seeds "
            "like these; they do not cover errors of the model or its data, or seasons that the span lacks."
        )


def _measures(result: StudyResult) -> Iterator[str]:
    values = result.values
    yield (
        "Welfare is true benefit less true cost. Demand without a price, and unmet reserve, count at the price cap, "
        "so only its changes mean anything."
    )
    if "file_parties" in values:
        yield "Bids from files are taken as true costs, and stay the same under every rule."
    if "tso_cost" in values:
        yield "The TSO's cost is what it pays for capacity and activated energy. What it fails to buy is not in it."
    if "gap" in values:
        gap = values["gap"].groupby("variant").mean().max()
        yield f"The largest mean solver gap of any variant is {level(gap)} {unit('gap', result.study)}."
        yield "Every day that is counted has passed the audit."


def _varied(result: StudyResult) -> pd.DataFrame:
    rows = []
    for axis in result.study.axes:
        if axis.name != NAMED:
            rows.append((axis.name, ", ".join(map(str, axis.labels))))
            continue
        for name, changes in axis.changes.items():
            told = (
                f"no {key}"
                if value is None
                else f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}"
                for key, value in changes.items()
            )
            rows.append((str(name), "; ".join(told) or "the case as it is"))
    return pd.DataFrame(rows, columns=["Key or variant", "Values"])


def _rules(result: StudyResult) -> pd.DataFrame:
    reserves = result.study.variants[0].settings.markets.reserves
    rows = [
        [words(name), *(getattr(market, key) for key in _RESERVE_RULES)] for name, market in reserves.items()
    ]
    table = pd.DataFrame(rows, columns=["market", *_RESERVE_RULES])
    titles = {key: key_title(key) for key in table} | {
        "price_cap": f"Price cap ({unit('price.fcr', result.study)})"
    }
    return table.assign(payment=table["payment"].map(words)).rename(columns=titles)


def _bidders(result: StudyResult) -> pd.DataFrame:
    names: dict[str, list[str]] = {}
    for name, settings in result.study.variants[0].bidders.items():
        names.setdefault(kind_name(settings.type), []).append(name)
    rows = [(kind, len(each), ", ".join(each[:8]) + ", …" * (len(each) > 8)) for kind, each in names.items()]
    return pd.DataFrame(rows, columns=["Kind", "Count", "Names"])
