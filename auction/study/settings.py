"""The `[study]` table."""

import re
from datetime import date
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, field_validator

from auction.case.time_span import MOST_DAYS
from auction.case.validation import nearest
from auction.study.metrics.names import FAMILIES
from clearing.settings import Settings

MOST_KEYS = 8
MOST_SEEDS = 1_000
MOST_VARIANTS = 2_000
MOST_SIMULATED_DAYS = 200_000


class StudySettings(Settings):
    base: str | None = Field(
        None, description="A bundled case, or a path, over which this file's own tables are laid."
    )
    question: str = Field("", description="What the study asks, shown at the top of the report.")
    vary: dict[str, Any] = Field(
        default_factory=dict, description="By dotted key, a list of values. Every combination is run."
    )
    variants: dict[str, dict[str, Any]] = Field(
        default_factory=dict,
        description="By name, the keys that a variant sets. Each is crossed with `vary`.",
    )
    days: int | None = Field(None, ge=1, le=MOST_DAYS, description="Default: those of the case's span.")
    first_day: date | None = Field(None, description="Moves the case's span to begin on this date.")
    carry_over: bool | None = Field(
        None,
        description="One continuous span, or else independent days. Default: true if the case spans several days.",
    )
    warm_up_days: int = Field(0, ge=0, description="This many first days are left out of the statistics.")
    seeds: Annotated[tuple[NonNegativeInt, ...], Field(min_length=1, max_length=MOST_SEEDS)] | None = Field(
        None, description="A list of seeds, or a count from 0 upwards. Default: the case's seed."
    )
    metrics: tuple[str, ...] = Field((), description="The metrics that the report leads with.")
    headline: tuple[str, ...] = Field(
        (), description="The varied keys, or `variant`, that the report's headline changes. Default: all."
    )
    files: tuple[str, ...] = Field(
        (), description="Further files that your own bidder classes read, relative to the case file."
    )

    @field_validator("seeds", mode="before")
    @classmethod
    def _count_as_list(cls, seeds: Any) -> Any:
        if isinstance(seeds, int) and not 1 <= seeds <= MOST_SEEDS:
            raise ValueError(f"give from 1 to {MOST_SEEDS:,} seeds")
        return tuple(range(seeds)) if isinstance(seeds, int) else seeds

    @field_validator("seeds")
    @classmethod
    def _each_once(cls, seeds: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if seeds and len(set(seeds)) < len(seeds):
            raise ValueError("name each seed once")
        return seeds

    @field_validator("first_day", mode="before")
    @classmethod
    def _year_first(cls, day: Any) -> Any:
        if not (day is None or isinstance(day, date) or re.match(r"\d{4}-\d\d-\d\d", str(day))):
            raise ValueError(f'"{day}" is not a date; write it like 2025-01-15')
        return day

    @field_validator("first_day")
    @classmethod
    def _in_range(cls, day: date | None) -> date | None:
        if day and not 1900 <= day.year < 2190:
            raise ValueError("give a date between the years 1900 and 2189")
        return day

    @field_validator("metrics")
    @classmethod
    def _known(cls, metrics: tuple[str, ...]) -> tuple[str, ...]:
        for family in (metric.partition(".")[0] for metric in metrics):
            if family not in FAMILIES:
                raise ValueError(
                    f'"{family}" is no metric. {nearest(family, list(FAMILIES))} See docs/studies.md'
                )
        return metrics
