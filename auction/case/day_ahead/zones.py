"""Checks that every bid is in a zone where it can trade, and finds the zones' outside prices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from auction.files import CaseFiles, Table, TimeSeries, listed, quoted
from clearing.arrays import Floats
from clearing.bids import DEFAULT_ZONE
from clearing.errors import InputError
from clearing.grid import TimeGrid
from clearing.network import Network


def check_zones(
    tables: Sequence[Table],
    bidder_zones: Mapping[str, str],
    network: Network | None,
    priced: set[str],
    files: CaseFiles,
) -> None:
    """A zone that nothing joins is an island.

    That is a fault where it looks like a slip of the pen, or where there is a network and the island cannot trade.
    """
    joined = (network.zones if network else set()) | priced
    in_files = {zone for table in tables for zone in table.frame["zone"].unique()}
    spelling = {zone.casefold(): zone for zone in [*sorted(in_files), *sorted(joined)]}
    faults, company = [], Counter(bidder_zones.values())
    stranded = ({DEFAULT_ZONE} | (_one_sided(tables) - set(company))) - joined if network else set()
    for table in tables:
        zone = table.frame["zone"]
        slips = {name for name in zone.unique() if name not in joined and spelling[name.casefold()] != name}
        slips |= stranded
        _flag_zones(table, slips, (joined or in_files) - slips)
        faults += table.faults
    known_zones = joined | in_files
    for bidder, name in bidder_zones.items():
        slip = company[name] == 1 or name == DEFAULT_ZONE or name.casefold() in spelling
        if known_zones and name not in known_zones and slip:
            faults.append(
                f"bidders.{bidder}.zone: no order or link is in {quoted(name)}. "
                f"Choose from: {listed(sorted(known_zones))}."
            )
    if faults:
        raise InputError(*faults)
    zones = in_files | set(company) | joined
    if len(zones) > 1 and (islands := zones - joined):
        files.warn(f"No link or line reaches {listed(sorted(islands))}, so each clears on its own.")
    if network and (ends := _dead_ends(network) - in_files - set(company) - priced):
        files.warn(
            f"Among the links, {listed(sorted(ends))} has no bid and leads nowhere. Check its spelling."
        )


def _one_sided(tables: Sequence[Table]) -> set[str]:
    """The zones that have only buyers or only sellers, and so can trade only with others. Units sell."""
    sides: dict[str, set[str]] = {"buy": set(), "sell": set()}
    for frame in (table.frame for table in tables):
        for side, zones in sides.items():
            zones.update(frame["zone"][frame.get("side", pd.Series("sell", frame.index)) == side].unique())
    return sides["buy"] ^ sides["sell"]


def _dead_ends(network: Network) -> set[str]:
    """Where a link ends that no other continues. Grids have many lines like that, so those do not count."""
    pairs = list(zip(network.origins, network.destinations, strict=True))
    borders = Counter(zone for border in set(map(frozenset, pairs)) for zone in border)
    links = compress(pairs, np.isnan(network.reactance))
    return {zone for link in links for zone in link if borders[zone] == 1}


def _flag_zones(table: Table, slips: set[str], known: set[str]) -> None:
    zone = table.frame["zone"]
    table.flag(
        zone.isin(slips),
        lambda row: f"the zone {quoted(zone.iloc[row])} is not known. Choose from: {listed(sorted(known))}.",
        "zone",
    )


def outside_prices(
    series: TimeSeries, zones: set[str], network: Network | None, span: TimeGrid
) -> dict[str, Floats]:
    """A file of one zone prices every zone. On a network, a file that names zones prices only those."""
    zones = (zones | (network.zones if network else set())) or set(series.zones or [DEFAULT_ZONE])
    held = {zone.casefold() for zone in series.zones}
    named = {zone for zone in zones if zone.casefold() in held}
    if len(held) <= 1 and not (named and network):
        return dict.fromkeys(sorted(zones), series.on(span))
    wanted = named if network and named else zones
    return {zone: series.on(span, None if zone == DEFAULT_ZONE else zone) for zone in sorted(wanted)}
