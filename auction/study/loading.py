"""Reads a study, and checks every variant and its files before anything is solved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from auction.case.faults import Faults
from auction.case.loading import check_settings
from auction.case.validation import validate
from auction.study.axes import NAMED, Axis, Label, make_axes
from auction.study.cargo import Cargo
from auction.study.checking import check_variants
from auction.study.days import Calendar, make_calendar
from auction.study.document import StudyDocument, read_study
from auction.study.plan import Study, Variant
from auction.study.settings import MOST_KEYS, MOST_SIMULATED_DAYS, MOST_VARIANTS, StudySettings
from clearing.errors import InputError

_MOST_FAULTS = 50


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
    name = first.title or document.stem
    study = Study(
        name, (), settings, axes, variants, settings.seeds or (first.seed,), document.name, cargo.blobs
    )
    return replace(study, warnings=(*document.warnings, *check_variants(study)))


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
