"""A study's metrics, variants and differences as a reader sees them."""

import math
from typing import Any

from auction.report.blocks import number
from auction.report.wording import count, kind_name, words
from auction.study.axes import NAMED
from auction.study.metrics.names import MARKETS, family_of, unit_of
from auction.study.plan import Study

RULES = {
    "min_bid": "minimum bid",
    "bid_step": "bid step",
    "product_length": "product length",
    "other_rules": "other rules",
}
_SETTINGS = {
    "product": "product length",
    "min_bid": "minimum bid",
    "bid": "bid format",
    "payment": "payment rule",
}
_UNITS = {"mw": "MW", "mwh": "MWh", "kw": "kW", "kwh": "kWh"}
_DAYS_OF_ONE_SIGN = 6  # as many tosses of a coin fall alike once in 32 times
_CAVEATS = {
    "same": "no change",
    "within_gap": "smaller than the solver's gap",
    "one_sample": "one day, so no interval",
    "unclear": "may be chance",
    "not_in_baseline": "not in the baseline",
    "baseline": "baseline",
}


def key_title(key: str) -> str:
    """`markets.fcr.min_bid_mw` is "FCR minimum bid (MW)", and `bidders.buses.chargers` is "Chargers, buses"."""
    table, *parts = key.split(".")
    owner = parts.pop(0) if table in ("markets", "bidders") and parts[1:] else ""
    setting = "_".join(parts if owner else [table, *parts])
    stem, _, last = setting.rpartition("_")
    setting, its_unit = (stem, f" ({_UNITS[last]})") if last in _UNITS else (setting, "")
    setting = setting or ("energy" if last.endswith("h") else "power")
    text = _SETTINGS.get(setting, setting.replace("_", " "))
    if table == "markets" and owner:
        return f"{words(owner)} {text}{its_unit}"
    return words(text) + f", {owner}" * bool(owner) + its_unit


def label_of(metric: str, study: Study, with_unit: bool = False) -> str:
    family, _, about = metric.partition(".")
    market, _, rest = about.partition(".")
    parts = [words(market).replace("Day", "day"), rest] if market in MARKETS else [about]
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
    text = unit_of(metric, study.variants[0].settings.currency)
    return "of all sales" if text == "share" else text


def change_title(metric: str, study: Study) -> str:
    return f"{label_of(metric, study)}: change ({unit(metric, study)})"


def shows_level(metric: str, study: Study) -> bool:
    """A level that rests on a convention is shown only where there is no change to show."""
    return not (family_of(metric).level_is_arbitrary and study.variants[1:])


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
    calendar = study.variants[0].calendar
    dates, days = calendar.dates, round(sum(calendar.weights))
    span = dates[0] if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"
    seeds = f", {len(study.seeds)} seeds" if study.seeds[1:] else ""
    return f"{count(len(study.variants), 'variant')} on {count(days, 'day')} ({span}){seeds}."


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


def is_one_way(row: Any) -> bool:
    """Whether the direction is plain although the interval, which is symmetric, reaches past zero.

    So it is if no day differs the other way, and either many days differ or one side is zero throughout.
    """
    if row.verdict != "unclear" or min(row.days_higher, row.days_lower):
        return False
    from_nothing = min(abs(row.baseline_mean), abs(row.baseline_mean + row.difference)) < 1e-9
    return from_nothing or max(row.days_higher, row.days_lower) >= _DAYS_OF_ONE_SIGN


def is_doubtful(row: Any) -> bool:
    return row.verdict in ("unclear", "within_gap") and not is_one_way(row)


def interval(row: Any, lead: str = "") -> str:
    if not has_difference(row) or math.isnan(row.low) or is_one_way(row):
        return ""
    if row.high - row.low <= 1e-9 * abs(row.difference):
        return "alike on every day"
    return f"{lead}{signed(row.low, row.difference)} to {signed(row.high, row.difference)}"


def caveat(row: Any) -> str:
    if is_one_way(row):
        way, other = ("higher", "lower") if row.days_higher else ("lower", "higher")
        return f"{way} on {count(int(row.days_higher + row.days_lower), 'day')} and never {other}; size uncertain"
    return _CAVEATS.get(row.verdict, "")


def change(row: Any, in_lines: bool = False) -> str:
    if not has_difference(row):
        return caveat(row)
    space, comma = ("\n", "\n") if in_lines else (" ", ", ")
    bounds = interval(row).replace(" ", "\N{NO-BREAK SPACE}" if in_lines else " ")
    spread = f"{space}({bounds})" if bounds else ""
    return (
        signed(row.difference) + spread + (comma + caveat(row)) * (row.verdict in ("within_gap", "unclear"))
    )
