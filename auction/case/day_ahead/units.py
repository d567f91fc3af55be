"""The units file: a row for each unit, or for each of its cost steps."""

import numpy as np

from auction.case.day_ahead.periods import first_alike, flag_differences
from auction.files import CaseFiles, Column, FileRef, Table
from clearing.bids import DEFAULT_ZONE, UnitOffer
from clearing.errors import InputError

_AMOUNTS = ["min_mw", "start_cost", "ramp_up_mw_per_h", "ramp_down_mw_per_h", "start_mw", "stop_mw"]
_AMOUNTS += ["min_up_h", "min_down_h", "initial_mw", "initial_h"]
_SWITCHES = ["must_run", "initially_on"]
_YES, _NO = ("yes", "true", "1"), ("no", "false", "0")
COLUMNS = [
    Column("id", "text"),
    Column("max_mw", "number", minimum=0),
    Column("price", "number"),
    Column("bidder", "text", ""),
    Column("zone", "text", DEFAULT_ZONE),
    Column("fixed_cost_per_h", "number", np.nan),
    *(Column(name, "number", np.nan, minimum=0) for name in _AMOUNTS),
    *(Column(name, "text", "", choices=_YES + _NO) for name in _SWITCHES),
]


def read_units(ref: FileRef, files: CaseFiles) -> tuple[tuple[UnitOffer, ...], Table]:
    table = files.table(ref, COLUMNS)
    frame, numbers = table.frame, ["fixed_cost_per_h", *_AMOUNTS]
    first = first_alike(frame, ["id"])
    flag_differences(table, first, first >= 0, ["bidder", "zone", *numbers, *_SWITCHES], "unit")
    table.raise_faults()
    units = []
    for name, steps in frame.sort_values(["id", "max_mw"]).groupby("id"):
        head = steps.iloc[0]
        given = {column: float(head[column]) for column in numbers if not np.isnan(head[column])}
        on = head["initially_on"] in _YES if head["initially_on"] else given.get("initial_mw", 0) > 0
        if on:
            given.setdefault("initial_mw", given.get("min_mw", 0.0))
        try:
            units.append(
                UnitOffer(
                    id=name,
                    bidder=head["bidder"] or name,
                    zone=head["zone"],
                    step_ends_mw=tuple(steps["max_mw"].astype(float)),
                    step_prices=tuple(steps["price"].astype(float)),
                    must_run=head["must_run"] in _YES,
                    initially_on=on,
                    **given,
                )
            )
        except InputError as error:
            line = table.lines[steps.index.min()]
            table.faults += [
                f"{table.name}, line {line}: {fault} Correct its rows." for fault in error.faults
            ]
    table.raise_faults()
    return tuple(units), table
