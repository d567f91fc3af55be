"""Price-volume bids of 5, 50 and 500 cars by every method, on the sessions and scenarios of B-FELSA.

As in Romero et al. (2021): quarter-hour products, one price each, no V2G, no energy duration, and 60 USD per
MWh of unmet demand. Plans see 30 of the 52 scenarios.
"""

import argparse
import resource
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from auction.case.bidders.loaded import Source
from auction.case.bidders.sessions import session_timetable
from auction.files import CaseFiles, ReadOptions
from auction.importers.bfelsa import read_fleet, read_market
from benchmarks import DATA
from bidders.ev import EvFleetSettings
from bidders.ev.evaluation import evaluate
from bidders.ev.fixed_prices import FixedPrices
from bidders.ev.horizon import car_cells, duties_of, joined, products_of, scenarios_of
from bidders.ev.methods import make_plan
from bidders.ev.model import FleetModel
from bidders.ev.plan import Plan, lowest_bids
from bidders.ev.problem import Problem, Scenarios
from bidders.ev.reduction import representative
from bidders.ev.settings import Method
from clearing.grid import TimeGrid
from clearing.reserve import ReserveRules
from clearing.settings import SolverSettings

FLEETS = {"5EVtight": 0.01, "5EVregular": 0.01, "50EVs": 0.1, "500EVs": 1.0}  # and their minimum bids in MW
PAPER_METHODS: tuple[Method, ...] = ("sdir", "ddir", "slr", "sgr", "svb")
HEADINGS = (
    "Fleet | Minimum, MW | Method | Limit, s | Time, s | Finished | Cost, 30 seen | Gap | Cost, all 52 | "
    "Saving, all 52 | With overflow, all 52 | Cost, 22 unseen | Unmet, all 52 | Unmet, unseen | Overflow, unseen"
)
SOLVER, QUANTITIES = SolverSettings(), ("capacity_price", "activation", "energy_price")


def paper_problem(folder: Path, fleet: str, day: int = 0) -> tuple[Problem, Scenarios]:
    """The problem, and the scenarios that it does not see. The sessions are moved by `day` market days."""
    sessions = read_fleet(folder / f"dundee_{fleet}.ini")
    sessions[["arrival", "departure"]] += pd.Timedelta(days=day)
    grid = TimeGrid.regular(sessions["arrival"].min().floor("h"), sessions["departure"].max().ceil("h"), 15)
    rows, prices = read_market(
        {path.name: path for path in (folder / "ercot").iterdir()}, grid.start, grid.end
    )
    source = Source("ev", CaseFiles(folder, str(grid.start.tz), ReadOptions()), grid, [grid])
    edges, rules = grid.edge_minutes, ReserveRules(product="15min", min_bid_mw=FLEETS[fleet])
    cells = car_cells(
        session_timetable(sessions, source, 0.9, (0, 1)), edges, prices["price"].to_numpy().repeat(60), False
    )
    draws = {
        ("afrr", str(way)): np.array(
            [own.pivot(index="scenario", columns="start", values=name) for name in QUANTITIES]
        ).repeat(15, axis=-1)
        for way, own in rows.groupby("direction")
    }
    products = joined([products_of(service, rules, EvFleetSettings(type=""), edges) for service in draws])
    products = replace(products, sustained_hours=np.zeros(len(products)))
    duties = duties_of(products, edges)
    scenarios = scenarios_of(draws, products, duties, edges)
    seen = representative(scenarios, 30)
    return Problem(cells, edges, products, duties, scenarios[seen], 0.9, 60), scenarios[~seen]


def fixed_price_plan(problem: Problem) -> Plan:
    """The yardstick of speed: one LP, with no minimum and prices that always clear."""
    free = problem.without_minimum()
    exact = FixedPrices(FleetModel(free, lowest_bids(free)), SOLVER)
    exact.settle(*exact.limits_of(~exact.model.bids.sold))
    return exact.plan()


