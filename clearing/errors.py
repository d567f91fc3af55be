"""The two ways a run can fail: bad input (exit 2) and no result (exit 3)."""


class InputError(ValueError):
    """Bad input. Each fault says where it is, what is wrong, and what to do."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


class NoResultError(RuntimeError):
    """The input is well formed, but no feasible or audited result exists."""
