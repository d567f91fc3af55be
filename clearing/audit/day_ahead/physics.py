"""Balance in every zone, flows, and how prices relate to them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from clearing.arrays import Flags, Floats
from clearing.audit.day_ahead.evidence import MW, PRICE, Evidence, Violations, worst


def check_balance(seen: Evidence) -> Violations:
    off_mw = seen.zone_surplus_mw * ~seen.is_outside[:, None]
    yield from worst(
        "balance",
        abs(off_mw) - 10 * MW,
        lambda node: f"supply less demand is {off_mw.flat[node]:.6g} MW in {seen.node_name(node)}",
    )
    yield from worst(
        "volume",
        np.maximum(-seen.mw, seen.mw - seen.offered_mw) - MW,
        lambda row: f"{seen.name(row)} got {seen.mw[row]:.6g} MW of {seen.offered_mw[row]:.6g} MW",
    )


def check_network(seen: Evidence) -> Violations:
    network, flow = seen.market.network, seen.flow_mw
    if not network:
        return

    def name(index: int) -> str:
        branch, period = divmod(index, seen.grid.size)
        ends = f"from {network.origins[branch]} to {network.destinations[branch]}"
        return f"the flow of {flow.flat[index]:.6g} MW {ends} at {seen.grid.label(period)}"

    beyond = np.maximum(network.min_mw - flow, flow - network.max_mw)
    yield from worst("flow_limit", beyond - MW, lambda at: f"{name(at)} lies beyond its limit")
    line = network.is_line
    if line.any():
        off_mw = np.zeros(flow.shape)
        off_mw[line] = _loop_flow_mw(seen, line, network.reactance[line])
        yield from worst(
            "power_flow", abs(off_mw) - 100 * MW, lambda at: f"{name(at)} fits no voltage angles"
        )
    if seen.prices_bind:
        spread = (seen.zone_prices[seen.destination] - seen.zone_prices[seen.origin]) * ~line[:, None]
        unused = np.maximum(spread * (flow < network.max_mw - MW), -spread * (flow > network.min_mw + MW))
        yield from worst(
            "congestion", unused - PRICE, lambda at: f"{name(at)} leaves a price difference unused"
        )


def _loop_flow_mw(seen: Evidence, line: Flags, reactance: Floats) -> Floats:
    """What no angles explain of the lines' flows, as MW on a typical line."""
    count, zones = len(reactance), len(seen.zones)
    ends = np.append(seen.origin[line], seen.destination[line])
    incidence = sparse.csc_array(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends)), (count, zones)
    )
    laplacian = incidence.T @ incidence
    grounded = np.zeros(zones)
    grounded[np.unique(connected_components(laplacian)[1], return_index=True)[1]] = 1
    drop = reactance[:, None] * seen.flow_mw[line]
    angle = splu(sparse.csc_array(laplacian + sparse.diags_array(grounded))).solve(incidence.T @ drop)
    return (drop - incidence @ angle) / (abs(reactance).mean() or 1)


def check_prices(seen: Evidence) -> Violations:
    market, prices = seen.market, seen.zone_prices
    off = np.zeros(prices.shape)
    for zone, outside in (market.outside_prices or {}).items():
        off[seen.zones.index(zone)] = abs(prices[seen.zones.index(zone)] - outside)
    yield from worst(
        "outside_price", off - PRICE, lambda at: f"{seen.node_name(at)} is not at the outside price"
    )
    # Lines, ramps, losses and a block that is cut can tie a price to a multiple of others, and so carry it
    # past every bid. Only `ip` lets such a block do so.
    sells = any(rows is not None for *_, rows in seen.storage_rows)
    has_lines = market.network and market.network.is_line.any()
    if has_lines or seen.unit_rows or sells or (len(seen.heads) and seen.rules.pricing == "ip"):
        return
    passed_on = prices[seen.is_outside]  # by links, whatever the limits are
    highest, lowest = passed_on.max(0, initial=market.price_cap), passed_on.min(0, initial=market.price_floor)
    beyond = np.maximum(prices - highest, lowest - prices)
    yield from worst(
        "price_limit",
        beyond - PRICE,
        lambda at: f"the price in {seen.node_name(at)} is {prices.flat[at]:.6g}",
    )
