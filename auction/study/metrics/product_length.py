"""Reserve that a product's length shuts out, which only a comparison of variants can show."""

from collections import defaultdict
from typing import Any

import pandas as pd

from auction.study.cargo import digest_of
from auction.study.metrics.names import RESERVES
from auction.study.plan import Variant
from clearing.grid import parse_minutes

_FOLLOW_THE_PRODUCT = ("product", "bids", "requirement")


def with_product_length(variants: list[Variant], values: pd.DataFrame) -> pd.DataFrame:
    """Add what the simulated bidders have under the shortest product, less what they have under a variant's own.

    `values` are by variant, seed and day. A variant is set against those that differ from it in products
    alone, and has no such metric where there is none. The market's total takes it in only if all variants have it.
    """
    alike = defaultdict(list)
    for at, variant in enumerate(variants):
        alike[digest_of(_apart_from_products(variant))].append(at)
    for market in RESERVES:
        if (name := f"available_mw_hours.{market}") not in values:
            continue
        available = {at: each.droplevel("variant") for at, each in values[name].dropna().groupby("variant")}
        lost = {}
        for group in alike.values():
            for at in available.keys() & group:
                shortest = _shortest(market, variants[at], {other: variants[other] for other in group})
                if shortest in available:
                    lost[at] = available[shortest] - available[at]
        if lost:
            total, by_length = (
                f"shut_out_mw_hours.{market}",
                pd.concat(lost, names=["variant"]).reindex(values.index),
            )
            values = values.assign(**{f"{total}.product_length": by_length})
            if by_length[values[total].notna()].notna().all():
                values[total] += by_length
    return values


def _shortest(market: str, own: Variant, group: dict[int, Variant]) -> int | None:
    minutes = {
        at: parse_minutes(each.settings.markets.reserves[market].product) for at, each in group.items()
    }
    unlike = {
        at: sum(own.labels[key] != label for key, label in each.labels.items()) for at, each in group.items()
    }
    return min(group, key=lambda at: (minutes[at], unlike[at])) if len(set(minutes.values())) > 1 else None


def _apart_from_products(variant: Variant) -> dict[str, Any]:
    content = variant.settings.model_dump(exclude={"title", "notes"})
    for name in variant.settings.markets.reserves:
        for key in _FOLLOW_THE_PRODUCT:
            del content["markets"][name][key]
    return content
