"""Runs the market day: `run(load_case("campus"))`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from auction.case.loading import Case, load_case
    from auction.results.result import Result
    from auction.simulation import run
    from auction.study.loading import load_study
    from auction.study.plan import Study
    from auction.study.result import StudyResult
    from auction.study.running import run_study
    from clearing.errors import InputError, NoResultError

__all__ = [
    "Case",
    "InputError",
    "NoResultError",
    "Result",
    "Study",
    "StudyResult",
    "load_case",
    "load_study",
    "run",
    "run_study",
]

# Imported on first use, so that `fleetclear --help` does not wait for pandas and the solver.
_HOMES = {
    "Case": "auction.case.loading",
    "load_case": "auction.case.loading",
    "Result": "auction.results.result",
    "run": "auction.simulation",
    "Study": "auction.study.plan",
    "load_study": "auction.study.loading",
    "StudyResult": "auction.study.result",
    "run_study": "auction.study.running",
    "InputError": "clearing.errors",
    "NoResultError": "clearing.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'auction' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
