"""Collects the faults of several steps, so that a reader sees them all at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from clearing.errors import InputError

Loaded = TypeVar("Loaded")


class Faults(list[str]):
    @contextmanager
    def collected(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(fault for fault in error.faults if fault not in self)

    def attempt(self, load: Callable[[], Loaded]) -> Loaded | None:
        with self.collected():
            return load()
        return None

    def raise_any(self) -> None:
        if self:
            raise InputError(*self)
