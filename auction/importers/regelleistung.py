"""Turns the FCR and aFRR lists of regelleistung.net, as downloaded, into a case."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from auction.files import Listing, read_listings
from auction.importers.imported import ImportedCase
from auction.importers.regelleistung_requirement import (
    AUCTION,
    CELL,
    cut_to_real_awards,
    from_results,
    from_tenders,
)
from auction.presets import load_preset
from clearing.errors import InputError

_PRESETS = {"fcr": "fcr_cooperation", "afrr": "german_afrr"}
_KINDS = {"bids": "bid list", "tenders": "tender list", "results": "result overview"}
_PRODUCT = ["start", "end", "direction", "zone"]


def convert(paths: list[Path]) -> ImportedCase:
    """The case covers the products of the bid lists. Files are told apart by their headers."""
    listings = [
        listing
        for path in sorted({Path(path).resolve() for path in paths})
        for listing in read_listings(path)
    ]
    case = ImportedCase(
        {"title": "Reserve auctions of regelleistung.net", "currency": "EUR", "time": {}, "markets": {}}, {}
    )
    for market in _PRESETS:
        bids, tenders, results = (_merged(listings, kind, market, case.notes) for kind in _KINDS)
        if bids is not None:
            _add_market(case, market, bids, tenders, results)
        elif tenders is not None or results is not None:
            case.notes.append(f"The {market} files are left out, as there is no bid list for that market.")
    if not case.tables:
        raise InputError(
            "None of the files is a bid list. Add RESULT_LIST_ANONYM_CAPACITY_MARKET_... to them."
        )
    start, end = (pd.concat(table[edge] for table in case.tables.values()) for edge in ("start", "end"))
    case.settings["time"] |= {"start": f"{start.min():%Y-%m-%d %H:%M}", "end": f"{end.max():%Y-%m-%d %H:%M}"}
    case.settings["time"]["timezone"] = str(start.dt.tz)
    return case


def _merged(listings: list[Listing], kind: str, market: str, notes: list[str]) -> pd.DataFrame | None:
    """All rows of one kind. Where downloads overlap they must agree, and count once."""
    by_source: dict[str, list[pd.DataFrame]] = {}
    for listing in listings:
        if listing.kind == kind and len(rows := listing.rows[listing.rows["market"] == market]):
            by_source.setdefault(listing.source, []).append(rows)
    merged, keys = None, [*CELL, "round"]
    for source, parts in by_source.items():
        rows = pd.concat(parts, ignore_index=True)
        if merged is not None:
            old, new = (pd.MultiIndex.from_frame(table[keys]) for table in (merged, rows))
            before, again = merged[old.isin(new)], rows[new.isin(old)]
            if len(again) and not _sorted(before).equals(_sorted(again)):
                raise InputError(
                    f"{source}: covers products from {again['start'].min():%Y-%m-%d %H:%M} that another "
                    f"{_KINDS[kind]} has with other values. Give only one of them."
                )
            if len(again):
                notes.append(f"{source}: {len(again):,} entries are also in another file, and count once.")
            rows = pd.concat([merged, rows[~new.isin(old)]], ignore_index=True)
        merged = rows
    return merged


def _sorted(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(list(rows.columns)).reset_index(drop=True)


def _add_market(
    case: ImportedCase,
    market: str,
    bids: pd.DataFrame,
    tenders: pd.DataFrame | None,
    results: pd.DataFrame | None,
) -> None:
    notes: list[str] = []
    bids = _first_round(bids, tenders, results, notes)
    auctions = bids[AUCTION].drop_duplicates()
    tenders, results = (
        None if rows is None else rows[rows["round"] == 1].merge(auctions, on=AUCTION)
        for rows in (tenders, results)
    )
    tables = {"bids": _bid_table(bids), "requirement": _requirement(market, bids, tenders, results, notes)}
    if results is not None and results["price"].notna().any():
        tables["published_prices"] = results.dropna(subset="price").sort_values(CELL)[[*_PRODUCT, "price"]]
    elif results is not None:
        notes.append("the result overview has none of the bid list's products, so no prices are compared.")
    settings = {"preset": _PRESETS[market]} | _rules(market, bids, notes)
    if not (bids["allocated_mw"] == 0).any():
        settings["awarded_bids_only"] = True
        notes.append(
            "the list holds awarded bids only. A rule that removes bids, or a larger requirement, leaves "
            "a gap that really had bids in it, so shortages and prices are then overstated."
        )
    for key, table in tables.items():
        settings[key] = f"{market}_{key}.csv"
        case.tables[settings[key]] = table.reset_index(drop=True)
    case.settings["markets"][market] = settings
    notes.append("the bids are anonymous, so each country's count as those of one bidder.")
    notes.append("prices are per MW and hour; those published per product are divided by its hours.")
    case.notes.extend(f"{market}: {note}" for note in notes)


def _first_round(
    bids: pd.DataFrame, tenders: pd.DataFrame | None, results: pd.DataFrame | None, notes: list[str]
) -> pd.DataFrame:
    """The bid list names no round. A second round's bids show by their other settlement price."""
    later = bids["round"] > 1
    repeated = [rows.loc[rows["round"] > 1, AUCTION] for rows in (tenders, results) if rows is not None]
    repeats = (
        pd.concat([bids.loc[later, AUCTION], *repeated])
        .drop_duplicates()
        .merge(bids[AUCTION].drop_duplicates())
    )
    if repeats.empty:
        return bids
    by_price = bids.groupby([*CELL, "settlement_price"], as_index=False)["allocated_mw"].sum()
    first = by_price.sort_values("allocated_mw", kind="stable").groupby(CELL)["settlement_price"].last()
    if results is not None:
        first = results[results["round"] == 1].groupby(CELL)["price"].first().combine_first(first)
    first_price = bids.join(first.rename("first_price"), on=CELL)["first_price"]
    in_repeat = pd.MultiIndex.from_frame(bids[AUCTION]).isin(pd.MultiIndex.from_frame(repeats))
    later |= in_repeat & ((bids["settlement_price"] - first_price).abs() > 1e-6)
    notes.append(
        f"{len(repeats):,} products had a second tender round, which is left out with the "
        f"{later.sum():,} bids that could be told to belong to it."
    )
    return bids[~later]


