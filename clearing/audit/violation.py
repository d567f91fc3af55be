"""What the audit reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """`rule` is a short fixed name; `message` says who broke it, when, and by how much."""

    rule: str
    message: str