def compare(
    fleet: str, problem: Problem, unseen: Scenarios, limits: dict[Method, float], effort: float
) -> str:
    """Print a row for each method, and return a sentence on the search."""
    any_prices = np.full(len(problem.products), len(problem.scenarios))
    no_rules = replace(problem, products=replace(problem.without_minimum().products, most_prices=any_prices))
    need_kwh, costs, seconds, plans = problem.cells.forgivable_kwh.sum(), {}, {}, {}
    for method, limit in {"day_ahead_only": None, "fixed": None, "search": None, **limits}.items():
        settings, started = (
            EvFleetSettings(type="", time_limit_s=limit or 1, effort=effort),
            time.perf_counter(),
        )
        ruled = method not in ("fixed", "each_alone")
        plan = (
            fixed_price_plan(problem)
            if method == "fixed"
            else make_plan(method, problem if ruled else no_rules, settings, SOLVER)
        )  # type: ignore[arg-type]
        seconds[method], plans[method] = time.perf_counter() - started, plan
        if method == "search":
            peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        seen, others = evaluate(problem, plan, problem.scenarios), evaluate(problem, plan, unseen)
        every, cost = pd.concat([seen, others]).mean(), seen["cost"].mean()
        costs[method] = every["cost"]
        bound = max(plan.bound, plans["search"].bound) if ruled and "search" in plans else np.nan
        cells = [
            f"{fleet} | {FLEETS[fleet] if ruled else 'none'} | {'fixed-price LP' if method == 'fixed' else method}",
            f"{limit or ''} | {seconds[method]:.2f} | {'yes' if plan.finished else 'no'}",
            f"{cost:.3f} | {'' if np.isnan(bound) else f'{cost - bound:.3f}'} | {every['cost']:.3f}",
            f"{1 - every['cost'] / costs['day_ahead_only']:.1%}",
            f"{every['cost'] + problem.unmet_penalty * every['overflow_kwh'] / 1000:.3f}",
            f"{others['cost'].mean():.3f}",
            *(
                f"{kwh / need_kwh:.1%}"
                for kwh in (every["unmet_kwh"], others["unmet_kwh"].mean(), others["overflow_kwh"].mean())
            ),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    ratio = seconds["search"] / seconds["fixed"]
    return f"{fleet}: the search took {ratio:.1f} times the fixed-price LP; peak memory by then {peak_gb:.2f} GB."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=list(FLEETS))
    parser.add_argument(
        "--seconds",
        nargs=3,
        type=float,
        default=[5, 10, 35],
        metavar=("FIVE", "FIFTY", "MANY"),
        help="each method's time limit for 5, 50 and 500 cars",
    )
    parser.add_argument(
        "--sdir-seconds",
        nargs=3,
        type=float,
        default=[40, 20, 0],
        metavar=("FIVE", "FIFTY", "MANY"),
        help="SDIR's own; 0 leaves it out",
    )
    parser.add_argument("--effort", type=float, default=1, help="of the search")
    parser.add_argument("--day", type=int, choices=range(4), default=0, help="the market day")
    options = parser.parse_args()
    folder = DATA / "ev"
    if not folder.is_dir():
        parser.error(f"{folder} is absent; set FLEETCLEAR_DATA")
    print(f"| {HEADINGS} |\n|---|--:|---|--:|--:|---|{'--:|' * 9}")
    remarks = []
    for fleet in options.fleets:
        size = round(np.log10(FLEETS[fleet])) + 2
        limits = dict.fromkeys(PAPER_METHODS, options.seconds[size]) | {"sdir": options.sdir_seconds[size]}
        limits["each_alone"] = options.seconds[size] * (size < 2)
        remarks += [f"{fleet}: {method} was not run." for method, limit in limits.items() if not limit]
        chosen = {method: limit for method, limit in limits.items() if limit}
        remarks.append(compare(fleet, *paper_problem(folder, fleet, options.day), chosen, options.effort))
    print(
        "\nCosts and gaps are in USD, with the penalty. Savings are against day-ahead only. Unmet demand and overflow "
        "are shares of the demand. DDIR may overfill batteries on the scenarios seen, and undercut the bound. "
        '"With overflow" also charges the penalty for energy that the batteries could not have taken.\n'
    )
    print("\n".join(f"- {remark}" for remark in remarks))


if __name__ == "__main__":
    main()
