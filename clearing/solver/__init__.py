"""The only code that talks to a solver. Every known trap of linopy and HiGHS is closed here."""

from clearing.solver.arrays import Arrays, Term, matrix_of
from clearing.solver.modelling import modelling
from clearing.solver.program import Program
from clearing.solver.solution import InfeasibleError, Solution

__all__ = ["Arrays", "InfeasibleError", "Program", "Solution", "Term", "matrix_of", "modelling"]
