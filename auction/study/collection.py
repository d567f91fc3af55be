"""Gathers the outcomes of a study's runs, in whatever order they come, into one table."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from auction.study.job import Job, Outcome
from auction.study.metrics.names import family_of, in_order
from auction.study.metrics.parties import MOST_FILE_PARTIES
from auction.study.metrics.product_length import with_product_length
from auction.study.plan import Study
from clearing.arrays import Floats

INDEX = ["variant", "seed", "day"]
Place = tuple[int, int, str]


@dataclass(frozen=True, order=True)
class Failure:
    """A run that gave no result. `day` is its first."""

    variant: str
    seed: int
    day: str
    message: str

    def __str__(self) -> str:
        return f"{self.variant}, seed {self.seed}, {self.day}: {self.message}"


class Collection:
    """Keeps a day as one array of numbers, so that a long study needs little memory."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._days: dict[tuple[str, ...], dict[Place, Floats]] = defaultdict(dict)
        self._warnings: dict[str, tuple[Place, str, int]] = {}
        self.failures: list[Failure] = []
        self.runs = self.reused = 0

    def add(self, variant: int, job: Job, outcome: Outcome, reused: bool = False) -> None:
        self.runs += 1
        self.reused += reused
        first = (variant, job.seed, job.span.start[:10])
        if outcome.error:
            self.failures.append(Failure(self._study.variants[variant].name, *first[1:], outcome.error))
        for date, metrics in outcome.days.items():
            self._days[tuple(metrics)][variant, job.seed, date] = np.array(list(metrics.values()))
        # Warnings that differ only in their counts and dates are told once, in the words of the first run.
        by_shape = defaultdict(list)
        for text in outcome.warnings:
            subject, colon, rest = text.partition(":")
            by_shape[subject + colon + re.sub(r"\d[\d,.]*", "", rest)].append(text)
        for shape, texts in by_shape.items():
            place, text, count = self._warnings.get(shape, (first, texts[0], 0))
            self._warnings[shape] = (*min((place, text), (first, texts[0])), count + 1)

    def warnings(self) -> list[str]:
        return [
            text
            if count == self.runs
            else f"{text} (Such a warning came from {count:,} of {self.runs:,} runs.)"
            for _, text, count in sorted(self._warnings.values())
        ]

    def values(self) -> pd.DataFrame:
        """By variant, seed and day, with a column for each metric; NaN where a metric has no meaning."""
        places = sorted(place for days in self._days.values() for place in days)
        metrics = pd.Index(in_order({name for names in self._days for name in names}), dtype="str")
        table, row = (
            np.full((len(places), len(metrics)), np.nan),
            {place: at for at, place in enumerate(places)},
        )
        for names, days in self._days.items():
            table[np.ix_([row[place] for place in days], metrics.get_indexer(names))] = list(days.values())
        values = _with_idle_days(pd.DataFrame(table, pd.MultiIndex.from_tuples(places, names=INDEX), metrics))
        values = with_product_length(self._study.variants, values)
        return values[in_order(set(values))]


def _with_idle_days(values: pd.DataFrame) -> pd.DataFrame:
    """A party that trades on some of a variant's days has 0 on its others. In other variants it has nothing."""
    known = values.notna().groupby("variant").transform("any")
    named = ~(values.get("file_parties", pd.Series(0, values.index)) > MOST_FILE_PARTIES)
    for metric in values.columns[(known & values.isna()).any()]:
        if not family_of(metric).idle_is_zero:
            continue
        family, about, *_ = metric.split(".")
        idle = known[metric] & values[metric].isna() & (named | family.startswith("kind_"))
        if family.endswith("share"):
            idle &= values[f"hhi.{about}"].notna()
        values.loc[idle, metric] = 0.0
    return values
