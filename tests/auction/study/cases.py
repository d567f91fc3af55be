"""Small synthetic cases whose answers can be worked out by hand."""

import auction

MIN_BID = "markets.fcr.min_bid_mw"

TENDER = """
currency = "EUR"
[time]
start = "2025-03-03 08:00"
end = "2025-03-03 12:00"
timezone = "Europe/Berlin"
[markets.fcr]
product = "4h"
requirement_mw = 6
"""

SELLERS = """
[bidders.big]
type = "seller:Seller"
mw = 10
cost = 20
noise = 0
[bidders.small]
type = "seller:Seller"
mw = 2
cost = 5
markup = 0
"""

SELLER = """
import os
import time
from pathlib import Path

import numpy as np

from bidders import Bidder, Delivery
from clearing.bids import ReserveBids
from seller_sizes import SCALE


class Seller(Bidder):
    def __init__(self, name, settings, context):
        self.name, self.own, self.context = name, settings, context
        self.days, self.held_mw = 0, 0.0

    def bid(self, gate):
        self.misbehave(gate.day.start.day)
        draw = np.random.default_rng([self.context.seed, gate.day.start.toordinal()]).random()
        self.cost = self.own["cost"] + self.own.get("noise", 0) * draw
        price = self.cost + self.own.get("markup", 0)
        mw = self.own["mw"] * SCALE
        return ReserveBids.of(id=self.name, bidder=self.name, period=gate.grid.periods, price=price, mw=mw)

    def take_awards(self, gate, awards):
        self.held_mw = awards["awarded_mw"].mean()

    def deliver(self, dispatch):
        self.days += 1
        value = -self.held_mw * self.cost * dispatch.day.hours.sum()
        return Delivery(np.zeros(dispatch.day.edge_minutes[-1]), value, figures={"age": self.days})

    def misbehave(self, day):
        if day == self.own.get("raise_on"):
            raise KeyError("no plan")
        if day == self.own.get("crash_on"):
            os._exit(1)
        if (self.context.seed, day) == (1, 4) and (trap := Path(os.environ.get("STUDY_TRAP", ""))).is_file():
            kind = trap.read_text()
            trap.unlink()
            (trap.parent / "trapped.part").write_text(str(os.getpid()))
            (trap.parent / "trapped.part").rename(trap.parent / "trapped")
            os._exit(1) if kind == "die" else time.sleep(300)
"""


def write(folder, case=TENDER + SELLERS, **files):
    """Further files are named like `bids_csv`."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {"case_toml": case, "seller_py": SELLER, "seller_sizes_py": "SCALE = 1"} | files
    for name, text in files.items():
        (folder / ".".join(name.rsplit("_", 1))).write_text(text, encoding="utf-8")
    return folder


def study(path, vary=None, overrides=None, store=None, **own):
    """Run in this process. Further keywords are keys of the `[study]` table."""
    overrides = (overrides or {}) | {f"study.{key}": value for key, value in own.items()}
    return auction.run_study(auction.load_study(path, vary, overrides), workers=0, store=store)


def values(result, metric):
    return list(result.results["value"][result.results["metric"] == metric])
