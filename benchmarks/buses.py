"""Bus fleets: against the paper's models as printed, at ten and a hundred times the size, and over a real year.

python -m benchmarks.buses [literal] [scale] [year]
"""

import sys
import time
import tomllib
import warnings

import numpy as np
import pandas as pd

import auction
from auction.bundled_cases import find_case
from benchmarks import literal_buses
from benchmarks.measuring import in_new_process, peak_mb, print_headings, print_row, real_files

PJM = "prices/pjm_rto_2025.csv"
CAMPUS = tomllib.loads(find_case("campus").read_text(encoding="utf-8"))["bidders"]


def timed_run(overrides: dict) -> tuple[float, float, dict]:
    """Seconds from the loaded case to the audited result, without imports; peak MB; the summary."""
    import linopy

    import auction.simulation

    linopy.Model()  # its first model loads the solvers
    case = auction.load_case("campus", overrides)
    started = time.perf_counter()
    summary = auction.run(case).summary
    return time.perf_counter() - started, peak_mb(), summary


def pjm_days() -> pd.DataFrame:
    """By date: the twelve prices from 07:00, read without the product's reader."""
    table = pd.read_csv(real_files(PJM))
    local = pd.to_datetime(table["datetime_beginning_ept"], format="%m/%d/%Y %I:%M:%S %p")
    table = table[local.dt.hour.between(7, 18)].assign(date=local.dt.strftime("%Y-%m-%d"), hour=local.dt.hour)
    return table.pivot(index="date", columns="hour", values="total_lmp_da")


def on_day(date: str, bid: str) -> dict:
    """The campus fleet alone, as a price taker."""
    times = {"time.start": f"{date} 07:00", "time.end": f"{date} 19:00"}
    return {
        **times,
        "markets.day_ahead.prices": real_files(PJM),
        "bidders": {"campus": CAMPUS["campus"] | {"bid": bid}},
    }


def literal() -> None:
    prices, buses = pjm_days().loc["2025-01-15"].to_numpy(), literal_buses.campus()
    literal_buses.least_cost(buses, prices)  # imports
    literal_s = {}
    for name, whole_minutes in (("as printed", True), ("with P_max as an LP", False)):
        started = time.perf_counter()
        soc_min = literal_buses.lowest_charge(buses)
        most = np.array([literal_buses.most_energy(buses, period, whole_minutes) for period in range(12)])
        literal_buses.disaggregate(buses, literal_buses.auction(buses, soc_min, most, prices))
        literal_s[name] = time.perf_counter() - started
    print_headings(
        "Bid, clear and disaggregate", "Seconds", *(f"Times faster than {name}" for name in literal_s)
    )
    for name, seconds in literal_s.items():
        print_row(f"The paper's models in linopy, {name}", f"{seconds:.1f}", "", "")
    runs = {f'`bid = "{bid}"`, the same prices': on_day("2025-01-15", bid) for bid in ("published", "exact")}
    for name, overrides in (runs | {"`campus` as bundled": {}}).items():
        seconds = np.median([in_new_process(timed_run, overrides)[0] for _ in range(3)])
        print_row(name, f"{seconds:.2f}", *(f"{theirs / seconds:.0f}" for theirs in literal_s.values()))


def grown(depots: int, copies: int) -> dict:
    """Depots of `copies` times the campus fleet, each copy with other cycles and energies, in a larger system."""
    rng, bidders = np.random.default_rng(0), {}
    for name, table in CAMPUS.items():
        if name != "campus":
            size = {"mw": table["mw"] * depots * copies} if "mw" in table else {}
            steps = [step | {"mw": step["mw"] * depots * copies} for step in table.get("steps", [])]
            bidders[name] = table | (size or {"steps": steps})
    for depot in range(depots):
        lines = [
            line
            | {
                "line": f"{line['line']} {copy}",
                "cycle_min": line["cycle_min"] + int(rng.integers(0, 5)),
                "kwh": line["kwh"] * rng.uniform(0.9, 1.1),
            }
            for copy in range(copies)
            for line in CAMPUS["campus"]["lines"]
        ]
        bidders[f"depot{depot}"] = CAMPUS["campus"] | {"lines": lines, "chargers": 4 * copies}
    return {"bidders": bidders}


def scale() -> None:
    print_headings("Buses", "Depots", "Seconds", "Peak MB", "Most rounds", "Shortfall kWh")
    for depots, copies in ((1, 1), (10, 1), (100, 1), (1, 10), (10, 10)):
        seconds, megabytes, summary = in_new_process(timed_run, grown(depots, copies))
        fleets = [figures for name, figures in summary["bidders"].items() if name.startswith("depot")]
        rounds, short = max(each["rounds"] for each in fleets), sum(each["shortfall_kwh"] for each in fleets)
        cells = (
            f"{22 * depots * copies:,}",
            depots,
            f"{seconds:.1f}",
            f"{megabytes:.0f}",
            int(rounds),
            f"{short:.0f}",
        )
        print_row(*cells)


def year() -> None:
    """The bound is the literal LP, kept alive in the solver with only its prices changed."""
    model, _, _ = literal_buses.charging_model(literal_buses.campus(), whole_minutes=False)
    model.add_objective(model.variables["p"].sum())
    highs, charge = model.to_highspy(), model.variables["p"].labels.to_numpy()
    highs.setOptionValue("output_flag", False)
    rows = []
    for date, prices in pjm_days().iterrows():
        highs.changeColsCost(
            charge.size, charge.ravel(), np.tile(np.repeat(prices.to_numpy(), 60), len(charge))
        )
        highs.run()
        bound = highs.getInfo().objective_function_value / 950
        for bid in ("exact", "published"):
            figures = auction.run(auction.load_case("campus", on_day(date, bid))).summary["bidders"]["campus"]
            rows.append({"bid": bid, "above": 100 * (figures["cost"] / bound - 1), **figures})
    print_headings(
        "Bid", "Days", "Short by over 1 kWh", "Most kWh short", "Mean above the LP bound", "Worst", "Saving"
    )
    for bid, days in pd.DataFrame(rows).groupby("bid"):
        short, saving = days["shortfall_kwh"], days["saving"].sum() / days["baseline_cost_same_energy"].sum()
        above = (f"{percent:.3f}%" for percent in (days["above"].mean(), days["above"].max()))
        print_row(f"`{bid}`", len(days), (short > 1).sum(), f"{short.max():.1f}", *above, f"{saving:.1%}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="linopy|benchmarks")
    for part in sys.argv[1:] or ("literal", "scale", "year"):
        {"literal": literal, "scale": scale, "year": year}[part]()
        print()
