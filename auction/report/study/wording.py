"""A study's metrics, variants and differences as a reader sees them."""

import math
from typing import Any

from auction.report.blocks import number
from auction.report.wording import count, words
from auction.study.axes import NAMED
from auction.study.metrics.names import MARKETS, family_of, unit_of
from auction.study.plan import Study

RULES = {
    "min_bid": "minimum bid",
    "bid_step": "bid step",
    "product_length": "product length",
    "other_rules": "other rules",
}
_KINDS = {
    "ev_fleet": "EV fleet",
    "file_buyers": "Buyers in the bid files",
    "file_sellers": "Sellers in the bid files",
    "file_traders": "Traders in the bid files",
}
_CAVEATS = {
    "same": "no change",
    "within_gap": "smaller than the solver's gap",
    "one_sample": "one day, so no interval",
    "unclear": "may be chance",
    "not_in_baseline": "not in the baseline",
    "baseline": "baseline",
}


def kind_name(kind: str) -> str:
    return _KINDS.get(kind, kind if ":" in kind else words(kind))


def label_of(metric: str, study: Study, with_unit: bool = False) -> str:
    family, _, about = metric.partition(".")
    market, _, rest = about.partition(".")
    parts = [words(market), rest] if market in MARKETS else [about]
    if family == "figure":
        parts = [market.replace("_", " "), rest]
    elif family.startswith("kind_"):
        parts[-1] = kind_name(parts[-1])
    elif family in ("shut_out_mw_hours", "rejected_mwh") and rest:
        parts[-1] = f"by {RULES.get(rest, rest)}"
    label = ", ".join(filter(None, [family_of(metric).label.removesuffix(" of the kind"), *parts]))
    label += " (all)" * family.startswith("kind_")
    return f"{label} ({unit(metric, study)})" if with_unit and unit(metric, study) else label


def unit(metric: str, study: Study) -> str:
    return unit_of(metric, study.variants[0].settings.currency)


def short_keys(study: Study) -> dict[str, str]:
    """Each varied key by the fewest last parts that tell it from the others."""
    keys = [axis.name for axis in study.axes]

    def shortest(key: str) -> str:
        parts = key.split(".")
        endings = (".".join(parts[-length:]) for length in range(1, len(parts) + 1))
        return next(
            (end for end in endings if sum(f".{each}".endswith(f".{end}") for each in keys) == 1), key
        )

    return {key: shortest(key) for key in keys}


def variant_names(study: Study, without: tuple[str, ...] = ()) -> list[str]:
    keys = {key: short for key, short in short_keys(study).items() if key not in without}
    return [
        ", ".join(
            str(each.labels[key]) if key == NAMED else f"{short} = {each.labels[key]}"
            for key, short in keys.items()
        )
        or ("" if without else "the case")
        for each in study.variants
    ]


def described(study: Study) -> str:
    dates = study.variants[0].calendar.dates
    span = dates[0] if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"
    seeds = f", {len(study.seeds)} seeds" if study.seeds[1:] else ""
    return f"{count(len(study.variants), 'variant')} on {count(len(dates), 'day')} ({span}){seeds}."


def decimals(value: float) -> int:
    """Two, but none for thousands, and enough for a small value to show."""
    if not value or not math.isfinite(value):
        return 2
    return 0 if abs(value) >= 1000 else min(max(2, 1 - math.floor(math.log10(abs(value)))), 6)


def level(value: float) -> str:
    return number(value, decimals(round(value, 6)))


def signed(value: float, like: float | None = None) -> str:
    places = decimals(round(value if like is None else like, 6))
    return "+" * int(round(value, places) > 0) + number(value, places)


def has_difference(row: Any) -> bool:
    """`row` is one of `StudyResult.compared`, here and below."""
    return row.verdict not in ("same", "baseline", "not_in_baseline")


def interval(row: Any, lead: str = "") -> str:
    if not has_difference(row) or math.isnan(row.low):
        return ""
    if row.high - row.low <= 1e-9 * abs(row.difference):
        return "alike on every day"
    return f"{lead}{signed(row.low, row.difference)} to {signed(row.high, row.difference)}"


def caveat(row: Any) -> str:
    return _CAVEATS.get(row.verdict, "")


def change(row: Any) -> str:
    if not has_difference(row):
        return caveat(row)
    spread = f" ({interval(row)})" if interval(row) else ""
    return (
        signed(row.difference)
        + spread
        + (f", {caveat(row)}" if row.verdict in ("within_gap", "unclear") else "")
    )
