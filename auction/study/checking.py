"""Loads each variant with its files, so that a fault is found before anything is solved."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing

import pandas as pd

from auction.case.loading import Case
from auction.study.cargo import Depot
from auction.study.plan import Study, Variant
from auction.study.reach import days_beyond_tables
from clearing.errors import InputError
from clearing.grid import MINUTES_PER_DAY, parse_minutes


def check_variants(study: Study) -> tuple[str, ...]:
    """Load each variant. A fault that all variants share is told once."""
    faults: dict[str, list[Variant]] = {}
    warnings: list[str] = []
    caps: dict[str, set[float]] = defaultdict(set)
    with closing(Depot(study.blobs)) as depot:
        for variant in study.variants:
            try:
                case = _load(study, variant, depot)
                warnings += [*case.warnings, *_cut_products(variant)]
                for market, cap in _price_caps(case):
                    caps[market].add(cap)
            except InputError as error:
                for fault in error.faults:
                    faults.setdefault(fault, []).append(variant)
    if faults:
        everyone = len(study.variants)
        raise InputError(
            *(text if len(who) >= everyone else f"with {who[0].name}: {text}" for text, who in faults.items())
        )
    warnings += [
        f"markets.{market}.price_cap: differs between variants. Welfare counts demand without a price, and unmet "
        "reserve, at the cap, so a difference in welfare or surplus may be a mere change of that valuation."
        for market, each in caps.items()
        if len(each) > 1
    ]
    return tuple(dict.fromkeys(warnings))


def _load(study: Study, variant: Variant, depot: Depot) -> Case:
    """Of independent days: the first, the last, and the first for which a time series has a gap."""
    first, *others = variant.calendar.spans
    with study.job(variant, study.seeds[0], first).loaded(depot) as (case, files):
        if faults := list(days_beyond_tables(variant, files.tables_read)):
            raise InputError(*faults)
        doubtful = set(others[-1:])
        for series in set(files.series_read):
            gaps = (day for day in others if not series.covers(*map(pd.Timestamp, (day.start, day.end))))
            doubtful.add(next(gaps, first))
    for span in sorted(doubtful - {first}, key=lambda span: span.start):
        with study.job(variant, study.seeds[0], span).loaded(depot):
            pass
    return case


def _price_caps(case: Case) -> Iterator[tuple[str, float]]:
    yield from ((name, market.price_cap) for name, market in case.settings.markets.reserves.items())
    if case.day_ahead:
        yield "day_ahead", case.day_ahead.market.price_cap


def _cut_products(variant: Variant) -> Iterator[str]:
    for name, market in variant.settings.markets.reserves.items():
        if variant.calendar.spans[1:] and parse_minutes(market.product) > MINUTES_PER_DAY:
            yield (
                f"markets.{name}.product: independent days cut a product of {market.product} down to one day. "
                "Set study.carry_over = true."
            )
