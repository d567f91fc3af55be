"""The only code that talks to a solver. Every known trap of linopy and HiGHS is closed here."""

from clearing.solver.modelling import modelling
from clearing.solver.program import InfeasibleError, Program, Solution

__all__ = ["InfeasibleError", "Program", "Solution", "modelling"]
