"""Depot charging strategies (Brinkel et al. 2023; Raab et al. 2019), and the plan behind them."""

from bidders.bus.strategies.choice import strategy_fleet
from bidders.bus.strategies.planning import Charging, plan_charging
from bidders.bus.strategies.program import Aim, DepotProgram
from bidders.bus.strategies.settings import StrategySettings

__all__ = ["Aim", "Charging", "DepotProgram", "StrategySettings", "plan_charging", "strategy_fleet"]
