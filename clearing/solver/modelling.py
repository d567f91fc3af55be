"""A linopy model whose operands align by label, without changing the semantics of a user's own models."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from linopy import Model


@contextmanager
def modelling() -> Iterator["Model"]:
    """Yield an empty sparse model. Build it, and hand it to `Program.from_model`, inside the block."""
    import linopy  # late: the import takes seconds

    from clearing.solver.guarded_model import GuardedModel

    with linopy.options as options:
        options(semantics="v1")
        yield GuardedModel(sparse=True)
