"""The settings that name a file and settle what its content leaves open."""

from pathlib import PurePath
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator, model_validator

from clearing.settings import Duration, Settings


def known_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'"{name}" is not a time zone; write it like "Europe/Berlin" or "UTC"') from None
    return name


TimezoneName = Annotated[str, AfterValidator(known_timezone)]


class ReadOptions(Settings):
    """The `[files]` table: how to read what a file's content leaves open."""

    encoding: str | None = Field(
        None, description='Encoding of text that is not Unicode, such as "cp1250". Default: Windows-1252.'
    )
    delimiter: Literal[",", ";", "\t", "|"] | None = Field(
        None, description="The mark between cells. Default: found from the content."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, needed where numbers such as 1,234 leave it open."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None,
        description="The order of day, month and year, needed where dates such as 03/04/2025 leave it open.",
    )
    repeated_hour: Literal["first", "second"] | None = Field(
        None, description="Which pass of the repeated autumn hour a time means, where row order does not say."
    )

    @field_validator("date_order", "repeated_hour", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not a text encoding; write it like "cp1250" or "utf-8"') from None
        return name

    def binding(self, key: str) -> Any:
        """A setting made for this very file. One inherited from the case settles only what is ambiguous."""
        return getattr(self, key) if key in self.model_fields_set else None


class FileRef(ReadOptions):
    """A file: its path alone, or an inline table of the path and how to read it."""

    path: str = Field(min_length=1, description="The file, relative to the case file.")
    member: str | None = Field(None, description="The file to take from a zip archive that holds several.")
    sheet: str | None = Field(None, description="The sheet to take from a workbook that holds several.")
    zone: str | None = Field(
        None, description='The zone or node to take from a time series; "all" keeps each under its name.'
    )
    direction: Literal["up", "down", "symmetric"] | None = Field(
        None, description="The one direction to take from a time series."
    )
    sequence: str | None = Field(
        None, description="The auction, tender round or reserve type to take from a publisher's file."
    )
    column: str | None = Field(None, description="The column of a time series' values, if not the usual one.")
    period: Duration | None = Field(
        None,
        description="How long each row of a time series or of orders lasts. Default: found from the starts.",
    )
    price_per: Duration | None = Field(
        None, description="The time that a capacity price pays for. Default: an hour; SMARD's files need it."
    )
    timezone: TimezoneName | None = Field(
        None,
        description="Time zone of times without an offset. Default: the publisher's, or else the case's.",
    )

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        return {"path": str(value)} if isinstance(value, str | PurePath) else value

    def with_defaults(self, options: ReadOptions) -> "FileRef":
        """This file's settings, with the case's where it has none."""
        own = {key: value for key, value in self if value is not None and key in self.model_fields_set}
        return FileRef.model_construct(set(own), **(dict(options) | own))


def how_to_set(key: str, *values: str) -> str:
    """The remedy for an ambiguity, to end a message with."""
    choices = " or ".join(f'{key} = "{value}"' for value in values)
    beside = f'beside the path, as in {{path = "...", {key} = "{values[0]}"}}'
    return f"set {choices} " + (f"under [files], or {beside}" if key in ReadOptions.model_fields else beside)