def _bid_table(bids: pd.DataFrame) -> pd.DataFrame:
    """Ids decide ties. The list has no time stamps, but a bid that was cut came after its equals."""
    bids = bids.assign(cut=bids["allocated_mw"] < bids["mw"]).sort_values([*AUCTION, "cut"], kind="stable")
    numbers = pd.Series(np.arange(1, len(bids) + 1), bids.index).astype("str").str.zfill(len(str(len(bids))))
    bids = bids.assign(id="b" + numbers, bidder="providers_" + bids["zone"])
    return bids[["id", *_PRODUCT, "bidder", "price", "mw", "min_mw"]]


def _requirement(
    market: str,
    bids: pd.DataFrame,
    tenders: pd.DataFrame | None,
    results: pd.DataFrame | None,
    notes: list[str],
) -> pd.DataFrame:
    if tenders is None and results is not None and results["demand"].notna().any():
        requirement = from_results(results, bids)
        notes.append(
            "without a tender list, the demand is the overview's, and core shares and export limits are "
            "inferred from its prices. Agreement with those prices is then no independent check."
        )
    else:
        requirement = bids[:0] if tenders is None else from_tenders(tenders, notes)
    auctions = bids[AUCTION].drop_duplicates()
    lacking = auctions[
        ~pd.MultiIndex.from_frame(auctions).isin(pd.MultiIndex.from_frame(requirement[AUCTION]))
    ]
    if len(lacking):
        raise InputError(
            f"{market}: no demand is given for {len(lacking):,} of the {len(auctions):,} auctions, "
            f"from {lacking['start'].min():%Y-%m-%d %H:%M} on. Add the LIST_OF_TENDERS for those days."
        )
    requirement, short = cut_to_real_awards(requirement, bids)
    if short:
        notes.append(
            f"in {short:,} auctions the list's awards fall short of the demand, which is lowered to match. "
            "Either the real auction was short, or the list lacks some countries."
        )
    return requirement.replace(np.inf, np.nan).sort_values(CELL)


def _rules(market: str, bids: pd.DataFrame, notes: list[str]) -> dict[str, Any]:
    """Where the list shows that other rules held than the preset's, the list wins."""
    preset, mw = load_preset(_PRESETS[market]).values[market], bids.loc[bids["mw"] > 0, "mw"]
    lengths = bids["clock_hours"].unique()
    hours = int(np.gcd.reduce(lengths))
    if len(lengths) > 1:
        notes.append(
            f"products differ in length, so the longer ones are cleared in equal parts of {hours} hours."
        )
    seen = {
        "min_bid_mw": min(preset["min_bid_mw"], float(mw.min())),
        "bid_step_mw": 0 if (mw % preset["bid_step_mw"]).any() else preset["bid_step_mw"],
        "max_indivisible_mw": max(preset["max_indivisible_mw"], float(bids["min_mw"].max())),
        # Leaving one MW unmet must cost more than taking a whole indivisible bid for it.
        "price_cap": max(preset["price_cap"], float((bids["price"] * (bids["min_mw"] + 1)).max())),
    }
    changed = {key: value for key, value in seen.items() if value != preset[key]}
    notes.extend(
        f"{key} is set to {value:g}, as the list has bids that need it." for key, value in changed.items()
    )
    return {"product": f"{hours}h"} | changed
