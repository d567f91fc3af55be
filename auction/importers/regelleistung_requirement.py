"""The requirement of the real auctions: a row for each product and zone, with its limits."""

import numpy as np
import pandas as pd

AUCTION = ["start", "direction"]
CELL = [*AUCTION, "zone"]
_COLUMNS = ["start", "end", "direction", "zone", "block", "mw", "core_mw", "export_limit_mw"]
_EXPORT_SHARE, _LEAST_EXPORT_MW = 0.3, 100  # of a control block, in the FCR Cooperation


def from_tenders(tenders: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Countries that are listed as countries rather than as blocks share one control block."""
    rows = tenders.rename(
        columns={"demand": "mw", "core_portion": "core_mw", "export_limit": "export_limit_mw"}
    )
    rows = rows.fillna({"core_mw": 0, "export_limit_mw": np.inf})
    countries = rows[rows["level"] == "country"].sort_values("mw", ascending=False)
    is_whole = pd.MultiIndex.from_frame(rows[CELL]).isin(pd.MultiIndex.from_frame(countries[CELL]))
    blocks = rows[(rows["level"] == "block") & ~is_whole].assign(block="")
    if len(countries):
        # The largest member carries the block's export limit, which the auction pools.
        members = countries.groupby(AUCTION)
        stated = rows[(rows["level"] == "block") & is_whole].groupby(AUCTION)["export_limit_mw"].min()
        by_rule = np.maximum(
            np.floor(_EXPORT_SHARE * members["mw"].transform("sum") + 1e-9), _LEAST_EXPORT_MW
        )
        limit_mw = countries.join(stated.rename("stated"), on=AUCTION)["stated"].fillna(by_rule)
        countries = countries.assign(
            block=members["zone"].transform("first"),
            export_limit_mw=limit_mw.where(members.cumcount() == 0, 0),
        )
        notes.append(
            f"{' and '.join(sorted(countries['zone'].unique()))} are cleared as one control block. Unless "
            "the list states the block's export limit, it is taken as 30% of its demand, and at least 100 MW."
        )
    rows = pd.concat([blocks, countries], ignore_index=True)
    return rows.assign(core_mw=np.minimum(rows["core_mw"], rows["mw"]))[_COLUMNS]


def from_results(results: pd.DataFrame, bids: pd.DataFrame) -> pd.DataFrame:
    """Without a tender list: a zone priced above the others was at its core share, one below at its limit."""
    rows = _with_allocation(results.dropna(subset="demand").rename(columns={"demand": "mw"}), bids)
    cheaper, dearer = rows["price"] < rows["common_price"], rows["price"] > rows["common_price"]
    # No importer is at an export limit, unless it shares a block with an exporter.
    alike = rows.assign(surplus_mw=rows["allocated_mw"] - rows["mw"]).sort_values("mw", ascending=False)
    alike = alike.groupby([*AUCTION, "price"], dropna=False)
    pooled = cheaper & (alike["surplus_mw"].transform("min").sort_index() < 0)
    limit_mw = (rows["allocated_mw"] - rows["mw"]).mask(
        pooled, alike["surplus_mw"].transform("sum").where(alike.cumcount() == 0, 0)
    )
    return rows.assign(
        block=alike["zone"].transform("first").sort_index().where(pooled, ""),
        core_mw=np.minimum(rows["allocated_mw"], rows["mw"]).where(dearer, 0),
        export_limit_mw=limit_mw.clip(lower=0).where(cheaper, np.inf),
    )[_COLUMNS]


def cut_to_real_awards(requirement: pd.DataFrame, bids: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Lower the requirement where the real auction fell short of it, and count those auctions.

    The TSOs then paid the highest accepted bid and bought the rest elsewhere; we would price it at the cap.
    """
    rows = _with_allocation(requirement, bids)
    area = [*(rows[key] for key in AUCTION), rows["block"].where(rows["block"] != "", rows["zone"])]
    auction = area[:-1]

    def spread(short_mw: pd.Series, room_mw: pd.Series, group: list[pd.Series]) -> pd.Series:
        """Take each group's shortage from its rows in turn."""
        ahead_mw = room_mw.groupby(group).cumsum() - room_mw
        return (short_mw.groupby(group).transform("sum") - ahead_mw).clip(0, room_mw)

    below_core_mw = rows["core_mw"] - rows["allocated_mw"]
    core_cut_mw = spread(below_core_mw, below_core_mw.clip(lower=0), area)
    below_need_mw = rows["mw"] - core_cut_mw - rows["allocated_mw"]
    cut_mw = core_cut_mw + spread(below_need_mw, below_need_mw.clip(lower=0), auction)
    rows["mw"], rows["export_limit_mw"] = rows["mw"] - cut_mw, rows["export_limit_mw"] + cut_mw
    rows["core_mw"] = np.minimum(rows["core_mw"] - core_cut_mw, rows["mw"])
    return rows[_COLUMNS], len(rows.loc[cut_mw > 0, AUCTION].drop_duplicates())


def _with_allocation(rows: pd.DataFrame, bids: pd.DataFrame) -> pd.DataFrame:
    allocated_mw = bids["allocated_mw"].fillna(bids["mw"]).groupby([bids[key] for key in CELL]).sum()
    return rows.join(allocated_mw, on=CELL).fillna({"allocated_mw": 0}).reset_index(drop=True)
