"""A month of real FCR and of real aFRR auctions, against one plain linopy model an auction.

Each month has a process of its own. Times are CPU seconds and leave out reading; the peak memory includes it.
"""

import logging
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import in_new_process, peak_mb, print_headings, print_row, real_files
from clearing.audit.reserve import audit_reserve
from clearing.reserve import clear_reserve
from tests.auction.real_reserves import AFRR_MONTH, FCR_MONTH, imported_market

MONTHS = {"FCR, January 2022": FCR_MONTH, "aFRR, January 2024": AFRR_MONTH}


def plain_cost(bids: pd.DataFrame, need: pd.DataFrame) -> float:
    """The textbook model of one auction. It has fewer rules than ours, and finds no prices."""
    import linopy
    import xarray as xr

    bids, need = bids.reset_index(drop=True).rename_axis("bid"), need.set_index("zone")
    in_zone = xr.DataArray(
        1.0 * (bids["zone"].to_numpy() == need.index.to_numpy()[:, None]), [need.index, bids.index]
    )
    model = linopy.Model()
    awarded = model.add_variables(0, bids["mw"], name="awarded")
    if len(whole := bids[bids["min_mw"] > 0]):
        accepted = model.add_variables(coords=[whole.index], binary=True, name="accepted")
        model.add_constraints(awarded.sel(bid=whole.index) - accepted * whole["mw"] == 0)
    held = (awarded * in_zone).sum("bid")
    counted = model.add_variables(0, need["mw"] + need["export_limit_mw"], name="counted")
    model.add_constraints(held - counted >= 0)
    model.add_constraints(held >= need["core_mw"])
    model.add_constraints(counted.sum() >= need["mw"].sum())
    model.add_objective((awarded * bids["price"]).sum())
    model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=1e-9)
    return model.objective.value


def measure(paths: list[Path]) -> dict[str, str]:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS greets on standard output
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        inputs, _ = imported_market(paths, Path(folder))
    began = time.process_time()
    result = clear_reserve(inputs.bids, inputs.market)
    clearing_s = time.process_time() - began
    violations = audit_reserve(result)
    audit_s = time.process_time() - began - clearing_s
    megabytes = peak_mb()

    keys = ["period", "direction"]
    needs = inputs.market.requirement.table.groupby(keys)
    auctions = [(bids, needs.get_group(key)) for key, bids in inputs.bids.table.groupby(keys)]
    plain_cost(*auctions[0])  # imports linopy, which is not timed
    began = time.process_time()
    plain = np.array([plain_cost(*auction) for auction in auctions])
    plain_s = time.process_time() - began

    ours = result.awards.eval("awarded_mw * bid_price").groupby([result.awards[key] for key in keys]).sum()
    prices = result.prices.assign(start=inputs.market.grid.starts[result.prices["period"]])
    both = prices.merge(inputs.published, on=["zone", "direction", "start"])
    exact = ((both["price_x"] - both["price_y"]).abs() < 1e-6).groupby([both[key] for key in keys]).all()
    return {
        "Bids": f"{len(inputs.bids):,}",
        "Auctions": f"{len(auctions)}",
        "Published prices in every zone": f"{exact.sum()}",
        "Same cost as plain": f"{np.isclose(ours, plain, rtol=1e-7).sum()}",
        "Audit findings": f"{len(violations)}",
        "fleetclear (s)": f"{clearing_s:.2f}",
        "Audit (s)": f"{audit_s:.2f}",
        "Plain linopy (s)": f"{plain_s:.1f}",
        "Ratio": f"{plain_s / clearing_s:.0f}",
        "Peak memory (MB)": f"{megabytes:.0f}",
    }


def main() -> None:
    folder = real_files("regelleistung")
    rows = {
        month: in_new_process(measure, [folder / name for name in names]) for month, names in MONTHS.items()
    }
    print_headings("", *rows)
    for name in next(iter(rows.values())):
        print_row(name, *(row[name] for row in rows.values()))
    print("\nThe plain model may cut a divisible bid for a dearer one, which the FCR Cooperation forbids.")


if __name__ == "__main__":
    main()
