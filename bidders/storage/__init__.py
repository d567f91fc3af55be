"""A storage bid written by hand, with no timetable behind it."""

from bidders.storage.written import WrittenStorage, WrittenStorageSettings

__all__ = ["WrittenStorage", "WrittenStorageSettings"]
