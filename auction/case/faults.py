"""Collects the faults of several steps, so that a reader sees them all at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from clearing.errors import InputError


class Faults(list[str]):
    @contextmanager
    def collected(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(fault for fault in error.faults if fault not in self)

    def raise_any(self) -> None:
        if self:
            raise InputError(*self)
