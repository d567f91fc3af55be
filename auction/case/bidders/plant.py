"""Generators and loads, and the profile that scales them."""

from functools import partial

import numpy as np
from pydantic import Field, NonNegativeFloat

from auction.audit.plant import audit_generator
from auction.case.bidders.loaded import LoadedBidder, Source
from auction.case.time_span import daily_pattern
from auction.files import FileRef
from bidders.generator import Generator, GeneratorSettings
from bidders.load import Load, LoadSettings
from clearing.arrays import Floats
from clearing.errors import InputError

Profile = tuple[NonNegativeFloat, ...] | FileRef | None
_FORMS = "a file, or a list that divides every day evenly by the clock, such as 24 values."


class GeneratorTable(GeneratorSettings):
    availability: Profile = Field(None, description=f"Share of the capacity that is available: {_FORMS}")


class LoadTable(LoadSettings):
    profile: Profile = Field(None, description=f"Multiplies the demand: {_FORMS}")


def load_generator(settings: GeneratorTable, source: Source) -> LoadedBidder:
    availability = profile_by_period(settings.availability, source, "availability")
    if availability.max() > 1 + 1e-9:
        raise InputError(
            f"{source.key}.availability: reaches {availability.max():g}. Write shares, at most 1."
        )
    capacity_mw = availability * sum(step.mw for step in settings.merit_order)
    build = partial(Generator, source.name, settings, availability=availability)
    return LoadedBidder(settings, build, partial(audit_generator, capacity_mw[source.span.period_of_minute]))


def load_load(settings: LoadTable, source: Source) -> LoadedBidder:
    profile = profile_by_period(settings.profile, source, "profile")
    return LoadedBidder(settings, partial(Load, source.name, settings, profile=profile))


def profile_by_period(profile: Profile, source: Source, key: str) -> Floats:
    span = source.span
    if profile is None:
        return np.ones(span.size)
    if isinstance(profile, FileRef):
        values = source.files.series(profile, "share" if key == "availability" else "mw").on(span)
        if values.min() < 0:
            raise InputError(
                f"{profile.path}: is negative at {span.label(int(values.argmin()))}. Write zero or more."
            )
        return values
    return daily_pattern(profile, span, f"{source.key}.{key}")
