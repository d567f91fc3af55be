"""Reads a study, and checks every variant and its files before anything is solved."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from auction.case.faults import Faults
from auction.case.loading import check_settings
from auction.case.settings import CaseSettings
from auction.case.validation import validate
from auction.study.axes import NAMED, Axis, Label, make_axes
from auction.study.cargo import Cargo, Depot, Manifest
from auction.study.days import Calendar, Span, make_calendar
from auction.study.document import StudyDocument, read_study
from auction.study.job import Job
from auction.study.settings import MOST_KEYS, MOST_SIMULATED_DAYS, MOST_VARIANTS, StudySettings
from bidders.settings import BidderSettings
from clearing.errors import InputError
from clearing.grid import MINUTES_PER_DAY, parse_minutes

_MOST_FAULTS = 50


@dataclass(frozen=True, eq=False)
class Variant:
    """`labels` place it on each axis. `content` is its case, whose paths are names in `manifest`."""

    labels: dict[str, Label]
    settings: CaseSettings
    bidders: dict[str, BidderSettings]
    content: dict[str, Any]
    manifest: Manifest
    calendar: Calendar

    @property
    def name(self) -> str:
        parts = (str(label) if key == NAMED else f"{key} = {label}" for key, label in self.labels.items())
        return ", ".join(parts) or "the case"


@dataclass(frozen=True, eq=False)
class Study:
    """A checked study, ready for `run_study`. Only `name` and `warnings` are meant for other programs."""

    name: str
    warnings: tuple[str, ...]
    settings: StudySettings
    axes: list[Axis]
    variants: list[Variant]  # the first is the baseline
    seeds: tuple[int, ...]
    file_name: str
    blobs: dict[str, bytes]

    def __repr__(self) -> str:
        return f"Study({self.name!r}, variants={len(self.variants)}, seeds={len(self.seeds)})"

    def job(self, variant: Variant, seed: int, span: Span) -> Job:
        return Job(self.file_name, variant.content, variant.manifest, seed, span)


def load_study(
    path: str | Path,
    vary: Mapping[str, Sequence[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Study:
    """`path` is any case or study. `vary` has a list of values for each dotted key; the first is the baseline.

    `overrides` hold for every variant, and also reach the study's own keys, such as `study.days`.
    """
    if "study.base" in (overrides or {}):
        raise InputError("--set study.base: a base is named in the study's file. Edit it there.")
    document = read_study(path).changed(overrides or {})
    settings = validate(StudySettings, document.content.get("study", {}), document, "study")
    axes = make_axes(settings, vary or {}, document)
    if seed_axis := next((axis for axis in axes if axis.name == "seed"), None):
        axes.remove(seed_axis)
        at_fault = replace(document, origins={"study.seeds": seed_axis.place})
        seeds = validate(StudySettings, {"seeds": seed_axis.labels}, at_fault, "study").seeds
        settings = settings.model_copy(update={"seeds": seeds})
    _refuse_above(len(axes), MOST_KEYS, "varied keys")
    count = math.prod(len(axis.labels) for axis in axes)
    _refuse_above(count, MOST_VARIANTS, "variants")

    cargo = Cargo()
    variants = _variants(document, settings, axes, cargo, count * len(settings.seeds or [0]))
    first = variants[0].settings
    name = first.title or (document.folder.name if document.name == "case.toml" else Path(document.name).stem)
    study = Study(
        name, (), settings, axes, variants, settings.seeds or (first.seed,), document.name, cargo.blobs
    )
    return replace(study, warnings=_check_files(study))


def _refuse_above(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"study: has {count:,} {what}, and the limit is {most:,}. Vary less, or split it into several studies."
        )


def _variants(
    document: StudyDocument, settings: StudySettings, axes: list[Axis], cargo: Cargo, repeats: int
) -> list[Variant]:
    variants, faults = [], Faults()
    calendars: dict[object, Calendar] = {}
    for labels in product(*(axis.labels for axis in axes)):
        with faults.collected():
            varied = document
            for axis, label in zip(axes, labels, strict=True):
                varied = _moved_to(varied, axis, label)
            case, bidders = check_settings(varied)
            if case.time not in calendars:
                calendars[case.time] = make_calendar(case.time, settings)
            calendar = calendars[case.time]
            _refuse_above(repeats * len(calendar.dates), MOST_SIMULATED_DAYS, "days to simulate")
            content, manifest = cargo.pack(varied, case, bidders, settings.files)
            placed = {axis.name: label for axis, label in zip(axes, labels, strict=True)}
            variants.append(Variant(placed, case, bidders, content, manifest, calendar))
        if len(faults) >= _MOST_FAULTS:
            break
    faults.raise_any()
    return variants


def _moved_to(document: StudyDocument, axis: Axis, label: Label) -> StudyDocument:
    for key, value in axis.changes[label].items():
        place = f"{axis.place}.{label}, {key}" if axis.name == NAMED else axis.place
        if value is None and not document.has(key) and axis.name != NAMED and axis.labels[1:]:
            continue  # it is unset already, and the other values show whether the key exists
        try:
            document = document.changed({key: value}, axis.from_file)
        except InputError:
            raise InputError(f"{place}: the case has no such key to change.") from None
        document = replace(document, origins={key: place, **document.origins})
    return document


def _check_files(study: Study) -> tuple[str, ...]:
    """Load each variant. A fault that all variants share is told once."""
    faults: dict[str, list[Variant]] = {}
    warnings: list[str] = []
    with closing(Depot(study.blobs)) as depot:
        for variant in study.variants:
            try:
                warnings += [*_load(study, variant, depot), *_cut_products(variant)]
            except InputError as error:
                for fault in error.faults:
                    faults.setdefault(fault, []).append(variant)
    if faults:
        everyone = len(study.variants)
        raise InputError(
            *(text if len(who) >= everyone else f"with {who[0].name}: {text}" for text, who in faults.items())
        )
    return tuple(dict.fromkeys(warnings))


def _load(study: Study, variant: Variant, depot: Depot) -> tuple[str, ...]:
    """Of independent days: the first, the last, and the first for which a time series has a gap."""
    first, *others = variant.calendar.spans
    with study.job(variant, study.seeds[0], first).loaded(depot) as (case, files):
        doubtful = set(others[-1:])
        for series in set(files.series_read):
            gaps = (day for day in others if not series.covers(*map(pd.Timestamp, (day.start, day.end))))
            doubtful.add(next(gaps, first))
    for span in sorted(doubtful - {first}, key=lambda span: span.start):
        with study.job(variant, study.seeds[0], span).loaded(depot):
            pass
    return case.warnings


def _cut_products(variant: Variant) -> Iterator[str]:
    for name, market in variant.settings.markets.reserves.items():
        if variant.calendar.spans[1:] and parse_minutes(market.product) > MINUTES_PER_DAY:
            yield (
                f"markets.{name}.product: independent days cut a product of {market.product} down to one day. "
                "Set study.carry_over = true."
            )
